// Many calls at once on one connection.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat, delta, events, STREAM_END } from "../support/calls.js";
import { startRelay } from "../support/relay.js";

const stack = await startStack();
after(stack.stop);
const { provider } = stack;

const STREAM = { stream: true, stream_options: { include_usage: true } };
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

let earlier = 0;

/** How many connections the provider has had since the test began. */
const handshakes = async () => (await provider.connections()) - earlier;

async function connect(t, options) {
  await provider.reset();
  earlier = await provider.connections();
  // An agent that closes waits for streams that never end.
  t.after(provider.cut);
  return stack.connect(t, options);
}

/** Asserts that a reply answers call `i`, and that its receipt has the usage that it reports. */
async function assertOwn(agent, response, i) {
  const lines = (await response.text()).split("\n").filter((line) => line.startsWith("data: {"));
  const chunks = lines.map((line) => JSON.parse(line.slice(6)));
  assert.match(
    chunks.map(({ choices }) => choices[0]?.delta.content).join(""),
    RegExp(`Call ${i}\\.`),
  );
  const { prompt_tokens, completion_tokens } = chunks.at(-1).usage;
  const { usage } = (await agent.report(response)).receipt;
  assert.deepEqual([usage.input, usage.output], [prompt_tokens, completion_tokens]);
}

const ask = (agent, i) => chat(agent, `Call ${i}.${" And more.".repeat(i)}`, STREAM);

test("twenty streams from cold share one handshake, and the 33rd call gets another", async (t) => {
  const agent = await connect(t);
  for (const [count, connections] of [
    [20, 1],
    [33, 2],
  ]) {
    await times(count, () => provider.script({ delayMs: 500, paceMs: 10 }));
    await times(count, async (i) => assertOwn(agent, await ask(agent, i), i));
    assert.equal(await handshakes(), connections);
  }
});

test("stopped streams and one that nobody reads hold up no other call", async (t) => {
  const agent = await connect(t, { maxSockets: 2 });
  await provider.script(events([...Array(48).fill(delta("x".repeat(65_000))), STREAM_END]));
  const unread = await chat(agent, "Long", STREAM);
  for (let stopped = 0; stopped < 6; stopped++) {
    await provider.script({ ending: "stall", keep: 1 });
    await (await chat(agent, "Stop", STREAM)).body.cancel();
  }
  await billedChat(agent);
  assert.ok((await unread.text()).endsWith("[DONE]\n\n"));
  assert.equal((await agent.report(unread)).receipt.usage.output, 10);
  assert.equal(await handshakes(), 1);
});

test("a call that is aborted before it is sent costs nothing, and leaves the others", async (t) => {
  const controller = new AbortController();
  const storage = new Map();
  const agent = await connect(t, { storage });
  await provider.script({ paceMs: 100 });
  const running = await ask(agent, 1);
  t.mock.method(storage, "set", () => controller.abort(), { times: 1 });
  await assert.rejects(chat(agent, "Never", {}, { signal: controller.signal }), {
    name: "AbortError",
  });
  await Promise.all([assertOwn(agent, running, 1), billedChat(agent)]);
  assert.deepEqual([(await provider.calls()).length, await handshakes()], [2, 1]);
  assert.equal((await agent.settled()).length, 2);
});

test("streams whose socket is lost are all resumed from the ciphertext, and pay their usage", async (t) => {
  const relay = await startRelay(t, stack.ari.url);
  const agent = await connect(t, { url: relay.url });
  await times(4, () => provider.script({ paceMs: 300 }));
  const responses = await times(4, (i) => ask(agent, i));
  relay.cut();
  await times(4, (i) => assertOwn(agent, responses[i], i));
  assert.equal((await provider.calls()).length, 4);
});

test("after a GOAWAY, open streams finish and new calls take another connection", async (t) => {
  const agent = await connect(t);
  await times(3, () => provider.script({ paceMs: 200 }));
  const responses = await times(3, (i) => ask(agent, i));
  await provider.goAway();
  await eventually(async () => (await billedChat(agent)) && (await handshakes()) === 2);
  await times(3, (i) => assertOwn(agent, responses[i], i));
});
