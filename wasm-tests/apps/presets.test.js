// `HOST/MODEL` in the APIs that the agent translates or redirects, through a real ARI. The stand-in
// refuses the members that each host does not know.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { startStack } from "../../rigs/stack.js";
import { assertBilled } from "../support/calls.js";
import { HELLO } from "./scripted.js";

const HOSTS = ["groq", "mistral", "gemini_openai"];

const price = `prices.llama = { input = "0.05", output = "0.08" }`;
const config = HOSTS.map((host) => `[providers.${host}]\n$UPSTREAM\n${price}`).join("\n");
const stack = await startStack({ config });
after(stack.stop);

for (const host of HOSTS) {
  test(`${host}/MODEL streams in Responses and Messages, and reports what is billed`, async (t) => {
    await stack.provider.reset();
    const agent = await stack.connect(t, { refusals: "response" });
    const options = { apiKey: "unused", fetch: agent.fetch, maxRetries: 0 };
    const model = `${host}/llama`;
    const replies = [
      await new OpenAI(options).responses.stream({ model, input: "Hello" }).finalResponse(),
      await new Anthropic(options).messages
        .stream({ model, messages: HELLO, max_tokens: 99 })
        .finalMessage(),
    ];
    for (const reply of replies) assert.match(JSON.stringify(reply), /You said: Hello/);
    const calls = await stack.provider.calls();
    assertBilled(await agent.settled(), calls);
    assert.deepEqual(
      replies.map(({ usage }) => [usage.input_tokens, usage.output_tokens]),
      calls.map(({ usage }) => [usage.input, usage.output]),
    );
  });
}

test("a chat stream that asks Mistral for its usage gets it", async (t) => {
  const { fetch } = await stack.connect(t);
  const { usage } = await new OpenAI({ apiKey: "unused", fetch }).chat.completions
    .stream({ model: "mistral/llama", messages: HELLO, stream_options: { include_usage: true } })
    .finalChatCompletion();
  assert.equal(usage.completion_tokens, (await stack.provider.calls()).at(-1).usage.output);
});
