// Calls go on while seeded faults strike the agent, its link, the nodes and the provider. Then the
// books must add up. SEED, CALLS and FAULT_EVERY give other runs.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../../rigs/process.js";
import { seeded } from "../support/seeded.js";
import { startDeployment } from "./deployment.js";
import { keysOf, listed, nanos } from "./support.js";

const { SEED = 14, CALLS = 300, FAULT_EVERY = 15 } = process.env;
const AT_ONCE = 2;

/** Each call's token cap, and so its hold, tells which it is. */
const FIRST_CAP = 1000;
const OUTPUT_PRICE = 600;
const cost = ({ input, output }) => input * 150 + output * OUTPUT_PRICE;

/** The calls, some with a fault: its name, when it strikes, and for how long. Each kind has its turn. */
function plan(random, kinds) {
  const left = [];
  return Array.from({ length: CALLS }, (_, number) => {
    const request = { prompt: "Count to 20", cap: FIRST_CAP + number, stream: random(4) > 0 };
    if (number % FAULT_EVERY !== FAULT_EVERY - 1) return { request };
    if (left.length === 0) left.push(...kinds);
    const [name] = left.splice(random(left.length), 1);
    // Some freezes outlast a node's lease.
    const ms = random(5) ? random(1000) : 6000;
    return { request, fault: { name, after: random(150), ms } };
  });
}

/** Makes the calls, and notes each one's answer. */
async function run({ agent, faults }, calls) {
  const queue = calls.values();
  let striking = Promise.resolve();
  const strike = ({ name, after, ms }) => sleep(after).then(() => faults[name](ms));
  async function worker() {
    for (const call of queue) {
      if (call.fault) striking = striking.then(() => strike(call.fault));
      call.answer = await agent.ask("call", call.request);
      await striking;
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

/** The words of a reply, plain or streamed. */
const words = (body) =>
  [...body.matchAll(/"content": ?"((?:[^"\\]|\\.)*)"/g)].map(([, text]) => text).join("");

describe("whatever fails, and whenever", { concurrency: true }, () => {
  for (const [seed, database] of ["SQLite", "PostgreSQL"].entries()) {
    test(`every call has one outcome and an honest price, on ${database}`, async (t) => {
      const deployment = await startDeployment(t, database);
      const { agent, ari, provider } = deployment;
      const calls = plan(seeded(Number(SEED) + seed), Object.keys(deployment.faults));
      await run(deployment, calls);

      // The agent comes back and proves what it can. The rest runs out of time.
      await eventually(async () => !(await agent.ask("settled")).error);
      await eventually(async () => (await listed(ari, "held,sent")).length === 0);
      await deployment.endGracePeriods();
      await eventually(async () => (await listed(ari, "stored")).length === 0);

      const receipts = await ari.usage();
      const [{ balance, held }] = await keysOf(ari);
      const charged = receipts.reduce((sum, { charge }) => sum + nanos(charge), 0);
      assert.deepEqual([nanos(balance), held], [100e9 - charged, "0"]);

      const seen = await provider.calls();
      const firstHold = nanos(receipts[0].hold);
      const expected = words(calls[0].answer.value);
      assert.match(expected, /You said/);
      const outcomes = {};
      let matched = 0;
      for (const [number, { request, answer }] of calls.entries()) {
        const about = `call ${number}: ${JSON.stringify(answer.error ?? "answered")}`;
        const sent = seen.filter(({ json }) => json.max_completion_tokens === request.cap);
        const bills = receipts.filter(
          ({ hold }) => nanos(hold) === firstHold + number * OUTPUT_PRICE,
        );
        assert.ok(sent.length <= 1 && bills.length <= 1, about);
        assert.ok(!["tampered", "overcharged", "internal"].includes(answer.error?.code), about);
        if (answer.value) assert.equal(words(answer.value), expected, about);

        const [receipt] = bills;
        if (receipt?.forfeit) {
          // Only a call that the provider cut off has no usage to prove. Beside another call's reply,
          // that includes one whose request was still on its way.
          const cutNear = calls
            .slice(Math.max(number - 4, 0), number + 5)
            .some(({ fault }) => /(cut|kill) the provider/.test(fault?.name));
          assert.ok(cutNear && !answer.value, about);
          assert.ok(nanos(receipt.charge) <= nanos(receipt.hold), about);
        } else if (receipt) {
          assert.equal(nanos(receipt.charge), cost(sent[0].usage), about);
        }
        matched += bills.length;
        const outcome = `${answer.error?.code ?? "answered"}, ${receipt ? (receipt.forfeit ? "forfeit" : "usage") : "free"}`;
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      }
      assert.equal(matched, receipts.length);
      t.diagnostic(JSON.stringify(outcomes));
    });
  }
});
