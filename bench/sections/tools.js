// The paper's eight tools as proven requests.
import { coldAndWarm, laterCalls, PROVING, paperCallsOn } from "../calls.js";
import { size, table, target, time } from "../format.js";
import { LOOPBACK } from "../rig.js";

export async function tools(rig) {
  const works = (await paperCallsOn(rig)).filter(({ args }) => !args.model);
  const [rows, targets] = [[], []];
  for (const work of works) {
    const { warm, later } = await rig.withAgent("WASM", LOOPBACK, PROVING, async (agent) => ({
      ...(await coldAndWarm(work)(agent)),
      later: await laterCalls(work)(agent),
    }));
    const times = [warm.reply, warm.proof].map(({ ms }) => time(ms));
    rows.push([work.name, ...times, size(later.up), size(later.down), size(later.bytes)]);
    if (["GitHub", "Tavily"].includes(work.name)) {
      targets.push(
        target(`Warm ${work.name} call, traffic with proofs`, later.bytes, 0.15e6, size),
      );
    }
  }
  const head = ["API", "Reply", "Billing proof", "Up", "Down", "In all"];
  return { tables: { tools: table(head, rows) }, targets };
}
