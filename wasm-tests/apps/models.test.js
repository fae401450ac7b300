// One OpenAI client and every provider, through a real ARI.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import OpenAI from "openai";
import { connect } from "trusted-ari";
import { startStack } from "../../rigs/stack.js";
import { CLAUDE, GEMINI, GPT, HELLO } from "./scripted.js";

const stack = await startStack();
const agent = await connect({ ...stack.options, fallbacks: { [GPT]: [CLAUDE] } });
const openai = new OpenAI({ apiKey: "unused", fetch: agent.fetch, maxRetries: 0 });
after(() => agent.close().finally(stack.stop));

const parameters = { type: "object", properties: { city: { type: "string" } }, required: ["city"] };
const tools = [{ type: "function", function: { name: "weather", parameters } }];
const image = { type: "image_url", image_url: { url: "data:image/png;base64,iVBORw0KGgo=" } };

test("the list of models spans the providers", async () => {
  const names = (await openai.models.list()).data.map(({ id }) => id);
  assert.deepEqual(names.sort(), [CLAUDE, GEMINI, GPT, "text-embedding-3-small"]);
});

for (const [model, provider] of [
  [CLAUDE, "anthropic"],
  [GEMINI, "gemini"],
]) {
  test(`${model} calls a tool in a stream, reads its result, and is billed as it reports`, async () => {
    const messages = [
      { role: "system", content: "Be brief." },
      { role: "user", content: [{ type: "text", text: "How is the weather here?" }, image] },
    ];
    const request = { model, messages, tools, temperature: 0.5, max_tokens: 200 };
    const streamed = await openai.chat.completions
      .stream({ ...request, stream_options: { include_usage: true } })
      .finalChatCompletion();
    const { message } = streamed.choices[0];
    const [call] = message.tool_calls;
    assert.deepEqual(JSON.parse(call.function.arguments), { city: "stand-in" });

    messages.push(message, { role: "tool", tool_call_id: call.id, content: "Sleet" });
    const { data: plain, response } = await openai.chat.completions.create(request).withResponse();
    assert.match(plain.choices[0].message.content, /The tool said: .*Sleet/);
    assert.equal((await agent.report(response)).provider, provider);

    assert.deepEqual(
      (await agent.settled()).slice(-2).map(({ usage }) => [usage.input, usage.output]),
      [streamed, plain].map(({ usage }) => [usage.prompt_tokens, usage.completion_tokens]),
    );
  });
}

test("a refusal costs nothing, and the fallback answers", async () => {
  await stack.provider.script({ status: 429, pieces: ['{"error":{"message":"Slow down"}}'] });
  const reply = await openai.chat.completions.create({ model: GPT, messages: HELLO });
  assert.match(reply.model, /^claude/);
  const [refused, answered] = (await agent.settled()).slice(-2);
  assert.deepEqual([refused.model, refused.status, Number(refused.charge)], [GPT, 429, 0]);
  assert.deepEqual([answered.model, answered.status], [CLAUDE, 200]);
});

test("a request whose reply is cut is not sent to the fallback", async () => {
  await stack.provider.reset();
  await stack.provider.script({ ending: "cut", keep: 0 });
  await assert.rejects(openai.chat.completions.create({ model: GPT, messages: HELLO }));
  const hosts = (await stack.provider.calls()).map(({ host }) => host);
  assert.deepEqual(hosts, ["api.openai.com"]);
});
