// `trusted-ari mcp`, under the official MCP client.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, test } from "node:test";
import { Client, InMemoryTransport } from "@modelcontextprotocol/client";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { createToolServer } from "../../agent-wasm/dist/cli/mcp/tools.js";
import { built, eventually, root, run } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { assertCutOff, corruptTables, startRelay } from "../support/relay.js";
import { settings, trustedAri } from "./command.js";
import { startMcp } from "./mcp-client.js";

const HOST = "shop.example.com";
const sample = join(root, "examples/templates/checkout.toml");
const stack = await startStack({
  config: `[providers.shop]
host = "${HOST}"
templates = [${JSON.stringify(sample)}]
$UPSTREAM
fields = { store = { value = "north" }, coupon = { value = "WINTER50" } }
prices."shop.checkout" = { call = "0.01" }`,
});
after(stack.stop);

const checked = await run(built("ari-server"), ["templates", "check", sample, "--host", HOST]);
const digest = checked.match(/[0-9a-f]{64}/g).at(-1);
const order = { buyer: 'Zoë "Z" Lee', addr: "12 Harbour Lane", item: "SKU-0042" };

async function startClient(t, more, options, url = stack.ari.url) {
  const client = await startMcp({ ...stack, options: { ...stack.options, url } }, more, options);
  t.after(() => client.close());
  return client;
}

test("a client lists the agent's fields, corrects an argument, and is billed once", async (t) => {
  const client = await startClient(t, ["--trust-template", digest, "--host", `shop=${HOST}`]);
  const call = (fields) => client.callTool({ name: "shop_checkout", arguments: fields });

  const { tools } = await client.listTools();
  const { inputSchema, description } = tools.find(({ name }) => name === "shop_checkout");
  assert.deepEqual(Object.keys(inputSchema.properties).sort(), ["addr", "buyer", "item"]);
  const { buyer } = inputSchema.properties;
  assert.deepEqual([buyer["x-kind"], buyer.maxLength], ["json_string", 64]);
  assert.match(description, /\$0\.01/);

  for (const [change, cause] of [
    [{ buyer: "é".repeat(40) }, /buyer.*64/],
    [{ buyer: 7 }, /buyer/],
    [{ addr: undefined }, /addr/],
    [{ coupon: "FREE" }, /coupon/],
  ]) {
    const { isError, content } = await call({ ...order, ...change });
    assert.equal(isError, true);
    assert.match(content[0].text, cause);
    assert.match(content[0].text, /Nothing was sent or charged. Correct/);
  }
  assert.deepEqual(await stack.provider.calls(), []);

  const { isError, content } = await call(order);
  assert.deepEqual([isError, JSON.parse(content[0].text).discounted], [false, true]);
  const [seen] = await stack.provider.calls();
  assert.deepEqual(JSON.parse(seen.body), { ...order, coupon: "WINTER50" });
  const receipt = await eventually(async () => (await stack.ari.usage())[0]);
  assert.equal(Number(receipt.charge), 0.01);

  await stack.provider.script({ status: 409, pieces: ['{"error":"Out of stock"}'] });
  const refused = await call(order);
  assert.deepEqual(
    [refused.isError, /409.*Out of stock/.test(refused.content[0].text)],
    [true, true],
  );
});

test("a client of the current revision is not offered a template that nobody pinned", async (t) => {
  const client = await startClient(t, [], { versionNegotiation: { mode: { pin: "2026-07-28" } } });
  const names = (await client.listTools()).tools.map(({ name }) => name);
  assert.deepEqual(names, ["slack_post_message"]);
  await assert.rejects(client.callTool({ name: "shop_checkout", arguments: order }), /no tool/);
  const message = { name: "slack_post_message", arguments: { channel: "general", text: "Hi" } };
  assert.equal(JSON.parse((await client.callTool(message)).content[0].text).ok, true);
});

test("a model is told to try again after an outage, and not after a refusal", async (t) => {
  const tool = { name: "fail", description: "", prices: {}, inputSchema: { type: "object" } };
  const call = (_, { code }) => Promise.reject(new AriError(code, "no"));
  const [near, far] = InMemoryTransport.createLinkedPair();
  await createToolServer({ catalog: { tools: [tool] }, call }).connect(far);
  const client = new Client({ name: "test", version: "0" });
  await client.connect(near);
  t.after(() => client.close());
  const advice = async (code) =>
    (await client.callTool({ name: "fail", arguments: { code } })).content[0].text;
  assert.match(await advice("unavailable"), /safe to try again/);
  assert.match(await advice("forbidden"), /will not help/);
});

test("after a failed check a model is told not to retry, and a retry reaches no socket", async (t) => {
  const relay = await startRelay(t, stack.ari.url, corruptTables());
  const client = await startClient(t, [], {}, relay.url);
  const message = { name: "slack_post_message", arguments: { channel: "general", text: "Hi" } };
  for (let attempt = 0; attempt < 2; attempt++) {
    const { isError, content } = await client.callTool(message);
    assert.equal(isError, true);
    assert.match(content[0].text, /\(tampered\)\. Nothing was sent\. Do not retry/);
  }
  await assertCutOff(relay, 2);
});

test("a call is finished and proven after its client has closed, and killed the command", async (t) => {
  const client = await startClient(t, []);
  await stack.provider.reset();
  const before = (await stack.ari.usage()).length;
  // The client waits 2 s for the command to end, and 2 s more after SIGTERM.
  await stack.provider.script({ delayMs: 5000 });
  const message = { name: "slack_post_message", arguments: { channel: "general", text: "Bye" } };
  const cutOff = assert.rejects(client.callTool(message), /closed/i);
  await eventually(async () => (await stack.provider.calls()).length > 0);
  await client.close();

  const { proof, charge } = await eventually(async () => (await stack.ari.usage())[before]);
  assert.deepEqual([proof, charge], ["online", "0.0001"]);
  await cutOff;
});

test("the command's exit status is its server's", async () => {
  const { args, env } = settings(stack);
  assert.equal((await trustedAri(["mcp", ...args], { env })).status, 0);
  const unset = await trustedAri(["mcp"]);
  assert.deepEqual([unset.status, /set ARI_URL/.test(unset.stderr)], [2, true]);
});
