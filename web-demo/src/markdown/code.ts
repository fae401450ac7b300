// A block of code, coloured, under its language and a button that copies it.

import { common, createLowlight } from "lowlight";
import { type Child, copyButton, el } from "../dom.js";

const LONGEST_COLOURED = 20_000;

const lowlight = createLowlight(common);

type Syntax = ReturnType<typeof lowlight.highlight>["children"][number];

/** `info` is what follows the opening fence. */
export function codeBlock(code: string, info = ""): HTMLElement {
  const [language = ""] = info.split(/\s/, 1);
  const known = code.length <= LONGEST_COLOURED && lowlight.registered(language);
  const content = known ? lowlight.highlight(language, code).children.map(span) : [code];
  return el(
    "figure",
    { className: "code", dir: "ltr" },
    el("figcaption", {}, el("span", {}, language), copyButton("Copy code", code)),
    el("pre", { tabIndex: 0 }, el("code", {}, ...content)),
  );
}

function span(syntax: Syntax): Child {
  if (syntax.type !== "element") return syntax.type === "text" && syntax.value;
  const className = [syntax.properties.className].flat().join(" ");
  return el("span", { className }, ...syntax.children.map(span));
}
