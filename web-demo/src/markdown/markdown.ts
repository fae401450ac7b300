// Model output as nodes. Markdown gives it structure, but HTML in it stays text, and an image is
// only ever a link, since loading one would tell its host about the conversation.

import { decodeHTMLStrict } from "entities/decode";
import { Marked, type MarkedToken, type Token, type Tokens } from "marked";
import { type Child, el, fill, isPresent } from "../dom.js";
import { codeBlock } from "./code.js";
import { formula, type MathToken, math } from "./math.js";

/** Longer replies are shown as they are, since some inputs take marked quadratic time. */
const LONGEST_FORMATTED = 100_000;

const marked = new Marked(math);

/**
 * Returns the way to show a growing text in `element`. Blocks that have not changed keep their
 * nodes, so a stream costs little, and takes neither the reader's selection nor the focus.
 */
export function markdownIn(element: HTMLElement): (source: string) => void {
  let shown: { key: string; nodes: Child[] }[] = [];

  function format(source: string): void {
    const tokens = marked.lexer(source);
    // A definition further down can turn earlier text into a link.
    const links = Object.keys(tokens.links).length;
    shown = tokens.map((token, at) => {
      const key = `${links} ${token.raw}`;
      const before = shown[at];
      return before?.key === key ? before : { key, nodes: render([token]) };
    });
    const nodes = shown.flatMap((block) => block.nodes).filter(isPresent);
    const changed = [...element.childNodes].findIndex((child, at) => child !== nodes[at]);
    while (changed >= 0 && element.childNodes.length > changed) element.lastChild?.remove();
    element.append(...nodes.slice(element.childNodes.length));
  }

  return (source) => {
    try {
      if (source.length <= LONGEST_FORMATTED) return format(source);
    } catch {
      // Nested more deeply than the stack allows.
    }
    fill(element, el("p", {}, source));
  };
}

function render(tokens: Token[]): Child[] {
  return (tokens as (MarkedToken | MathToken)[]).flatMap(node);
}

function node(token: MarkedToken | MathToken): Child | Child[] {
  switch (token.type) {
    case "space":
    case "def":
      return undefined;
    case "text":
      // marked decodes only the numeric references in `text`, and none may be decoded twice.
      return token.tokens ? render(token.tokens) : decodeHTMLStrict(token.raw);
    case "escape":
      return token.text;
    case "paragraph":
      return el("p", {}, ...render(token.tokens));
    case "heading":
      return el(token.depth < 3 ? "h3" : "h4", {}, ...render(token.tokens));
    case "strong":
    case "em":
    case "del":
    case "blockquote":
      return el(token.type, {}, ...render(token.tokens));
    case "br":
    case "hr":
      return el(token.type);
    case "codespan":
      return el("code", {}, token.text);
    case "code":
      return codeBlock(token.text, token.lang);
    case "math":
      return formula(token);
    case "checkbox":
      return el("input", { type: "checkbox", checked: token.checked, disabled: true });
    case "html":
      return token.block ? el("p", {}, token.raw.trimEnd()) : token.raw;
    case "list": {
      const items = token.items.map((item) => el("li", {}, ...render(item.tokens)));
      return token.ordered
        ? el("ol", { start: token.start || 1 }, ...items)
        : el("ul", {}, ...items);
    }
    case "table":
      return el(
        "table",
        { tabIndex: 0 },
        row("th", token.header),
        ...token.rows.map((cells) => row("td", cells)),
      );
    case "link":
    case "image":
      return link(token);
    default:
      return token.raw;
  }
}

function row(tag: "th" | "td", cells: Tokens.TableCell[]): Node {
  const cell = ({ align, tokens }: Tokens.TableCell) =>
    el(tag, { className: align ?? "" }, ...render(tokens));
  return el("tr", {}, ...cells.map(cell));
}

function link(token: Tokens.Link | Tokens.Image): Child {
  if (!/^https?:\/\//i.test(token.href)) return token.raw;
  const literal = token.text === token.href;
  const href = literal ? token.href : decodeHTMLStrict(token.href);
  const label = literal || !token.text ? [href] : render(token.tokens);
  return el("a", { href, title: href, target: "_blank", rel: "noreferrer" }, ...label);
}
