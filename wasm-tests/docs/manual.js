// The manual's pages, taken apart: headings, fenced blocks, links and code in the text.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { marked } from "marked";
import { root } from "../../rigs/process.js";

const markdownIn = (folder, recursive) =>
  readdirSync(join(root, folder), { recursive })
    .filter((name) => name.endsWith(".md"))
    .map((name) => join(folder, name));

/** The anchor that GitHub gives a heading. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\p{N}_ -]/gu, "")
    .replaceAll(" ", "-");

function read(path) {
  const page = { path, anchors: [], blocks: [], links: [], spans: [] };
  /** The anchors of the headings that the text stands under, by their depth. */
  const under = [];
  let introduction = "";
  marked.walkTokens(marked.lexer(readFileSync(join(root, path), "utf8")), (token) => {
    const { type, text } = token;
    if (type === "heading") {
      page.anchors.push(anchorOf(text));
      under.length = token.depth;
      under.push(anchorOf(text));
    } else if (type === "paragraph") introduction = text.replaceAll("\n", " ");
    else if (type === "link" || type === "image") page.links.push(token.href);
    else if (type === "codespan") page.spans.push(text);
    else if (type === "code") {
      page.blocks.push({
        language: token.lang ?? "",
        text: `${text}\n`,
        sections: under.map((anchor) => `${path}#${anchor}`),
        name: `${path}#${under.at(-1)}, block ${page.blocks.length + 1}`,
        file: /(?:save this as|add this to) `([\w.-]+)`/i.exec(introduction)?.[1],
      });
      introduction = "";
    }
  });
  return page;
}

export const pages = [
  ...markdownIn(".", false),
  ...markdownIn("docs", true),
  ...markdownIn("agent-wasm/skill", true),
].map(read);

/** Every fenced block. `file` is set if the text before it says "save this as" or "add this to". */
export const blocks = pages.flatMap((page) => page.blocks);

/** The blocks under a heading, such as `README.md#try-it`, with those of its subsections. */
export function section(address) {
  const found = blocks.filter(({ sections }) => sections.includes(address));
  assert.notEqual(found.length, 0, `${address} has no sample`);
  return found;
}
