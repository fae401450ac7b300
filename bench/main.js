// make bench [BENCH="--write SECTION ..."]
//
// Runs the sections named, or all, and prints their tables and targets. With --write it also puts
// the latest results of every section into docs/performance.md, and draws the plot.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, loadavg, machine, type } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { root, target } from "../wasm-tests/support/process.js";
import { table, time } from "./format.js";
import { plot } from "./plot.js";
import { startRig } from "./rig.js";
import { SECTIONS } from "./sections.js";

const { values, positionals } = parseArgs({
  options: { write: { type: "boolean" } },
  allowPositionals: true,
});
const known = Object.keys(SECTIONS);
const names = positionals.length > 0 ? positionals : known;
if (!names.every((name) => known.includes(name))) {
  console.error(`The sections are: ${known.join(", ")}.`);
  process.exit(2);
}

const saved = join(target, "bench.json");
const results = existsSync(saved) ? JSON.parse(readFileSync(saved, "utf8")) : {};
const targetsOf = (names) =>
  table(
    ["Target", "At most", "Measured", ""],
    names.flatMap((name) => results[name]?.targets ?? []),
  );

const hardware = `${availableParallelism()} cores of ${cpus()[0].model}, ${type()} on ${machine()}, Node ${process.versions.node}.`;
console.log(`${hardware} Load average: ${loadavg()[0].toFixed(1)}.`);
const rig = await startRig();
try {
  for (const name of names) {
    const start = performance.now();
    results[name] = await SECTIONS[name](rig);
    writeFileSync(saved, JSON.stringify(results));
    console.log(`\n## ${name}, measured in ${time(performance.now() - start)}\n`);
    console.log(Object.values(results[name].tables).join("\n\n"));
  }
} finally {
  await rig.stop();
}
console.log(`\n## Targets, for the WASM agent unless stated\n\n${targetsOf(names)}`);

if (values.write) {
  const blocks = { hardware, targets: targetsOf(known) };
  for (const { tables } of Object.values(results)) Object.assign(blocks, tables);
  const page = join(root, "docs/performance.md");
  const text = readFileSync(page, "utf8").replace(
    /(<!-- bench: ([\w-]+) -->\n).*?(<!-- end -->)/gs,
    (old, open, name, close) => (blocks[name] ? `${open}\n${blocks[name]}\n\n${close}` : old),
  );
  writeFileSync(page, text);
  if (results.prompts && results.apis) {
    writeFileSync(join(root, "docs/performance.svg"), plot(results.prompts, results.apis));
  }
}
