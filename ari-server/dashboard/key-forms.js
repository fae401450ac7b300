// The forms that change keys. The API checks what is typed, and its message is shown.
/** @import { Key } from "./types.js" */
import { api } from "./api.js";
import { dialog, element } from "./dom.js";
import { money, name } from "./format.js";

/** Each restriction's label, and what it is when left empty. */
const RESTRICTIONS = /** @type {const} */ ({
  providers: ["Providers", "All"],
  models: ["Models", "All, or gpt-4o*, o3"],
  budget: ["Budget in dollars", "None"],
  period: ["Budget's period", "month, week or day"],
  calls_per_minute: ["Calls a minute", "No limit"],
  tokens_per_minute: ["Tokens a minute", "No limit"],
  expires: ["Expires", "Never, or 2027-01-31, or 30d"],
  exposure: ["Exposure multiple", "A number, or none"],
});

export async function create() {
  const fields = [
    field("Name", { name: "name", required: true }),
    field("Credit in dollars", { name: "credit", placeholder: "0" }),
    field("Parent", { name: "parent", placeholder: "None" }),
  ];
  const content = [grid([...fields, ...restrictionFields({})])];
  await dialog("New key", content, "Create", async (values) => {
    const given = Object.entries(values).filter(([, value]) => value !== "");
    const { key, warning } = await api("POST", "keys", Object.fromEntries(given));
    const notes = ["Copy it now. It cannot be shown again.", warning && `Note: ${warning}.`];
    const texts = notes.filter(Boolean).map((note) => element("p", {}, note));
    dialog("The new key", [element("output", {}, key), ...texts], "Done");
  });
}

/** @param {Key} key */
export function credit(key) {
  // With a reference, sending the form again after a lost answer adds nothing more.
  const ours = `dashboard-${crypto.getRandomValues(new BigUint64Array(1))[0]?.toString(16)}`;
  const content = [
    element(
      "p",
      {},
      "Its balance is ",
      money(key.balance),
      ". A negative amount takes credit back.",
    ),
    grid([
      field("Amount in dollars", { name: "amount", required: true }),
      field("Reference", { name: "reference", placeholder: "An invoice's number" }),
    ]),
  ];
  return dialog(title("Credit", key), content, "Add credit", async ({ amount, reference }) => {
    const body = { amount, reference: reference || ours };
    const { repeated } = await api("POST", `keys/${key.id}/credit`, body);
    if (repeated && reference) throw new Error("That reference was entered before.");
  });
}

/** @param {Key} key */
export function restrict(key) {
  const names = /** @type {(keyof typeof RESTRICTIONS)[]} */ (Object.keys(RESTRICTIONS));
  const before = Object.fromEntries(names.map((it) => [it, [key[it] ?? []].flat().join(", ")]));
  return dialog(title("Restrict", key), [grid(restrictionFields(before))], "Save", (values) => {
    const changed = names.filter((it) => values[it] !== before[it]);
    if (changed.includes("period")) changed.push("budget");
    const body = Object.fromEntries(changed.map((it) => [it, values[it] || null]));
    return api("PATCH", `keys/${key.id}`, body);
  });
}

/** @param {Key} key */
export function revoke(key) {
  const warning = element("p", {}, "It stops working for good. Its running calls can finish.");
  return dialog(title("Revoke", key), [warning], "Revoke", () =>
    api("POST", `keys/${key.id}/revoke`),
  );
}

/** @param {Key} key */
export function resume(key) {
  const effect = element("p", {}, "It can call again, and its strikes are forgotten.");
  return dialog(title("Resume", key), [effect], "Resume", () =>
    api("POST", `keys/${key.id}/resume`),
  );
}

/** @param {Record<string, string>} values */
const restrictionFields = (values) =>
  Object.entries(RESTRICTIONS).map(([name, [label, placeholder]]) =>
    field(label, { name, placeholder, value: values[name] ?? "" }),
  );

/** @type {(label: string, properties: Partial<HTMLInputElement>) => HTMLElement} */
const field = (label, properties) =>
  element("label", {}, label, element("input", { autocomplete: "off", ...properties }));

/** @param {HTMLElement[]} fields */
const grid = (fields) => element("div", { className: "fields" }, ...fields);

/** @type {(verb: string, key: Key) => HTMLElement} */
const title = (verb, key) => element("span", {}, `${verb} `, name(key.name));
