// Model output as nodes. Markdown gives it structure, but HTML in it stays text, and an image is
// only ever a link, since loading one would tell its host about the conversation.

import { lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { type Child, el } from "./dom.js";

/** Longer replies are shown as they are: parsing starts afresh with every frame of a stream. */
const LONGEST_FORMATTED = 50_000;

/** Renders `source`, which may stop anywhere. */
export function markdown(source: string): Child[] {
  const plain = () => [el("p", {}, source)];
  if (source.length > LONGEST_FORMATTED) return plain();
  try {
    return render(lexer(source));
  } catch {
    // Nested more deeply than the stack allows.
    return plain();
  }
}

function render(tokens: Token[]): Child[] {
  return (tokens as MarkedToken[]).flatMap(node);
}

function node(token: MarkedToken): Child | Child[] {
  switch (token.type) {
    case "space":
      return undefined;
    case "text":
      return token.tokens ? render(token.tokens) : token.text;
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
      return el("pre", { tabIndex: 0 }, el("code", {}, token.text));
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
        {},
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
  return el("tr", {}, ...cells.map((cell) => el(tag, {}, ...render(cell.tokens))));
}

function link({ href, text, raw }: Tokens.Link | Tokens.Image): Child {
  if (!/^https?:\/\//i.test(href)) return raw;
  return el("a", { href, title: href, target: "_blank", rel: "noreferrer" }, text || href);
}
