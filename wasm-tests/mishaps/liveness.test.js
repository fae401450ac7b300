// Links that die without a word. These tests mostly wait, so they run side by side.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat, delta, events, STREAM_END } from "../support/calls.js";
import { startNetwork } from "./network.js";
import { assertAllClosed, listed } from "./support.js";

async function start(t, { config, idleMs, ...options } = {}) {
  const stack = await startStack({ config });
  const network = await startNetwork([stack.ari.url], { idleMs });
  const agent = await stack.connect(t, { url: `ws://${network.address}`, ...options });
  t.after(() => stack.stop().then(network.stop));
  return { ...stack, network, agent };
}

const WHOLE = `${delta("one")}${delta("two")}data: [DONE]\n\n`;
const pausing = (delayMs) => events([delta("one"), { text: delta("two"), delayMs }, STREAM_END]);

/** Reads a stream, and does `meanwhile` once it has begun. */
async function read(response, meanwhile) {
  let text = "";
  for await (const part of response.body.pipeThrough(new TextDecoderStream())) {
    if (!text) meanwhile();
    text += part;
  }
  return text;
}

describe("liveness", { concurrency: true }, () => {
  test("a call after all sockets have died moves to a new one, whatever the time-out", async (t) => {
    const { agent, network, provider, ari } = await start(t, { timeoutMs: Infinity });
    await billedChat(agent);
    network.vanish();
    await billedChat(agent);
    assert.ok(Number(await agent.balance()) < 100);
    assert.equal((await provider.calls()).length, 2);
    await assertAllClosed(ari);
  });

  for (const fault of ["cut", "vanish"]) {
    test(`a reply whose link meets a ${fault} is resumed, and its request sent once`, async (t) => {
      const options = { replyTimeoutMs: Infinity, config: "timeouts.stall = 20" };
      const { agent, network, provider } = await start(t, options);
      await provider.script(pausing(1000));
      const response = await chat(agent, "Hello", { stream: true });
      assert.equal(await read(response, network[fault]), WHOLE);
      const { receipt } = await agent.report(response);
      assert.deepEqual([receipt.proof, receipt.charge], ["online", "0.000021"]);
      assert.equal((await provider.calls()).length, 1);
    });
  }

  test("a proxy that drops sockets idle for 20 s sees none, while a model thinks", async (t) => {
    const { agent, network, provider } = await start(t, { idleMs: 20_000 });
    await provider.script(pausing(23_000));
    const response = await chat(agent, "Hello", { stream: true });
    const { connections } = network;
    assert.equal(await response.text(), WHOLE);
    await billedChat(agent);
    await agent.balance();
    assert.equal(network.connections, connections);
  });

  test("a call that has lost its agent is listed while the ARI reads on", async (t) => {
    const { agent, network, provider, ari } = await start(t);
    await provider.script(pausing(1000));
    const lost = await chat(agent, "Hello", { stream: true });
    network.down = true;
    network.cut();
    const list = async () => JSON.parse(await ari.command("calls", "list", "--json"));
    await eventually(async () => (await list())[0]?.reason);
    network.down = false;
    assert.equal((await agent.report(lost)).receipt.charge, "0.000021");
    assert.deepEqual(await listed(ari, "sent,stored"), []);
  });
});
