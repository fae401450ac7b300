// The generated blocks of docs/performance.md, and its plots.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../rigs/process.js";
import { table } from "./format.js";
import { SECTIONS } from "./sections/index.js";

const PAGE = join(root, "docs/performance.md");
const BLOCK = /(<!-- bench: ([\w.-]+) -->\n)(.*?)(<!-- end -->)/gs;

/** Each row starts with the name of its section. */
export const targetsTable = (rows) => table(["Section", "Target", "At most", "Measured", ""], rows);

/** The table `old`, with `rows` in place of those of `section`. */
function mergeTargets(old, section, rows) {
  const cells = (line) => line.split("|").map((cell) => cell.trim());
  const before = old.split("\n").map((line) => cells(line).slice(1, -1));
  const rowsOf = (name) => (name === section ? rows : before.filter(([of]) => of === name));
  return targetsTable(Object.keys(SECTIONS).flatMap(rowsOf));
}

/** Writes one section's results, and leaves those of the others as they are. */
export function writeSection(section, { tables, targets, plots = {} }, hardware) {
  const blocks = { hardware, ...tables };
  for (const [file, svg] of Object.entries(plots)) {
    writeFileSync(join(root, "docs", file), svg);
    blocks[file] = `![${svg.match(/<title>(.*)<\/title>/)[1]}](${file})`;
  }
  const page = readFileSync(PAGE, "utf8").replace(BLOCK, (whole, open, name, old, close) => {
    const text = name === "targets" ? mergeTargets(old, section, targets) : blocks[name];
    return text ? `${open}\n${text}\n\n${close}` : whole;
  });
  writeFileSync(PAGE, page);
}
