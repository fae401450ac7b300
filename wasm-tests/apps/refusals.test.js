// What the official clients show when the agent refuses, and how a compatible host is named.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createOpenAI } from "@ai-sdk/openai";
import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import { ChatAnthropic } from "@langchain/anthropic";
import { ChatOpenAI } from "@langchain/openai";
import { generateText } from "ai";
import OpenAI from "openai";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { withErrorResponses } from "../../agent-wasm/dist/models/endpoints/error-response.js";
import { assertBilled, chat } from "../support/calls.js";
import "../support/no-tracing.js";
import { startStack } from "../../rigs/stack.js";
import { CLAUDE, GEMINI, GPT, HELLO, URLS } from "./scripted.js";

const price = `prices.llama = { input = "0.05", output = "0.08" }`;
const stack = await startStack({
  config: `[providers.groq]\n$UPSTREAM\n${price}
[providers.acme]\n$UPSTREAM\n${price}
host = "api.acme.example"\ncompatible_with = "openai"\npath_prefix = "/api/v2"`,
});
after(stack.stop);

/** Each client asks `model` through `fetch`, with its retries on. */
const apiKey = "unused";
const CLIENTS = [
  (fetch, model) =>
    new OpenAI({ apiKey, fetch }).chat.completions.create({ model, messages: HELLO }),
  (fetch, model) => new OpenAI({ apiKey, fetch }).responses.create({ model, input: "Hello" }),
  (fetch, model) =>
    new Anthropic({ apiKey, fetch }).messages.create({ model, messages: HELLO, max_tokens: 99 }),
  (fetch, model) =>
    generateText({ model: createOpenAI({ apiKey, fetch })(model), prompt: "Hello" }),
  (fetch, model) => new ChatOpenAI({ model, apiKey, configuration: { fetch } }).invoke("Hello"),
  (fetch, model) => new ChatAnthropic({ model, apiKey, clientOptions: { fetch } }).invoke("Hello"),
];

async function assertRefusedOnce(t, agent, ask, model, status, message) {
  const fetch = t.mock.fn(agent.fetch);
  const error = await ask(fetch, model).then(assert.fail, (thrown) => thrown);
  assert.match(error.message, message);
  assert.deepEqual([error.status ?? error.statusCode, fetch.mock.callCount()], [status, 1]);
}

test("a client without credit, or with an unpriced model, gets the cause at once", async (t) => {
  const key = await stack.ari.createKey("0.000001");
  const agent = await stack.connect(t, { key, refusals: "response" });
  for (const ask of CLIENTS) {
    await assertRefusedOnce(t, agent, ask, GPT, 402, /not enough credit.*hold/);
    await assertRefusedOnce(t, agent, ask, "gpt-9", 400, /no price for the model `gpt-9`/);
    await assertRefusedOnce(t, agent, ask, `${CLAUDE}x`, 400, /no price for the model `claude/);
  }
  const google = (fetch, model) =>
    new GoogleGenAI({ apiKey, httpOptions: { fetch } }).models.generateContent({
      model,
      contents: "Hi",
    });
  await assertRefusedOnce(t, agent, google, `${GEMINI}x`, 400, /no price/);
  assert.deepEqual(await stack.provider.calls(), []);
});

test("by default a refusal still rejects", async (t) => {
  const agent = await stack.connect(t);
  await assert.rejects(chat(agent, "Hello", { model: "gpt-9" }), AriError);
  await assert.rejects(stack.connect(t, { refusals: "responses" }), /refusals must be one of/);
});

test("only what sent nothing becomes a response, and only what may pass invites a retry", async () => {
  const outcome = (error, api = "chat") =>
    withErrorResponses(() => Promise.reject(error))(URLS[api]);
  for (const error of [
    new AriError("connection_lost", "Lost", { sent: true }),
    new DOMException("Stopped", "AbortError"),
  ]) {
    await assert.rejects(outcome(error), error);
  }
  for (const [code, status, retry] of [
    ["rate_limited", 429, null],
    ["exposure_limit", 429, null],
    ["unavailable", 502, null],
    ["overcharged", 402, "false"],
    ["tampered", 502, "false"],
    ["a_later_code", 502, "false"],
  ]) {
    for (const api of Object.keys(URLS)) {
      const response = await outcome(new AriError(code, "Why"), api);
      assert.deepEqual([response.status, response.headers.get("x-should-retry")], [status, retry]);
      const { type, error } = await response.json();
      assert.deepEqual([error.code, error.message, error.sent], [code, "Why", false]);
      assert.equal(type, api === "messages" ? "error" : undefined);
    }
  }
});

test("a host with a preset works by its name, in each API", async (t) => {
  await stack.provider.reset();
  const agent = await stack.connect(t);
  for (const ask of CLIENTS.slice(0, 3)) {
    assert.match(JSON.stringify(await ask(agent.fetch, "groq/llama")), /You said: Hello/);
  }
  const calls = await stack.provider.calls();
  assert.deepEqual(new Set(calls.map(({ host }) => host)), new Set(["api.groq.com"]));
  assertBilled(await agent.settled(), calls);
});

test("for an unknown host, the error prints an option that works", async (t) => {
  await stack.provider.reset();
  const agent = await stack.connect(t);
  await assert.rejects(
    chat(agent, "Hello", { model: "other/llama" }),
    /has no model "other\/llama"/,
  );
  const { message } = await chat(agent, "Hello", { model: "acme/llama" }).catch((error) => error);
  assert.match(message, /--host acme=api.acme.example\/api\/v2/);
  assert.deepEqual(await stack.provider.calls(), []);

  const confirmed = await stack.connect(t, {
    hosts: JSON.parse(/hosts: (\{.*\})/.exec(message)[1]),
  });
  assert.match((await CLIENTS[1](confirmed.fetch, "acme/llama")).output_text, /You said: Hello/);
});
