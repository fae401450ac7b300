// Python's official clients, and requests as Claude Code makes them, through `trusted-ari proxy`.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import { eventually, root, run, target } from "../../rigs/process.js";
import { assertBilled } from "../support/calls.js";
import { MODELS, startReasoningStack } from "../support/reasoning-provider.js";
import { startProxy } from "./command.js";

const stack = await startReasoningStack();
const proxy = await startProxy(stack, [], { ARI_PROXY_KEY: "unused" });
const baseURL = proxy.baseURL.replace(/\/v1$/, "");
after(() => proxy.stop("SIGTERM").finally(stack.stop));

async function assertAllBilled() {
  const receipts = await eventually(async () => {
    const settled = await stack.ari.usage();
    return settled.length === stack.seen.length && settled;
  });
  assertBilled(receipts, stack.seen);
}

test("Python's openai and anthropic finish tool loops, and pay what was used", async () => {
  const script = join(root, "wasm-tests/apps/clients.py");
  const args = [script, proxy.baseURL, MODELS.messages, MODELS.responses];
  const output = await run(join(target, "venv/bin/python"), args, { env: {} });
  assert.equal(output, `${"I heard: Rain, Rain\n".repeat(2)}Refused\n`.repeat(3));
  assert.equal(stack.seen.length, 18);
  await assertAllBilled();
});

/** The members and betas that Claude Code 2.1.357 sends for its default model. */
const cache_control = { type: "ephemeral" };
const input_schema = { $schema: "https://json-schema.org/draft/2020-12/schema", type: "object" };
const betas = `claude-code-20250219 interleaved-thinking-2025-05-14 context-management-2025-06-27
  per-turn-control-2026-07-01 mid-conversation-tool-changes-2026-07-01
  thinking-token-count-2026-05-13 advanced-tool-use-2025-11-20 effort-2025-11-24
  thinking-display-updates-2026-08-18 afk-mode-2026-01-31`.split(/\s+/);
const CLAUDE_CODE = {
  system: [
    { type: "text", text: "A header" },
    { type: "text", text: "You are an agent.", cache_control },
  ],
  tools: [
    { name: "weather", description: "Now", input_schema },
    { name: "placeholder", description: "Never", input_schema, defer_loading: true },
  ],
  metadata: { user_id: '{"device_id":"1"}' },
  max_tokens: 128_000,
  thinking: { type: "adaptive", display: "omitted" },
  context_management: { edits: [{ type: "clear_thinking_20251015", keep: "all" }] },
  output_config: { effort: "medium" },
};

for (const [model, credentials] of [
  ["claude-opus-5-6", { apiKey: "unused", authToken: null }],
  [MODELS.responses, { apiKey: null, authToken: "unused" }],
]) {
  test(`requests as Claude Code makes them work with ${model}`, async () => {
    const options = { baseURL, ...credentials, defaultQuery: { beta: "true" }, maxRetries: 0 };
    const api = new Anthropic(options).beta.messages;
    const environment = [{ type: "text", text: "# Environment", cache_control }];
    const messages = [
      { role: "user", content: [{ type: "text", text: "How is the weather?" }] },
      { role: "system", content: environment, output_config: { effort: "medium" } },
    ];
    const source = { type: "base64", media_type: "image/png", data: "AAAA" };
    const request = { model, messages, ...CLAUDE_CODE };
    let reply = await api.stream({ ...request, betas }).finalMessage();
    while (reply.stop_reason === "tool_use") {
      const result = { type: "tool_result", tool_use_id: reply.content.at(-1).id, cache_control };
      messages.push(
        { role: "assistant", content: reply.content },
        { role: "user", content: [{ ...result, content: [{ type: "image", source }] }] },
      );
      reply = await api.stream({ ...request, betas }).finalMessage();
    }
    assert.equal(reply.content.at(-1).text, "I heard: [image], [image]");
    assert.ok((await api.countTokens({ model, messages, betas })).input_tokens > 3000);
    await assertAllBilled();

    const { path, headers, body, usage } = stack.seen.at(-1);
    assert.deepEqual(
      [reply.usage.input_tokens, reply.usage.output_tokens],
      [usage.input, usage.output],
    );
    assert.doesNotMatch(JSON.stringify(headers), /unused/);
    if (model === MODELS.responses) return;
    assert.deepEqual([path, headers["anthropic-beta"]], ["/v1/messages?beta=true", betas.join()]);
    const added = { stream: true, service_tier: "standard_only" };
    assert.deepEqual(body, JSON.parse(JSON.stringify({ ...request, ...added })));
  });
}

test("Anthropic's client gets the models and the proxy's refusals in its own format", async (t) => {
  const fetch = t.mock.fn(globalThis.fetch);
  // The base URL as the proxy prints it, to which this client adds a second `/v1`.
  const client = (apiKey) =>
    new Anthropic({ baseURL: proxy.baseURL, apiKey, authToken: null, fetch });
  assert.equal((await client("unused").models.retrieve(MODELS.gemini)).type, "model");
  const request = {
    model: "claude-none",
    max_tokens: 9,
    messages: [{ role: "user", content: "Hi" }],
  };
  for (const [key, type, message] of [
    ["wrong", "authentication_error", /ARI_PROXY_KEY/],
    ["unused", "invalid_request_error", /no price for the model/],
  ]) {
    await assert.rejects(client(key).messages.create(request), { type, message });
  }
  assert.equal(fetch.mock.callCount(), 3);
});
