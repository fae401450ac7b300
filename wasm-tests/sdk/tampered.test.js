// An ARI that provokes retries to test more guesses: after one failed check it gets no other.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { verifyReceipt } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat, chatBody, delta, events, STREAM_END } from "../support/calls.js";
import { assertCutOff, corruptTables, startRelay } from "../support/relay.js";

const stack = await startStack();
after(stack.stop);
beforeEach(stack.provider.reset);

const UNSENT = { code: "tampered", sent: false, message: /connect anew/ };
const SENT = { ...UNSENT, sent: true };
const GARBAGE = Buffer.alloc(64, 0xff);

/** An agent behind a relay. `told` collects what `onTampered` gets. */
async function behind(t, options) {
  const relay = await startRelay(t, stack.ari.url);
  const told = [];
  const onTampered = (error) => told.push(error);
  const agent = await stack.connect(t, { url: relay.url, onTampered, ...options });
  return { relay, agent, told };
}

/** Asserts that the agent refuses everything with its first cause, after this many sockets. */
async function assertStopped({ relay, agent, told }, sockets) {
  const { message } = await eventually(() => told[0]);
  for (const attempt of [
    () => chat(agent),
    () => agent.fetch("https://api.openai.com/v1/models"),
    () => agent.call("slack.post_message", { channel: "C1", text: "Hello" }),
    () => agent.warm("anthropic"),
    () => agent.balance(),
  ]) {
    await assert.rejects(attempt, { ...UNSENT, message });
  }
  await assertCutOff(relay, sockets);
  assert.equal(told.length, 1);
  await agent.close();
}

test("corrupt tables fail the queued calls too, with no other lane or model tried", async (t) => {
  const fallbacks = { "gpt-4o-mini": ["claude-haiku-4-5"] };
  const rig = await behind(t, { fallbacks, maxSockets: 2 });
  const { agent, relay } = rig;
  relay.edit = corruptTables();
  const calls = [chat(agent, "long ".repeat(5000)), chat(agent), agent.warm("gemini")];
  await Promise.all(calls.map((call) => assert.rejects(call, UNSENT)));
  assert.deepEqual(await agent.settled(), []);
  await assertStopped(rig, 2);
  assert.deepEqual(await stack.provider.calls(), []);

  await billedChat(await stack.connect(t, { url: relay.url }));
});

test("the official SDKs' retries reach no socket", async (t) => {
  const { agent, relay } = await behind(t);
  relay.edit = corruptTables();
  const fetch = t.mock.fn(agent.fetch);
  const options = { apiKey: "unused", fetch, maxRetries: 1 };
  const question = { model: "claude-haiku-4-5", max_tokens: 9, messages: chatBody().messages };
  const tampered = ({ cause }) => cause.code === "tampered";
  await assert.rejects(new OpenAI(options).chat.completions.create(chatBody()), tampered);
  await assert.rejects(new Anthropic(options).messages.create(question), tampered);
  assert.equal(fetch.mock.callCount(), 4);
  await assertCutOff(relay, 2);
});

test("a handshake that nobody waits for any more stops the agent", async (t) => {
  const caller = new AbortController();
  const rig = await behind(t, { onProgress: () => caller.abort() });
  rig.relay.edit = corruptTables();
  await assert.rejects(chat(rig.agent, "Hello", {}, { signal: caller.signal }), {
    name: "AbortError",
  });
  await assertStopped(rig, 2);
});

test("corrupt tables in a joint call stop the agent before the request leaves", async (t) => {
  const rig = await behind(t, { lane: "joint" });
  await rig.agent.warm("openai");
  rig.relay.edit = corruptTables();
  await assert.rejects(chat(rig.agent), { code: "tampered" });
  await assertStopped(rig, 2);
  assert.deepEqual(await stack.provider.calls(), []);
});

test("a failed check on an idle connection stops the agent", async (t) => {
  const rig = await behind(t);
  await rig.agent.warm("openai");
  rig.relay.sockets[1].send(GARBAGE);
  await assertStopped(rig, 2);
});

test("a false answer on the control socket stops the agent", async (t) => {
  const rig = await behind(t);
  rig.relay.edit = () => GARBAGE;
  await assert.rejects(rig.agent.balance(), UNSENT);
  await assertStopped(rig, 1);
});

test("a call that is cut off keeps its ticket, and a later agent settles it", async (t) => {
  const storage = new Map();
  const rig = await behind(t, { storage });
  const { agent, relay } = rig;
  const { receipt } = await billedChat(agent);
  await stack.provider.script(events([delta("So far"), { text: STREAM_END, delayMs: 700 }]));
  const response = await chat(agent, "Hello", { stream: true });
  const reader = response.body.getReader();
  await reader.read();
  // Nothing reads the control socket now.
  relay.sockets[0].send("text");
  await assert.rejects(reader.read(), SENT);
  assert.equal((await agent.report(response)).error.code, "tampered");
  await assert.rejects(agent.settled(), SENT);
  assert.deepEqual(await agent.settled(), [receipt]);
  await assertStopped(rig, 2);
  assert.equal(storage.size, 1);

  // A recovery that fails a check stops its agent too, and still loses nothing.
  const second = await behind(t, { storage });
  second.relay.edit = () => GARBAGE;
  await assert.rejects(second.agent.settled(), SENT);
  await assertStopped(second, 1);

  const [late] = await (await stack.connect(t, { storage })).settled();
  assert.deepEqual([late.charge, storage.size], ["0.000021", 0]);
});

test("a reply that nobody reads does not hold up settled", { timeout: 30_000 }, async (t) => {
  let received = 0;
  const onWire = ({ phase, bytes }) => {
    if (phase === "reply") received += bytes.length;
  };
  const { agent, relay } = await behind(t, { onWire });
  await stack.provider.script(
    events([delta("x".repeat(1_500_000)), { text: STREAM_END, delayMs: 5000 }]),
  );
  const response = await chat(agent, "Hello", {
    stream: true,
    stream_options: { include_usage: true },
  });
  await eventually(() => received > 1_100_000);
  relay.sockets[0].send("text");
  await assert.rejects(agent.settled(), SENT);
  await assert.rejects(response.text(), SENT);
});

test("a forged receipt stops the agent that gets it, but checking one offline does not", async (t) => {
  const rig = await behind(t);
  const { agent, relay, told } = rig;
  const { receipt } = await billedChat(agent);
  await assert.rejects(verifyReceipt({ ...receipt, charge: "0" }), { code: "tampered" });
  assert.deepEqual(told, []);

  relay.edit = (frame) =>
    Buffer.from(frame.toString("latin1").replace('"status":200', '"status":201'), "latin1");
  assert.equal((await agent.report(await chat(agent))).error.code, "tampered");
  await assertStopped(rig, 2);
});
