// The official SDKs through `agent.fetch`, on both lanes and under both proofs.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { verifyReceipt } from "trusted-ari";
import { startStack } from "../../rigs/stack.js";
import { assertBilled, billedChat, json } from "../support/calls.js";
import { CLIENTS } from "../support/clients.js";

const stack = await startStack();
after(stack.stop);
beforeEach(stack.provider.reset);

for (const lane of ["joint", "handover"]) {
  for (const [name, makeClient] of Object.entries(CLIENTS)) {
    test(`${name} calls a tool and takes its result, plain and streamed, on the ${lane} lane`, async (t) => {
      const agent = await stack.connect(t, { lane });
      const client = makeClient(agent.fetch);
      for (const stream of [false, true]) {
        const question = client.user("The weather?");
        const { tool, turn } = await client.ask([question], { stream, tools: true });
        assert.equal(tool.name, "weather");
        assert.equal(typeof tool.args.city, "string");
        const turns = [question, turn, client.result(tool, "Sunny, 21 °C")];
        assert.match((await client.ask(turns, { stream })).text, /The tool said: .*Sunny, 21 °C/);
      }

      const [receipts, calls] = [await agent.settled(), await stack.provider.calls()];
      assert.equal(calls.length, 4);
      assertBilled(receipts, calls);
      assert.ok(
        receipts.every((r) => r.provider === name && r.lane === lane && r.proof === "online"),
      );
      assert.equal(new Set(calls.map((call) => call.connection)).size, 1);
      assert.ok(!JSON.stringify(calls.map((call) => call.headers)).includes("unused"));
    });
  }
}

test("openai's Responses and embeddings work, and nothing is stored", async (t) => {
  const agent = await stack.connect(t);
  const openai = new OpenAI({ apiKey: "unused", fetch: agent.fetch });
  const request = { model: "gpt-4o-mini", input: "Hello" };
  assert.match((await openai.responses.create(request)).output_text, /You said: Hello/);
  const streamed = await openai.responses.stream(request).finalResponse();
  assert.match(streamed.output[0].content[0].text, /You said: Hello/);
  const { data } = await openai.embeddings.create({ model: "text-embedding-3-small", input: "Hi" });
  assert.ok(data[0].embedding.length > 0);

  const calls = await stack.provider.calls();
  assert.deepEqual([calls[0].json.store, calls[1].json.store], [false, false]);
  assert.deepEqual(
    (await agent.settled()).map((receipt) => receipt.usage.input),
    calls.map((call) => call.usage.input),
  );
});

test("a system message among the turns arrives with its beta, as Claude Code sends it", async (t) => {
  const agent = await stack.connect(t);
  const anthropic = new Anthropic({ apiKey: "unused", fetch: agent.fetch });
  const messages = [
    { role: "user", content: "Hello" },
    { role: "system", content: "Be brief.", output_config: { effort: "low" } },
  ];
  const ask = (betas) =>
    anthropic.beta.messages.create({ model: "claude-haiku-4-5", max_tokens: 50, messages, betas });
  const { content } = await ask(["claude-code-20250219", "per-turn-control-2026-07-01"]);
  assert.match(content[0].text, /You said: Hello/);
  const calls = await stack.provider.calls();
  assert.deepEqual(calls[0].json.messages, messages);
  assertBilled(await agent.settled(), calls);
  await assert.rejects(ask(["claude-code-20250219"]), /messages.1.output_config: Extra inputs/);
});

test("a provider's error reaches the SDK as the provider's own, and costs nothing", async (t) => {
  const agent = await stack.connect(t);
  await stack.provider.script(json({ error: { message: "Slow down" } }, { status: 429 }));
  const client = CLIENTS.openai(agent.fetch);
  await assert.rejects(client.ask([client.user("Hello")], {}), OpenAI.RateLimitError);
  const [{ status, charge }] = await agent.settled();
  assert.deepEqual({ status, charge }, { status: 429, charge: "0" });
});

for (const [lane, name] of [
  ["joint", "openai"],
  ["handover", "anthropic"],
  ["handover", "gemini"],
]) {
  test(`${name} settles by plonky2 on the ${lane} lane`, async (t) => {
    const agent = await stack.connect(t, { lane, proof: "plonky2" });
    const client = CLIENTS[name](agent.fetch);
    const { text } = await client.ask([client.user("Hello")], { stream: name === "anthropic" });
    assert.match(text, /You said: Hello/);
    const receipts = await agent.settled();
    assertBilled(receipts, await stack.provider.calls());
    assert.equal(receipts[0].proof, "plonky2");
  });
}

test("plonky2 proofs queue behind the calls, settle in order, and verify offline", async (t) => {
  const reported = [];
  const agent = await stack.connect(t, { proof: "plonky2", onReport: (r) => reported.push(r.id) });
  const client = CLIENTS.openai(agent.fetch);
  for (const text of ["One", "Two, longer"]) await client.ask([client.user(text)], {});
  assert.deepEqual(reported, []);
  const receipts = await agent.settled();
  assertBilled(receipts, await stack.provider.calls());
  assert.deepEqual(
    reported,
    receipts.map((receipt) => receipt.id),
  );

  const signer = agent.catalog.receiptKey;
  assert.equal((await verifyReceipt(receipts[0], { signer })).proofChecked, true);
  const plonky2 = { ...receipts[0].plonky2, proof: receipts[1].plonky2.proof };
  await assert.rejects(verifyReceipt({ ...receipts[0], plonky2 }), { code: "tampered" });
});

test("a receipt verifies only as it was signed, and under its signer", async (t) => {
  const agent = await stack.connect(t);
  const { receipt } = await billedChat(agent);
  const signer = agent.catalog.receiptKey;
  assert.deepEqual(await verifyReceipt(JSON.stringify(receipt), { signer }), {
    receipt,
    signer,
    proofChecked: false,
  });
  await assert.rejects(verifyReceipt({ ...receipt, charge: "0" }), { code: "tampered" });
  await assert.rejects(verifyReceipt(receipt, { signer: "11".repeat(32) }), /another key/);
  await assert.rejects(verifyReceipt("{}"), { code: "invalid_request" });
});
