// The size and time of both billing proofs for each of the paper's ten APIs.
import { both, PROVING, paperCallsOn } from "../calls.js";
import { count, table, time } from "../format.js";
import { plotBilling } from "../plots/billing.js";
import { LOOPBACK, median } from "../rig.js";

/** As published: millions of constraints and seconds to prove, for DECO with ZKMB and the paper. */
const PUBLISHED = {
  GitHub: [22.28, 108.0, 1.57, 8.28],
  BigQuery: [6.53, 28.84, 0.89, 4.17],
  Qdrant: [8.56, 50.43, 0.6, 3.84],
  Jira: [57.59, 215.49, 0.8, 4.13],
  Slack: [9.33, 53.27, 0.38, 2.15],
  Gmail: [1.28, 8.61, 0.13, 0.61],
  Tavily: [38.13, 236.01, 0.47, 2.24],
  Firecrawl: [24.9, 125.0, 0.39, 3.11],
  OpenAI: [9.88, 52.3, 0.67, 4.4],
  Anthropic: [27.76, 109.04, 0.3, 2.04],
};

function published(name) {
  const cost = (millions, seconds) => ({ millions, ms: 1000 * seconds });
  const figures = PUBLISHED[name];
  return { deco: cost(...figures.slice(0, 2)), paper: cost(...figures.slice(2)) };
}

/** Runs `measure` on each of `works` in turn, with one agent. */
const each = (works, measure) => async (agent) => {
  const results = [];
  for (const work of works) results.push(await measure(agent, work));
  return results;
};

async function onlineTime(agent, work) {
  await agent.call(work);
  return median(5, async () => (await agent.call(work)).proof.ms, Number);
}

export async function billing(rig) {
  const works = await paperCallsOn(rig);
  const { WASM, native } = await both(rig, LOOPBACK, PROVING, each(works, onlineTime));
  const examine = each(works, (agent, work) => agent.examine(work));
  const proofs = await rig.withAgent("native", LOOPBACK, { ...PROVING, proof: "plonky2" }, examine);
  const apis = works.map(({ name }, i) => ({
    name,
    ...proofs[i],
    ...published(name),
    WASM: WASM[i],
    native: native[i],
  }));

  const quoted = ({ millions, ms }) => `${millions.toFixed(2)} M, ${time(ms)}`;
  const tables = {
    "billing-online": table(
      ["API", "AES blocks", "Window", "OTs", "WASM", "Native"],
      apis.map(({ name, window, online, WASM, native }) => [
        name,
        online.blocks,
        window ? `${window} B` : "none",
        count(online.ots),
        time(WASM),
        time(native),
      ]),
    ),
    "billing-plonky2": table(
      ["API", "Rows", "Wires", "Prove", "Verify", "The paper, quoted", "DECO + ZKMB, quoted"],
      apis.map(({ name, plonky2, paper, deco }) => [
        name,
        count(plonky2.rows),
        plonky2.wires,
        time(plonky2.prove),
        time(plonky2.verify),
        quoted(paper),
        quoted(deco),
      ]),
    ),
  };
  return { tables, plots: { "billing.svg": plotBilling(apis) } };
}
