// The list of keys.
/** @import { Key } from "./types.js" */
import { badge, button, byId, element, valuesOf } from "./dom.js";
import { count, money, name } from "./format.js";
import { create, credit, restrict, resume, revoke } from "./key-forms.js";
import { pagedList } from "./list.js";

export const showKeys = pagedList({
  route: "keys",
  query: () => String(new URLSearchParams(valuesOf(byId("keys-filter")))),
  headings: [
    "Name",
    "Identifier",
    "Status",
    "#Balance",
    "#Held",
    "#Exposure",
    "#Strikes",
    "Restrictions",
    "",
  ],
  cells: (/** @type {Key} */ key) => [
    name(key.name),
    element("code", {}, key.id),
    badge(key.status),
    money(key.balance),
    money(key.held),
    money(key.exposed),
    count(key.strikes),
    summary(key),
    actions(key),
  ],
  empty: "No keys.",
});

byId("new-key").onclick = () => create().then(showKeys);

/**
 * @param {Key} key
 * @returns {HTMLElement}
 */
function actions(key) {
  const suspended = key.status === "suspended" ? { Resume: resume } : {};
  const forms = { ...suspended, Credit: credit, Restrict: restrict, Revoke: revoke };
  const buttons = Object.entries(key.status === "revoked" ? {} : forms).map(([label, form]) =>
    button(label, () => form(key).then(showKeys)),
  );
  return element("div", { className: "buttons" }, ...buttons);
}

/** @param {Key} key */
function summary(key) {
  const parts = [
    key.parent && `under ${key.parent}`,
    key.providers.join(", "),
    key.models.join(", "),
    key.budget && `$${key.budget} a ${key.period}`,
    key.calls_per_minute && `${count(key.calls_per_minute)} calls a minute`,
    key.tokens_per_minute && `${count(key.tokens_per_minute)} tokens a minute`,
    !key.parent && key.exposure === null && "no exposure limit",
    key.expires && `until ${key.expires.slice(0, 10)}`,
  ];
  return element("span", { className: "note" }, parts.filter(Boolean).join("; "));
}
