// The frameworks that people use, unchanged, through a streamed tool loop and then a second turn.
// docs/apps.md has a recipe from each.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { ChatAnthropic } from "@langchain/anthropic";
import { ChatOpenAI } from "@langchain/openai";
import * as agents from "@openai/agents";
import * as ai from "ai";
import * as langchain from "langchain";
import OpenAI from "openai";
import { connect } from "trusted-ari";
import { z } from "zod";
import { assertBilled } from "../support/calls.js";
import "../support/no-tracing.js";
import { MODELS, startReasoningStack } from "../support/reasoning-provider.js";

const stack = await startReasoningStack();
const agent = await connect({ ...stack.options, refusals: "response" });
const { fetch } = agent;
after(() => agent.close().finally(stack.stop));

const QUESTIONS = ["How is the weather?", "Say that again."];
const schema = z.object({ city: z.string() });
const forecast = async ({ city }) => `Rain in ${city}`;

/** Each of these asks {@link QUESTIONS} in one conversation, and yields the streamed answers. */
async function* vercel(model, providerOptions) {
  const tools = { weather: ai.tool({ inputSchema: schema, execute: forecast }) };
  const messages = [];
  for (const content of QUESTIONS) {
    messages.push({ role: "user", content });
    const stopWhen = ai.stepCountIs(5);
    const result = ai.streamText({ model, messages, tools, stopWhen, providerOptions });
    let text = "";
    for await (const piece of result.textStream) text += piece;
    messages.push(...(await result.response).messages);
    yield text;
  }
}

async function* openaiAgents(model, { chained }) {
  const openAIClient = new OpenAI({ apiKey: "unused", fetch, maxRetries: 0 });
  const runner = new agents.Runner({ modelProvider: new agents.OpenAIProvider({ openAIClient }) });
  const weather = { name: "weather", description: "Now", parameters: schema, execute: forecast };
  const assistant = new agents.Agent({
    name: "Assistant",
    model,
    modelSettings: { reasoning: { effort: "low" } },
    tools: [agents.tool(weather)],
  });
  let result;
  for (const content of QUESTIONS) {
    const input = [...((!chained && result?.history) || []), { role: "user", content }];
    const previousResponseId = chained ? result?.lastResponseId : undefined;
    result = await runner.run(assistant, input, { stream: true, previousResponseId });
    let text = "";
    for await (const piece of result.toTextStream()) text += piece;
    await result.completed;
    yield text;
  }
}

async function* langChain(model) {
  const tools = [langchain.tool(forecast, { name: "weather", description: "Now", schema })];
  const assistant = langchain.createAgent({ model, tools });
  let messages = [];
  for (const content of QUESTIONS) {
    const input = { messages: [...messages, { role: "user", content }] };
    let text = "";
    const steps = await assistant.stream(input, { streamMode: ["messages", "values"] });
    for await (const [mode, value] of steps) {
      if (mode === "values") messages = value.messages;
      else if (value[0].type === "ai") text += value[0].text;
    }
    yield text;
  }
}

const openai = createOpenAI({ apiKey: "unused", fetch });
const anthropic = createAnthropic({ apiKey: "unused", fetch });
// Unlike the others, this Claude model reasons only if asked.
const effort = { openai: { reasoningEffort: "low", forceReasoning: true } };
const chatOpenAI = (model, more) =>
  new ChatOpenAI({ model, apiKey: "unused", configuration: { fetch }, maxRetries: 0, ...more });

const FRAMEWORKS = {
  "ai with its default OpenAI provider": (model) =>
    vercel(openai(model), model === MODELS.messages ? effort : undefined),
  "ai with OpenAI's chat provider": (model) => vercel(openai.chat(model), effort),
  "ai with its Anthropic provider": (model) =>
    vercel(anthropic(model), { anthropic: { thinking: { type: "enabled", budgetTokens: 2000 } } }),
  "@openai/agents": (model) => openaiAgents(model, { chained: false }),
  "@openai/agents with previousResponseId": (model) => openaiAgents(model, { chained: true }),
  "LangChain with Responses": (model) => langChain(chatOpenAI(model, { useResponsesApi: true })),
  "LangChain with Chat Completions": (model) => langChain(chatOpenAI(model)),
  "LangChain with Anthropic": (model) =>
    langChain(new ChatAnthropic({ model, apiKey: "unused", clientOptions: { fetch } })),
};

for (const [framework, converse] of Object.entries(FRAMEWORKS)) {
  for (const [format, model] of Object.entries(MODELS)) {
    // A chat request passes to a chat provider as sent, so the agent adds nothing to that pair.
    if (/chat/i.test(framework) && (format === "chat" || format === "responses")) continue;
    test(`${framework} finishes a tool loop with ${model}, and pays what was used`, async () => {
      const before = (await agent.settled()).length;
      stack.seen.length = 0;
      const answers = [];
      for await (const answer of converse(model)) answers.push(answer);
      assert.deepEqual(answers, Array(2).fill("I heard: Rain in Oslo, Rain in Bern"));
      assert.equal(stack.seen.length, 4);
      assertBilled((await agent.settled()).slice(before), stack.seen);
    });
  }
}
