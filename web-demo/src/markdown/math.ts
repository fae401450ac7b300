// Formulas, between the delimiters that models use.

import katex from "katex";
import type { MarkedExtension, TokenizerExtension } from "marked";
import { el } from "../dom.js";

/** A formula among marked's tokens. */
export interface MathToken {
  type: "math";
  raw: string;
  tex: string;
  display: boolean;
}

const BLOCK =
  /^ {0,3}(?:\$\$((?:(?!\$\$).){1,5000})\$\$|\\\[((?:(?!\\\]).){1,5000})\\\]) *(?:\n|$)/s;
const BLOCK_START = /\n {0,3}(?:\$\$|\\\[)/;

// `\[1\]` is a pair of escaped brackets.
const DISPLAY = /^\$\$([^`]{1,2000}?)\$\$|^\\\[(?![\w ,.-]*\\\])([^`]{1,2000}?)\\\]/;
// Much as in Pandoc, so that "$5 or $10" and "$HOME/$USER" stay text.
const INLINE = /^\\\((.{1,2000}?)\\\)|^\$(?!\s)((?:\\.|[^\\$`\n]){1,500})(?<!\s)\$(?!\w)/s;

/** A few of these can expand to millions of symbols. */
const DEFINITION = /\\(?:[egx]?def|(?:future)?let|(?:re)?newcommand|providecommand)(?![a-z])/;

function token(pattern: RegExp, source: string): MathToken | undefined {
  const [raw, first, second] = pattern.exec(source) ?? [];
  if (!raw) return undefined;
  return { type: "math", raw, tex: first ?? second ?? "", display: pattern !== INLINE };
}

const extensions: TokenizerExtension[] = [
  {
    name: "math",
    level: "block",
    start: (source) => BLOCK_START.exec(source)?.index,
    tokenizer: (source) => token(BLOCK, source),
  },
  {
    name: "math",
    level: "inline",
    start: (source) => /\$|\\[([]/.exec(source)?.index,
    tokenizer: (source) => token(DISPLAY, source) ?? token(INLINE, source),
  },
];

/** Teaches marked to find formulas. */
export const math: MarkedExtension = {
  extensions,
  tokenizer: {
    // A line of "=" in a formula underlines no heading. `false` leaves the matter to marked.
    lheading: (source) => (BLOCK_START.test(source.split("\n\n", 1)[0] ?? "") ? undefined : false),
  },
};

/** Typesets a formula, or shows its source if that fails. Untrusted, KaTeX makes no link or image. */
export function formula({ raw, tex, display }: MathToken): HTMLElement {
  const source = el("code", {}, raw.trim());
  if (DEFINITION.test(tex)) return source;
  const typeset = el("span", { className: display ? "formula display" : "formula" });
  try {
    katex.render(tex, typeset, { displayMode: display, trust: false, strict: false, maxSize: 20 });
    return typeset;
  } catch {
    return source;
  }
}

/** Fetches every font now. On demand, they would tell the page's host what a reply holds. */
export function loadFonts(): void {
  document.fonts.forEach((font) => void font.load().catch(() => {}));
}
