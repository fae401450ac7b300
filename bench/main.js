// make bench [BENCH="--write SECTION ..."]
//
// Runs the sections named, or all, and prints their tables and targets. With --write, each section
// also goes into docs/performance.md as it ends.
import { availableParallelism, cpus, loadavg, machine, type } from "node:os";
import { parseArgs } from "node:util";
import { time } from "./format.js";
import { targetsTable, writeSection } from "./page.js";
import { startRig } from "./rig.js";
import { SECTIONS } from "./sections/index.js";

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

const hardware = `${availableParallelism()} cores of ${cpus()[0].model}, ${type()} on ${machine()}, Node ${process.versions.node}.`;
console.log(`${hardware} Load average: ${loadavg()[0].toFixed(1)}.`);
const rig = await startRig();
const rows = [];
try {
  for (const name of names) {
    const start = performance.now();
    const result = await SECTIONS[name](rig);
    console.log(`\n## ${name}, measured in ${time(performance.now() - start)}\n`);
    console.log(Object.values(result.tables).join("\n\n"));
    const targets = (result.targets ?? []).map((row) => [name, ...row]);
    rows.push(...targets);
    if (values.write) writeSection(name, { ...result, targets }, hardware);
  }
} finally {
  await rig.stop();
}
if (rows.length > 0) {
  console.log(`\n## Targets, for the WASM agent unless stated\n\n${targetsTable(rows)}`);
}
