// What the frameworks make of a translated failure, schema or image, without an ARI.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { ChatAnthropic } from "@langchain/anthropic";
import { ChatOpenAI } from "@langchain/openai";
import * as agents from "@openai/agents";
import * as ai from "ai";
import { z } from "zod";
import "../support/no-tracing.js";
import { CLAUDE, eventStream, GEMINI, wide } from "./scripted.js";

const apiKey = "unused";
const candidate = (parts, finishReason) => ({ candidates: [{ content: { parts }, finishReason }] });

const VERCEL = {
  "ai with Responses": ({ fetch }, model) => createOpenAI({ apiKey, fetch })(model),
  "ai with Chat Completions": ({ fetch }, model) => createOpenAI({ apiKey, fetch }).chat(model),
  "ai with Messages": ({ fetch }, model) => createAnthropic({ apiKey, fetch })(model),
};

const chatOpenAI =
  (useResponsesApi) =>
  ({ fetch }, model) =>
    new ChatOpenAI({ model, apiKey, configuration: { fetch }, useResponsesApi, maxRetries: 0 });
const LANGCHAIN = {
  "LangChain with Responses": chatOpenAI(true),
  "LangChain with Chat Completions": chatOpenAI(false),
  "LangChain with Messages": ({ fetch }, model) =>
    new ChatAnthropic({ model, apiKey, clientOptions: { fetch }, maxRetries: 0 }),
};

function runAgent({ openai: openAIClient }, settings, options) {
  const runner = new agents.Runner({ modelProvider: new agents.OpenAIProvider({ openAIClient }) });
  return runner.run(new agents.Agent({ name: "Assistant", ...settings }), "Hi", options);
}

/** Asserts that `read` fails for each way in which a stream can. */
async function assertFails(read) {
  const [begun, error] = [
    candidate([{ text: "Te" }]),
    { error: { code: 503, message: "Overloaded" } },
  ];
  for (const [events, words] of [
    [[error], /Overloaded/],
    [[begun, error], /Overloaded/],
    [[begun], /unfinished/],
    [[], /unfinished/],
  ]) {
    await assert.rejects(read(wide([eventStream(events, { size: 999 })])), { message: words });
  }
}

/** Asserts that `ask` sends its schema to Gemini, and returns the reply as an object. */
async function assertStructured(ask) {
  const client = wide([candidate([{ text: '{"city":"Oslo"}' }], "STOP")]);
  assert.deepEqual(await ask(client, z.object({ city: z.string() })), { city: "Oslo" });
  const { responseJsonSchema } = client.requests[0].body.generationConfig;
  assert.equal(responseJsonSchema.properties.city.type, "string");
}

for (const [name, open] of Object.entries(VERCEL)) {
  test(`${name} reports a stream's failure`, () =>
    assertFails(async (client) => {
      const settings = { prompt: "Hi", maxRetries: 0, onError() {} };
      for await (const part of ai.streamText({ model: open(client, GEMINI), ...settings })
        .fullStream) {
        if (part.type === "error") throw part.error.error ?? part.error;
      }
    }));

  test(`${name} gets an object`, () =>
    assertStructured(async (client, schema) => {
      const providerOptions = { anthropic: { structuredOutputMode: "outputFormat" } };
      const settings = { prompt: "Hi", output: ai.Output.object({ schema }), providerOptions };
      return (await ai.generateText({ model: open(client, GEMINI), ...settings })).output;
    }));
}

for (const [name, open] of Object.entries(LANGCHAIN)) {
  test(`${name} reports a stream's failure`, () =>
    assertFails(async (client) =>
      (await open(client, GEMINI).stream("Hi")).pipeTo(new WritableStream()),
    ));

  test(`${name} gets an object`, () =>
    assertStructured((client, schema) =>
      open(client, GEMINI).withStructuredOutput(schema, { method: "jsonSchema" }).invoke("Hi"),
    ));
}

test("@openai/agents reports a stream's failure", () =>
  assertFails(async (client) => {
    const result = await runAgent(client, { model: GEMINI }, { stream: true });
    await Promise.all([result.toTextStream().pipeTo(new WritableStream()), result.completed]);
  }));

test("@openai/agents gets an object", () =>
  assertStructured(
    async (client, outputType) =>
      (await runAgent(client, { model: GEMINI, outputType })).finalOutput,
  ));

test("an image that a framework's tool returns reaches Claude", async () => {
  const [data, mediaType, schema] = ["AAAA", "image/png", z.object({})];
  const viaVercel = (client) => {
    const toModelOutput = () => ({
      type: "content",
      value: [{ type: "image-data", data, mediaType }],
    });
    const tools = { see: ai.tool({ inputSchema: schema, execute: () => "", toModelOutput }) };
    const model = VERCEL["ai with Responses"](client, CLAUDE);
    return ai.generateText({ model, prompt: "Hi", tools, stopWhen: ai.stepCountIs(2) });
  };
  const viaAgents = (client) => {
    const execute = () => ({ type: "image", image: { data, mediaType } });
    const see = agents.tool({ name: "see", description: "Look", parameters: schema, execute });
    return runAgent(client, { model: CLAUDE, tools: [see] });
  };
  for (const loop of [viaVercel, viaAgents]) {
    const usage = { input_tokens: 1, output_tokens: 1 };
    const client = wide([
      {
        content: [{ type: "tool_use", id: "a", name: "see", input: {} }],
        stop_reason: "tool_use",
        usage,
      },
      { content: [{ type: "text", text: "Teal" }], stop_reason: "end_turn", usage },
    ]);
    await loop(client);
    const [result] = client.requests[1].body.messages.at(-1).content;
    const source = { type: "base64", media_type: mediaType, data };
    assert.deepEqual(result.content, [{ type: "image", source }]);
  }
});
