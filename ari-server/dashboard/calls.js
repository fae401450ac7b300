// The list of calls, and refunds.
/** @import { Call } from "./types.js" */
import { api } from "./api.js";
import { badge, button, byId, dialog, element, valuesOf } from "./dom.js";
import { money, name, time } from "./format.js";
import { pagedList } from "./list.js";

export const showCalls = pagedList({
  route: "calls",
  query: () => valuesOf(byId("calls-filter")).show ?? "",
  headings: ["Time (UTC)", "Key", "Model", "State", "#Hold", "#Charge", "Reason", ""],
  cells: (/** @type {Call} */ call) => [
    element("span", { title: call.id }, time(call.time)),
    name(call.name),
    name([call.provider, call.model].filter(Boolean).join("/")),
    badge(call.forfeited && call.state === "settled" ? "forfeited" : call.state),
    money(call.hold),
    money(call.charge),
    element(
      "span",
      { className: "note" },
      call.reason ?? (call.status ? `Status ${call.status}` : ""),
    ),
    isRefundable(call) ? button("Refund", () => refund(call)) : "",
  ],
  empty: "No such calls.",
});

/** @param {Call} call */
const isRefundable = ({ state, forfeited }) => state === "stored" || forfeited;

/**
 * @param {Call} call
 * @returns {Promise<void>}
 */
async function refund(call) {
  const effect = element(
    "p",
    {},
    name(call.name),
    " pays nothing for ",
    element("code", {}, call.id),
  );
  await dialog("Refund a call", [effect], "Refund", () => api("POST", `calls/${call.id}/refund`));
  await showCalls();
}
