// Garbles circuits natively, through tests/examples/bench-gadgets.
import { built, run } from "../rigs/process.js";
import { size, time } from "./format.js";

/** The bytes of tables and the time of each of `gadgets`. */
export const garble = async (...gadgets) =>
  JSON.parse(await run(built("examples/bench-gadgets"), [JSON.stringify(gadgets)]));

/** The costs of joining `segments` from left to right, and in the planner's order. */
export const bothOrders = (segments) => garble({ leftToRight: segments }, { planned: segments });

/** Three cells: both costs, and the share of the baseline's traffic that is saved. */
export const compared = ([baseline, ours]) => [
  ...[baseline, ours].map(({ bytes, ms }) => `${size(bytes)}, ${time(ms)}`),
  `${(100 * (1 - ours.bytes / baseline.bytes)).toFixed(0)}%`,
];
