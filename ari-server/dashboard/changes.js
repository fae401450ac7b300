// The record of administrative changes.
/** @import { Change } from "./types.js" */
import { element } from "./dom.js";
import { name, time } from "./format.js";
import { pagedList } from "./list.js";

export const showChanges = pagedList({
  route: "changes",
  query: () => "",
  headings: ["Time (UTC)", "By", "Action", "Key", "Details"],
  cells: (/** @type {Change} */ change) => [
    time(change.time),
    `${change.source} ${change.actor}`,
    element("code", {}, change.action),
    name(change.name ?? ""),
    element("span", { className: "note" }, details(change)),
  ],
  empty: "Nothing has been changed.",
});

/** @param {Change} change */
const details = ({ details }) =>
  Object.entries(details)
    .map(([member, value]) => `${member}: ${String(value ?? "") || "none"}`)
    .join("; ");
