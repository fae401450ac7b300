// What a call costs that its provider fails.
import assert from "node:assert/strict";
import { after, afterEach, beforeEach, describe, test } from "node:test";
import { connect, verifyReceipt } from "trusted-ari";
import { startStack } from "../../rigs/stack.js";
import { chat, chatBody, delta, event, events, json, post } from "../support/calls.js";
import { assertAllClosed, dearCall, nanos, withSonnet } from "./support.js";

const stack = await startStack({
  config: `limits.unproven_calls = 1
[providers.acme]
host = "api.acme.example"
compatible_with = "openai"
tokens_per_second = 500
$UPSTREAM
prices.large = { input = "3.00", output = "15.00" }`,
  revise: withSonnet,
});
const { script } = stack.provider;
const agents = {
  joint: await connect({ ...stack.options, lane: "joint" }),
  handover: await connect({ ...stack.options, lane: "handover" }),
};
after(() => Promise.all(Object.values(agents).map((agent) => agent.close())).then(stack.stop));
beforeEach(stack.provider.reset);
afterEach(() => assertAllClosed(stack.ari));

const named = (data) => `event: ${data.type}\n${event(data)}`;

async function receiptOf(agent, response) {
  await response.text().catch(() => {});
  const { receipt, error } = await agent.report(response);
  assert.ifError(error);
  return receipt;
}

/** Asserts a forfeit whose output is what its stated time and rate allow, at $15 a million. */
function assertForfeit({ forfeit, usage, charge, hold }, cause) {
  assert.equal(forfeit.cause, cause);
  const output = Math.ceil((forfeit.elapsed_ms * forfeit.tokens_per_second) / 1000);
  assert.equal(usage.output ?? 0, output);
  const input = Object.values(usage).reduce((sum, count) => sum + count, 0) - output;
  assert.equal(nanos(charge), input * 3000 + output * 15_000);
  assert.ok(input < 2000 && nanos(charge) < nanos(hold) / 4, `${charge} of ${hold}`);
}

for (const [lane, agent] of Object.entries(agents)) {
  describe(`on the ${lane} lane`, () => {
    test("an overloaded error after message_start costs a forfeit, at once", async () => {
      const usage = { input_tokens: 9, output_tokens: 1 };
      const error = { type: "overloaded_error", message: "Overloaded" };
      const pieces = [
        named({ type: "message_start", message: { usage } }),
        named({ type: "error", error }),
      ];
      await script(events(pieces));
      const response = await dearCall(agent, { stream: true });
      assert.equal(await response.text(), pieces.join(""));
      const receipt = await receiptOf(agent, response);
      assertForfeit(receipt, "error_event");
      assert.ok(await verifyReceipt(receipt));
    });

    test("an error in a model's words is no error", async () => {
      const words = `\n\nevent: error\ndata: {"error":{"code":500}}\n\n`;
      const usage = { prompt_tokens: 100, completion_tokens: 10 };
      await script(events([delta(words), event({ choices: [], usage }), "data: [DONE]\n\n"]));
      const receipt = await receiptOf(agent, await chat(agent, "Hi", { stream: true }));
      assert.deepEqual([receipt.charge, receipt.forfeit], ["0.000021", undefined]);
    });

    test("a 429 whose body is reset is free", async () => {
      await script({ status: 429, pieces: ['{"error":', "{}}"], keep: 1, ending: "reset" });
      const receipt = await receiptOf(agent, await dearCall(agent));
      assert.deepEqual([receipt.status, receipt.charge], [429, "0"]);
    });

    test("a status that carries no result is free", async () => {
      for (const status of [301, 307, 405, 415, 451]) {
        await script({ status, headers: [["location", "/elsewhere"]], pieces: ["<p>No</p>"] });
        const receipt = await receiptOf(agent, await dearCall(agent));
        assert.deepEqual([receipt.status, receipt.charge], [status, "0"]);
      }
    });
  });
}

const agent = agents.handover;

test("a stream that is reset before any header is released", async () => {
  const before = await agent.balance();
  await script({ ending: "abort" });
  await assert.rejects(dearCall(agent), { message: /INTERNAL_ERROR/, sent: true });
  await agent.settled();
  assert.equal(await agent.balance(), before);
});

test("a stream that is reset half way costs a forfeit", async () => {
  await script({ keep: 3, ending: "reset" });
  assertForfeit(await receiptOf(agent, await dearCall(agent, { stream: true })), "reset");
});

test("a compatible host's 400 for the operator's bad key costs no more than a forfeit", async () => {
  await script(json({ error: "Incorrect API key provided" }, { status: 400 }));
  const body = chatBody("Hello", { model: "large", max_completion_tokens: 64_000 });
  const response = await post(agent, "https://api.acme.example/v1/chat/completions", body);
  assertForfeit(await receiptOf(agent, response), "error_status");
});

test("an operator can refund a forfeit", async () => {
  const before = await agent.balance();
  await script({ keep: 3, ending: "reset" });
  const { id } = await receiptOf(agent, await dearCall(agent, { stream: true }));
  assert.notEqual(await agent.balance(), before);
  await stack.ari.command("calls", "refund", id);
  assert.equal(await agent.balance(), before);
});
