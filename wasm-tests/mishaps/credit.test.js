// Holds, token caps and exposure: what a key's credit lets it do.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { startStack } from "../../rigs/stack.js";
import { post } from "../support/calls.js";
import { dearCall, nanos, withSonnet } from "./support.js";

const stack = await startStack({ config: "limits.exposure = 1", revise: withSonnet });
const { script, calls } = stack.provider;
after(stack.stop);
beforeEach(stack.provider.reset);

const agentWith = async (t, credit, more) =>
  stack.connect(t, { key: await stack.ari.createKey(credit), ...more });

/** Asks for an answer of 6,000 words with no cap, and gives the cap that the provider got. */
async function capOf(agent) {
  const body = {
    model: "claude-sonnet-4-5",
    messages: [{ role: "user", content: "Count to 6000" }],
  };
  const response = await post(agent, "https://api.anthropic.com/v1/messages", body);
  const { stop_reason } = await response.json();
  const { hold } = await agent.report(response);
  return { cap: (await calls()).at(-1).json.max_tokens, hold, stop_reason };
}

test("an image of 1 MB fits a dollar of credit, since the context bounds its hold", async (t) => {
  const agent = await agentWith(t, "1");
  const source = { type: "base64", media_type: "image/png", data: "A".repeat(1_200_000) };
  const messages = [{ role: "user", content: [{ type: "image", source }] }];
  const response = await dearCall(agent, { max_tokens: 1000, messages });
  assert.equal(response.status, 200);
  assert.equal(nanos((await agent.report(response)).hold), 200_000 * 3000 + 1000 * 15_000);
});

test("with no token cap, an answer may be as long as the model allows", async (t) => {
  const { cap, stop_reason } = await capOf(await agentWith(t, "100"));
  assert.deepEqual([cap, stop_reason], [64_000, "end_turn"]);
});

test("that cap stays within maxHold and a share of the balance, but never below 4,096", async (t) => {
  const bounded = await capOf(await agentWith(t, "100", { maxHold: "0.30" }));
  assert.ok(bounded.cap > 15_000 && Number(bounded.hold) <= 0.3, JSON.stringify(bounded));
  const modest = await capOf(await agentWith(t, "4"));
  assert.ok(modest.cap > 12_000 && Number(modest.hold) <= 4 / 16, JSON.stringify(modest));
  assert.equal((await capOf(await agentWith(t, "0.10"))).cap, 4096);
});

test("calls that do not fit the exposure limit wait their turn", async (t) => {
  // Each could fill the context, for $0.60.
  const agent = await agentWith(t, "1");
  for (let i = 0; i < 3; i++) await script({ delayMs: 1500 });
  const responses = await Promise.all([0, 1, 2].map(() => dearCall(agent, { max_tokens: 100 })));
  assert.deepEqual(
    responses.map(({ status }) => status),
    [200, 200, 200],
  );
  const times = (await agent.settled()).map(({ time }) => Date.parse(time)).sort();
  assert.ok(times[1] - times[0] >= 1500 && times[2] - times[1] >= 1500, `${times}`);
});

test("a call that never gets room fails unsent, and says why", async (t) => {
  const key = await stack.ari.createKey("1");
  const [first, second] = await Promise.all([
    stack.connect(t, { key }),
    stack.connect(t, { key, timeoutMs: 10_000 }),
  ]);
  await script({ keep: 1, ending: "stall" });
  const running = await dearCall(first, { max_tokens: 100, stream: true });
  await assert.rejects(dearCall(second, { max_tokens: 100 }), {
    code: "exposure_limit",
    message: /could cost up to \$0\.6/,
    sent: false,
  });
  assert.equal((await calls()).length, 1);
  await stack.provider.cut();
  await assert.rejects(running.text());
});
