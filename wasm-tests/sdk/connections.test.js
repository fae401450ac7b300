// How calls find a connection, and what happens when a provider is not the usual kind.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat } from "../support/calls.js";
import { startRelay } from "../support/relay.js";

/** Runs a test with a stack of its own. */
function scenario(name, setup, body) {
  test(name, async (t) => {
    const stack = await startStack(setup);
    try {
      await body(t, stack);
    } finally {
      t.after(stack.stop);
    }
  });
}

scenario("joint calls share a bounded number of sockets", {}, async (t, stack) => {
  const relay = await startRelay(t, stack.ari.url);
  const agent = await stack.connect(t, { url: relay.url, maxSockets: 3, lane: "joint" });
  const prompts = Array.from({ length: 12 }, (_, i) => `Prompt ${i}.`);
  const replies = await Promise.all(prompts.map(async (p) => (await chat(agent, p)).text()));
  assert.ok(replies.every((reply, i) => reply.includes(prompts[i])));
  assert.equal((await agent.settled()).length, 12);
  assert.deepEqual([await stack.provider.connections(), relay.peak], [2, 3]);

  // Another provider takes the place of an idle connection.
  assert.ok((await agent.call("slack.post_message", { channel: "C1", text: "Hi" })).ok);
  assert.equal(relay.peak, 3);
});

scenario(
  "at the ARI's limit on connections, calls wait for those that are open",
  { config: "[limits]\nconnections_per_key = 2" },
  async (t, stack) => {
    const agent = await stack.connect(t);
    await Promise.all([billedChat(agent), billedChat(agent), billedChat(agent)]);
    assert.equal(await stack.provider.connections(), 1);
  },
);

scenario(
  "a stream that the provider refused is sent again, and paid once",
  {},
  async (t, stack) => {
    const agent = await stack.connect(t, { key: await stack.ari.createKey("1") });
    await stack.provider.script({ ending: "refuse" });
    const { receipt } = await billedChat(agent);
    assert.deepEqual(await agent.settled(), [receipt]);
    assert.equal(Math.round((await agent.balance()) * 1e9), Math.round((1 - receipt.charge) * 1e9));
  },
);

scenario(
  "without HTTP/2, short calls turn to the joint lane and long ones are handed over",
  { provider: { http2: false } },
  async (t, stack) => {
    const agent = await stack.connect(t);
    const lanes = [];
    for (const prompt of ["First", "Short", "Long ".repeat(20_000), "Short"]) {
      lanes.push((await billedChat(agent, prompt)).lane);
    }
    assert.deepEqual(lanes, ["handover", "joint", "handover", "joint"]);
    assert.equal(await stack.provider.connections(), 3);
  },
);

scenario(
  "where hand-over is impossible, only lane auto falls back",
  { provider: { headerTableSize: 16 } },
  async (t, stack) => {
    const insistent = await stack.connect(t, { lane: "handover" });
    await assert.rejects(chat(insistent), { code: "handover_unavailable", sent: false });
    const agent = await stack.connect(t);
    assert.equal((await billedChat(agent)).lane, "joint");
    await assert.rejects(chat(agent, "x".repeat(100_000)), {
      code: "too_large",
      message: /hand-over fails at this provider/,
    });
  },
);

scenario(
  "a client certificate goes to the provider that it is for",
  { provider: { clientAuth: "required" } },
  async (t, stack) => {
    const { chainPem: certificate, keyPem: key } = stack.provider.client;
    const agent = await stack.connect(t, { clientCertificates: { openai: { certificate, key } } });
    await billedChat(agent);
    assert.equal((await stack.provider.calls())[0].clientCertificate, true);
    await assert.rejects(agent.warm("anthropic"), /certificate/);
  },
);

scenario(
  "an ARI's idle close is mended unseen",
  { config: "[timeouts]\nidle = 1" },
  async (t, stack) => {
    const agent = await stack.connect(t);
    await billedChat(agent);
    await new Promise((resolve) => setTimeout(resolve, 2500));
    await billedChat(agent);
    assert.ok(Number(await agent.balance()) > 0);
    assert.equal(await stack.provider.connections(), 2);
  },
);

scenario("a provider that is down is named as such", {}, async (t, stack) => {
  const agent = await stack.connect(t);
  await stack.provider.stop();
  await assert.rejects(chat(agent), { code: "provider_unreachable", sent: false });
});
