// A call whose connection, ARI or agent goes away still costs its usage, not its hold.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat, delta, events, STREAM_END } from "../support/calls.js";
import { startRelay } from "../support/relay.js";

const stack = await startStack();
after(stack.stop);
beforeEach(stack.provider.reset);

/** Starts a stream, and cuts the agent off before its usage arrives. */
async function loseMidStream(agent, relay) {
  await stack.provider.script(events([delta("So far"), { text: STREAM_END, delayMs: 700 }]));
  const response = await chat(agent, "Hello", { stream: true });
  const reader = response.body.getReader();
  await reader.read();
  relay.cut();
  return { response, reader };
}

test("after a lost connection the agent settles from the stored ciphertext", async (t) => {
  const relay = await startRelay(t, stack.ari.url);
  const storage = new Map();
  const agent = await stack.connect(t, { url: relay.url, storage });
  const { response, reader } = await loseMidStream(agent, relay);
  assert.equal(storage.size, 1);
  assert.equal(new TextDecoder().decode((await reader.read()).value), "data: [DONE]\n\n");

  await billedChat(agent);
  const { receipt } = await agent.report(response);
  assert.deepEqual([receipt.proof, receipt.charge], ["online", "0.000021"]);
  assert.deepEqual((await agent.settled())[0], receipt);
  assert.deepEqual([storage.size, (await stack.provider.calls()).length], [0, 2]);
});

test("an agent that asks for plonky2 gets it after a lost connection too", async (t) => {
  const relay = await startRelay(t, stack.ari.url);
  const agent = await stack.connect(t, { url: relay.url, proof: "plonky2" });
  const { receipt } = await agent.report((await loseMidStream(agent, relay)).response);
  assert.deepEqual([receipt.proof, receipt.charge], ["plonky2", "0.000021"]);
});

test("a later agent settles the tickets in its storage, across a restart of the ARI", async (t) => {
  const relay = await startRelay(t, stack.ari.url);
  const storage = new Map([["something else", "is left alone"]]);
  const first = await stack.connect(t, { url: relay.url, storage, lane: "joint" });
  await first.warm("openai");
  relay.down = true;
  const { reader } = await loseMidStream(first, relay);
  await assert.rejects(reader.read(), { code: "connection_lost", sent: true });
  // The storage as it would be found after a crash.
  const found = new Map(storage);
  assert.ok(![...found].flat().join().includes(stack.options.key));

  const stranger = await stack.connect(t, { key: await stack.ari.createKey(), storage: found });
  assert.deepEqual([await stranger.settled(), found.size], [[], 2]);
  const second = await stack.connect(t, { storage: found });
  const [receipt] = await second.settled();
  assert.deepEqual([receipt.charge, [...found.keys()]], ["0.000021", ["something else"]]);

  // The first agent has been trying all along, and learns that the call is paid for.
  await stack.ari.restart();
  relay.down = false;
  assert.equal((await first.settled())[0].signature, receipt.signature);
  assert.equal((await stack.ari.usage()).filter(({ id }) => id === receipt.id).length, 1);
  await billedChat(second);
});

/** An agent with one call whose settlement an outage has postponed. The outage is over. */
async function afterOutage(t) {
  const relay = await startRelay(t, stack.ari.url);
  const storage = new Map();
  const agent = await stack.connect(t, { url: relay.url, storage, timeoutMs: 4000 });
  await agent.warm("openai");
  // The ARI charges the call, but its receipt is lost.
  relay.edit = (frame) => {
    if (!frame.includes('"signature"')) return frame;
    relay.down = true;
    relay.cut();
    return [];
  };
  assert.ok((await chat(agent)).ok);
  await assert.rejects(agent.settled(), { code: "connection_lost", sent: true });
  assert.equal(storage.size, 1);

  Object.assign(relay, { down: false, edit: (frame) => frame });
  return { agent, storage };
}

test("an ARI that stays away fails settled, which later tries again", async (t) => {
  const { agent, storage } = await afterOutage(t);
  const [receipt] = await agent.settled();
  assert.deepEqual([receipt.proof, storage.size], ["online", 0]);
});

test("close settles a call that an outage postponed", async (t) => {
  const { agent, storage } = await afterOutage(t);
  await agent.close();
  assert.deepEqual([storage.size, (await agent.settled()).length], [0, 1]);
});

test("a call whose ticket cannot be stored is not sent, and its hold comes back", async (t) => {
  const storage = Object.assign(new Map(), { set: () => Promise.reject(new Error("disk full")) });
  const agent = await stack.connect(t, { key: await stack.ari.createKey("1"), storage });
  await assert.rejects(chat(agent), { code: "storage_failed", message: /disk full/, sent: false });
  const keys = async () => JSON.parse(await stack.ari.command("keys", "list", "--json"));
  await eventually(async () => (await keys()).every(({ held }) => held === "0"));
  assert.equal(await agent.balance(), "1");
  assert.deepEqual(await stack.provider.calls(), []);
});
