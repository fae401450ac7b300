// Concatenation, integer-to-string and the planner over the paper's ranges, each beside a baseline.
import { table } from "../format.js";
import { bothOrders, compared, garble } from "../garble.js";
import { plotGadgets } from "../plots/gadgets.js";

/** The paper's width for the integer. */
const BITS = 20;
/** The paper gives no sizes for its segments. */
const SEGMENT = 32;

/** A segment of hidden length, and one of public length: size and slack. */
const hidden = (size) => [size, size];
const fixed = (size) => [size, 0];

const CIRCUITS = ["The paper's circuit", "Ours"];

/** `measure` gives the costs of the baseline and of ours, which `names` label. */
const SWEEPS = {
  concatenation: {
    title: "Concatenation",
    unit: "Bytes joined",
    names: CIRCUITS,
    range: [8, 16, 32, 64, 128, 256],
    measure: (size) =>
      garble({ paperRotate: { size } }, { planned: [hidden(size / 2), hidden(size / 2)] }),
  },
  decimal: {
    title: "Integer to string",
    unit: "Body length",
    names: CIRCUITS,
    range: [16, 64, 256, 1024, 4096],
    measure(length) {
      const integer = { bits: BITS, digits: String(length).length };
      return garble({ paperDecimal: integer }, { decimal: integer });
    },
  },
  segments: {
    title: "The planner",
    unit: "Segments",
    names: ["Left to right", "Planned"],
    range: [8, 12, 16, 20],
    measure: (length) =>
      bothOrders(Array.from({ length }, (_, i) => (i === 1 || i === 3 ? hidden : fixed)(SEGMENT))),
  },
};

export async function gadgets() {
  const [tables, sweeps] = [{}, []];
  for (const [block, sweep] of Object.entries(SWEEPS)) {
    const costs = [];
    for (const value of sweep.range) costs.push(await sweep.measure(value));
    const rows = sweep.range.map((value, i) => [value, ...compared(costs[i])]);
    tables[block] = table([sweep.unit, ...sweep.names, "Traffic saved"], rows);
    sweeps.push({ ...sweep, costs });
  }
  return { tables, plots: { "gadgets.svg": plotGadgets(sweeps) } };
}
