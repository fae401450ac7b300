// The paper's ten APIs on the joint lane.
import { both, coldAndWarm, JOINT, mean, paperCallsOn, WASM_MEMORY } from "../calls.js";
import { size, table, target, time } from "../format.js";
import { LOOPBACK } from "../rig.js";

export async function apis(rig) {
  const works = await paperCallsOn(rig);
  const { WASM, native } = await both(rig, LOOPBACK, JOINT, async (agent) => {
    const results = [];
    for (const work of works) results.push((await coldAndWarm(work)(agent)).warm);
    return results;
  });
  const rows = works.map(({ name, layout, reply }, i) => {
    const times = [WASM[i], native[i]].map((c) =>
      [c.reply, c.proof, c.idle].map(({ ms }) => ms.toFixed(0)).join(" + "),
    );
    const { all, settled } = WASM[i];
    return [
      name,
      `${layout.size} B`,
      `${reply.length} B`,
      ...times,
      size(all.up),
      size(all.down),
      size(settled.bytes),
      settled.trips,
    ];
  });
  const [length, bytes] = [
    works.map(({ layout }) => layout.size),
    WASM.map(({ all }) => all.bytes),
  ].map(mean);
  const summary = `Mean: ${size(bytes)} for ${length.toFixed(0)} B. Memory after all ten: ${size(WASM.at(-1).memory)} in WASM, ${size(native.at(-1).memory)} native.`;
  const head = [
    "API",
    "Request",
    "Reply",
    "WASM, ms",
    "Native, ms",
    "Up",
    "Down",
    "Not in idle time",
    "Round trips",
  ];

  const at = works.findIndex(({ name }) => name === "OpenAI");
  const call = `Joint OpenAI call of ${works[at].layout.size} B`;
  return {
    tables: { apis: `${table(head, rows)}\n\n${summary}` },
    targets: [
      target(`${call}, traffic with proof and idle work`, WASM[at].all.bytes, 9e6, size),
      target(`${call}, warm, loopback`, WASM[at].reply.ms, 130, time),
      target("Memory after joint calls to ten providers", WASM.at(-1).memory, WASM_MEMORY, size),
    ],
  };
}
