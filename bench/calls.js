// The ways of calling that several sections share.
import { AGENTS, LOOPBACK, median } from "./rig.js";
import { paperCalls } from "./workloads.js";

export const JOINT = { lane: "joint" };
export const HANDOVER = { lane: "handover" };
/** The SDK holds a reply's end back for its proof, so this times proofs from the last frame. */
export const PROVING = { ...HANDOVER, timeProofs: true };
/** The target for the WASM agent's memory. */
export const WASM_MEMORY = 64 * 2 ** 20;
/** One round of OTs serves several calls, so a later call's traffic is the mean of this many. */
const LATER_CALLS = 40;

export const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
export const paperCallsOn = (rig) => rig.withAgent("native", LOOPBACK, JOINT, paperCalls);

/** The result of `use` for each agent, by name. */
export async function both(rig, link, options, use) {
  const results = {};
  for (const kind of AGENTS) results[kind] = await rig.withAgent(kind, link, options, use);
  return results;
}

/** The first call on a connection, and the median of the next three. */
export const coldAndWarm = (work) => async (agent) => ({
  cold: await agent.call(work),
  warm: await median(3, () => agent.call(work)),
});

/** The mean traffic of the calls after the first, and the memory that they end with. */
export const laterCalls = (work) => async (agent) => {
  await agent.call(work);
  const calls = [];
  while (calls.length < LATER_CALLS) calls.push(await agent.call(work));
  const [up, down] = ["up", "down"].map((way) => mean(calls.map(({ all }) => all[way])));
  return { up, down, bytes: up + down, memory: calls.at(-1).memory };
};
