// A tool's template, drawn with each side's part in its own colour.

import type { CatalogTool } from "trusted-ari";
import { type Child, el } from "../dom.js";

/** A tool's request, with `fields` filled in. The ARI's values never reach this page. */
export function filledTemplate(
  tool: Pick<CatalogTool, "layout">,
  fields: Record<string, unknown>,
): HTMLElement {
  const segments = tool.layout.map((segment): Child => {
    if ("text" in segment) return segment.text.replaceAll("\r\n", "\n");
    const { field, owner } = segment;
    if (owner === "ari") return el("mark", { className: "theirs blank" }, field);
    if (owner === "both") return el("mark", { className: "blank" }, field);
    if (!Object.hasOwn(fields, field)) return el("mark", { className: "yours blank" }, field);
    const value = fields[field];
    const shown = typeof value === "string" ? value : JSON.stringify(value);
    return el("mark", { className: "yours", title: field }, shown);
  });
  return el(
    "figure",
    { className: "template" },
    el("pre", {}, ...segments),
    el(
      "figcaption",
      {},
      el("span", { className: "yours" }, "Filled by you"),
      el("span", { className: "theirs" }, "Filled by the ARI, hidden from you"),
    ),
  );
}
