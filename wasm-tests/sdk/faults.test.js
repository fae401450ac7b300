// Replies of the kinds that break gateways, as the caller sees them.
import assert from "node:assert/strict";
import { after, beforeEach, describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import OpenAI from "openai";
import { connect } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import {
  billedChat,
  chat,
  chatBody,
  delta,
  event,
  events,
  json,
  post,
  STREAM_END,
  USAGE,
} from "../support/calls.js";
import { startRelay } from "../support/relay.js";

const stack = await startStack({
  provider: { maxRecord: 4096, certificate: { chainBytes: 12_000 } },
});
const { script, calls, reset } = stack.provider;
const agents = {
  joint: await connect({ ...stack.options, lane: "joint" }),
  handover: await connect({ ...stack.options, lane: "handover" }),
};
after(() => Promise.all(Object.values(agents).map((agent) => agent.close())).then(stack.stop));
beforeEach(reset);

const STREAM = { stream: true };

async function receiptOf(agent, response) {
  const { receipt, error } = await agent.report(response);
  assert.ifError(error);
  return receipt;
}

describe("token classes", () => {
  const agent = agents.handover;
  async function billed(url, body, reply) {
    await script(reply);
    return receiptOf(agent, await post(agent, url, body));
  }
  const claude = (reply, more) =>
    billed(
      "https://api.anthropic.com/v1/messages",
      { model: "claude-haiku-4-5", max_tokens: 999, messages: chatBody().messages, ...more },
      reply,
    );

  test("cache writes are charged once", async () => {
    const usage = { input_tokens: 3, cache_creation_input_tokens: 12_304, output_tokens: 550 };
    assert.equal((await claude(json({ content: [], usage }))).charge, "0.018133");
  });

  test("a stream costs what the plain reply does", async () => {
    const usage = { input_tokens: 4, cache_read_input_tokens: 2455, output_tokens: 23 };
    const stream = [
      event({ type: "message_start", message: { usage: { input_tokens: 1, output_tokens: 1 } } }),
      event({ type: "message_delta", usage }),
      event({ type: "message_stop" }),
    ];
    assert.equal((await claude(json({ content: [], usage }))).charge, "0.0003645");
    assert.equal((await claude(events(stream), STREAM)).charge, "0.0003645");
  });

  test("thoughts are output", async () => {
    const receipt = await billed(
      "https://generativelanguage.googleapis.com/v1beta/models/gemini-2.5-flash:generateContent",
      { contents: [{ parts: [{ text: "Hello" }] }] },
      json({
        usageMetadata: {
          promptTokenCount: 8,
          candidatesTokenCount: 1,
          thoughtsTokenCount: 98,
          totalTokenCount: 107,
        },
      }),
    );
    assert.equal(receipt.usage.output, 99);
  });

  test("cached tokens are part of the prompt", async () => {
    const usage = { ...USAGE, prompt_tokens: 1000, prompt_tokens_details: { cached_tokens: 800 } };
    await script(json({ usage }));
    const receipt = await receiptOf(agent, await chat(agent));
    assert.deepEqual([receipt.usage.input, receipt.usage.cached_input], [200, 800]);
    assert.equal(receipt.charge, "0.000096");
  });
});

for (const [lane, agent] of Object.entries(agents)) {
  describe(`on the ${lane} lane`, () => {
    const { completions } = new OpenAI({ apiKey: "unused", fetch: agent.fetch, maxRetries: 0 })
      .chat;
    const slowStream = () => events([delta("one"), { text: STREAM_END, delayMs: 300 }]);

    test("a stream that its caller cancels or aborts still settles", async () => {
      await script(slowStream());
      const cancelled = await chat(agent, "Hello", STREAM);
      for await (const _ of cancelled.body) break;
      assert.equal((await receiptOf(agent, cancelled)).charge, "0.000021");

      await script(slowStream());
      const stop = new AbortController();
      const aborted = await chat(agent, "Hello", STREAM, { signal: stop.signal });
      const reader = aborted.body.getReader();
      await reader.read();
      stop.abort();
      await assert.rejects(reader.read(), { name: "AbortError" });
      assert.equal((await receiptOf(agent, aborted)).charge, "0.000021");
    });

    test("a stream shows usage only to a caller that asked, and is billed from it either way", async () => {
      for (const asked of [false, true]) {
        const more = asked ? { stream_options: { include_usage: true } } : {};
        const chunks = [];
        for await (const chunk of await completions.create(
          chatBody("Hi", { ...STREAM, ...more }),
        )) {
          chunks.push(chunk);
        }
        assert.equal(chunks.at(-1).choices.length, asked ? 0 : 1);
        assert.equal("usage" in chunks[0], asked);
        const { usage } = (await agent.settled()).at(-1);
        assert.equal(usage.output, (await calls()).at(-1).usage.output);
      }
    });

    test("an error after a 200 reaches the caller, and the call costs a forfeit", async () => {
      await script(events([delta("So far"), event({ error: { message: "Overloaded" } })]));
      const { data, response } = await completions.create(chatBody("Hi", STREAM)).withResponse();
      let text = "";
      await assert.rejects(async () => {
        for await (const chunk of data) text += chunk.choices[0].delta.content;
      }, /Overloaded/);
      assert.equal(text, "So far");
      assert.equal((await receiptOf(agent, response)).forfeit.cause, "error_event");
    });

    test("leading comments and blank lines are delivered and billed as usual", async () => {
      await script(events([": keep-alive\n\n", delta("Hi"), STREAM_END]));
      const stream = await chat(agent, "Hello", STREAM);
      assert.equal(await stream.text(), `: keep-alive\n\n${delta("Hi")}data: [DONE]\n\n`);
      await script(json({}, { pieces: ["\n\n", "\n", JSON.stringify({ usage: USAGE })] }));
      const plain = await chat(agent);
      assert.deepEqual(await plain.json(), { usage: USAGE });
      for (const response of [stream, plain]) {
        assert.equal((await receiptOf(agent, response)).charge, "0.000021");
      }
    });

    test("identity is asked for, and a reply compressed all the same is delivered", async () => {
      const base64 = gzipSync(JSON.stringify({ usage: USAGE })).toString("base64");
      await script({ headers: [["content-encoding", "gzip"]], pieces: [{ base64 }] });
      const response = await chat(agent, "Hello", {}, { headers: { "Accept-Encoding": "gzip" } });
      assert.deepEqual(await response.json(), { usage: USAGE });
      assert.equal(new Map((await calls())[0].headers).get("accept-encoding"), "identity");
      assert.equal((await agent.report(response)).error.code, "unproven");
    });

    test("a reply of 10 MB streams whole, and its proof is as small as any", async () => {
      const text = delta("x".repeat(10_000));
      await script(events([{ text, repeat: 1000 }, STREAM_END]));
      const response = await chat(agent, "Hello", STREAM);
      let length = 0;
      for await (const chunk of response.body) length += chunk.length;
      assert.equal(length, text.length * 1000 + "data: [DONE]\n\n".length);
      const { receipt, bytes } = await agent.report(response);
      assert.equal(receipt.charge, "0.000021");
      assert.ok(bytes.sent < 1e6);
    });

    test("after an idle close the next call reconnects by itself", async (t) => {
      const relay = await startRelay(t, stack.ari.url);
      const agent = await stack.connect(t, { url: relay.url, lane });
      await billedChat(agent);
      // A request that crosses the close counts as sent, so wait until only the control socket is left.
      await eventually(() => stack.provider.closeIdle().then(() => relay.open() === 1));
      await billedChat(agent);
      const [first, second, third] = await calls();
      assert.notEqual(first.connection, second.connection);
      assert.equal(third, undefined);
    });

    test("a request that may have been sent is not sent again", async () => {
      await script({ ending: "hangUp" });
      await assert.rejects(chat(agent), { name: "AriError", code: "connection_lost", sent: true });
      await agent.settled();
      assert.equal((await calls()).length, 1);
    });

    test("a cut reply gives what arrived and then an error, never a short success", async () => {
      await script(events([delta("So far"), { text: "data: ", delayMs: 100 }], { ending: "cut" }));
      const response = await chat(agent, "Hello", STREAM);
      // A caller that reads late must lose nothing either.
      assert.equal((await agent.report(response)).error.code, "unproven");
      const reader = response.body.getReader();
      assert.equal(new TextDecoder().decode((await reader.read()).value), delta("So far"));
      await assert.rejects(reader.read(), { code: "connection_lost", sent: true });
    });
  });
}

test("with credit for one call, the second of two is refused unsent", async (t) => {
  const { hold } = await billedChat(agents.handover);
  await reset();
  const agent = await stack.connect(t, { key: await stack.ari.createKey(hold) });
  await script({ delayMs: 2000 });
  const outcomes = await Promise.allSettled([chat(agent), chat(agent)]);
  const refusals = outcomes.flatMap(({ reason }) => (reason ? [[reason.code, reason.sent]] : []));
  assert.deepEqual(refusals, [["insufficient_credit", false]]);
  assert.equal((await calls()).length, 1);
});
