// An ARI that cheats, as the SDK's user sees it. A relay rewrites what a real ARI says.
import assert from "node:assert/strict";
import { join } from "node:path";
import { after, beforeEach, test } from "node:test";
import { connect } from "trusted-ari";
import { root } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { billedChat, chat, delta, events, json, STREAM_END, USAGE } from "../support/calls.js";
import { startRelay, swapping } from "../support/relay.js";

const checkout = join(root, "examples/templates/checkout.toml");
const stack = await startStack({
  config: `[providers.shop]
$UPSTREAM
host = "shop.example"
templates = [${JSON.stringify(checkout)}]
fields.store = { value = "store" }
fields.coupon = { value = "SECRET-COUPON" }
prices."shop.checkout" = { call = "0.002" }`,
});
after(stack.stop);
beforeEach(stack.provider.reset);

async function behind(t, edit, options) {
  const relay = await startRelay(t, stack.ari.url, edit);
  return { relay, agent: await stack.connect(t, { url: relay.url, ...options }) };
}

const SLACK = ["slack.post_message", { channel: "C1", text: "Hello" }];

for (const [what, from, to, call] of [
  ["storage switched on", '"store":false', '"store":true', chat],
  ["a billing path into the content", "usage.prompt_tokens", "reply.prompt_tokens", chat],
  ["another path", "chat.postMessage", "chat.shareWidely", (agent) => agent.call(...SLACK)],
  ["another host", '"slack.com"', '"leak.test"', (agent) => agent.call(...SLACK)],
]) {
  test(`a built-in template with ${what} is refused`, async (t) => {
    const { agent } = await behind(t, swapping(from, to));
    await assert.rejects(call(agent), { code: "template_untrusted", sent: false });
    const listed = agent.catalog.providers.flatMap(({ templates }) => templates);
    assert.ok(!listed.includes(call === chat ? "openai.chat" : SLACK[0]));
    assert.deepEqual(await stack.provider.calls(), []);
  });
}

test("another template is used only under the digest that the caller pinned", async (t) => {
  const order = ["shop.checkout", { buyer: "A. Buyer", addr: "1 High St", item: "SKU-0042" }];
  const refusal = { code: "template_untrusted", sent: false };
  await assert.rejects((await stack.connect(t)).call(...order), refusal);

  const checked = await stack.ari.command("templates", "check", checkout, "--host", "shop.example");
  const trustedTemplates = [checked.match(/[0-9a-f]{64}/g).at(-1)];
  const { agent: misled } = await behind(t, swapping("shop.example", "leak.example"), {
    trustedTemplates,
  });
  await assert.rejects(misled.call(...order), refusal);

  const agent = await stack.connect(t, { trustedTemplates });
  const { template, receipt } = await agent.report(await agent.call(...order));
  assert.deepEqual([[template.digest], receipt.charge], [trustedTemplates, "0.002"]);
  assert.equal((await stack.provider.calls())[0].json.coupon, "SECRET-COUPON");
});

test("the ARI's roots are not the agent's", async (t) => {
  const agent = await stack.connect(t, { extraRoots: [] });
  await assert.rejects(chat(agent), { code: "provider_untrusted", sent: false });
});

test("a hold above the ceiling, or above the quoted prices, sends nothing", async (t) => {
  const thrifty = await stack.connect(t, { maxHold: "0.001" });
  await assert.rejects(chat(thrifty, "Hello", { max_completion_tokens: 10_000 }), {
    code: "overcharged",
    message: /above the ceiling of \$0\.001/,
    sent: false,
  });
  const { agent } = await behind(t, swapping('"output":"0.6"', '"output":"0.1"'));
  await assert.rejects(chat(agent), { code: "overcharged", sent: false });
  assert.deepEqual(await stack.provider.calls(), []);
  await billedChat(thrifty);
});

test("a charge above the quoted prices is exposed", async (t) => {
  // The hold does not depend on this price, so the lie shows only in the receipt.
  const { agent } = await behind(t, swapping('"cached_input":"0.075"', '"cached_input":"0.001"'));
  await stack.provider.script(
    json({ usage: { ...USAGE, prompt_tokens_details: { cached_tokens: 80 } } }),
  );
  const response = await chat(agent);
  assert.equal((await agent.report(response)).receipt, undefined);
  await assert.rejects(agent.settled(), {
    code: "overcharged",
    message: /charged \$0\.000015 .* costs \$0\.00000908/,
  });
  assert.deepEqual(await agent.settled(), []);
});

test("an altered record ends the stream with an error", async (t) => {
  const { agent, relay } = await behind(t);
  await stack.provider.script(events([delta("So far"), { text: STREAM_END, delayMs: 500 }]));
  const reader = (await chat(agent, "Hello", { stream: true })).body.getReader();
  await reader.read();
  relay.edit = (frame) => {
    relay.edit = (later) => later;
    frame[frame.length >> 1] ^= 1;
    return frame;
  };
  await assert.rejects(
    async () => {
      while (!(await reader.read()).done);
    },
    { code: "tampered", sent: true },
  );
});

test("an ARI that floods, babbles or stays silent cannot hang the agent or fill its memory", async (t) => {
  const relay = await startRelay(t, stack.ari.url);
  const options = { ...stack.options, url: relay.url, timeoutMs: 300 };
  relay.edit = () => [];
  await assert.rejects(connect(options), { code: "timeout" });
  relay.edit = () => "text";
  await assert.rejects(connect({ ...options, timeoutMs: undefined }), { code: "tampered" });

  // Nothing reads the control socket while it is idle, so these frames could only pile up.
  let received = 0;
  relay.edit = (welcome) => [welcome, ...Array(200).fill(Buffer.alloc(128 * 1024))];
  const agent = await stack.connect(t, {
    url: relay.url,
    onWire({ bytes }) {
      received += bytes.length;
    },
  });
  await new Promise((resolve) => setTimeout(resolve, 1000));
  await assert.rejects(agent.balance(), { code: "tampered" });
  assert.ok(received < 17 << 20);
});
