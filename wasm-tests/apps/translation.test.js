// The official `openai` package on one side of the translation, and each provider's format on the
// other.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import OpenAI from "openai";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { CLAUDE, eventStream, GEMINI, HELLO, OPUS, scripted } from "./scripted.js";

const parameters = { type: "object", properties: { city: { type: "string" } } };
const tools = [{ type: "function", function: { name: "weather", description: "Now", parameters } }];
const call = (id, city) => ({
  id,
  type: "function",
  function: { name: "weather", arguments: JSON.stringify({ city }) },
});

const CONVERSATION = {
  messages: [
    { role: "system", content: "Be brief." },
    {
      role: "user",
      content: [
        { type: "text", text: "Where is this?" },
        { type: "image_url", image_url: { url: "data:image/png;base64,AAAA" } },
        { type: "image_url", image_url: { url: "https://example.com/a.webp?s=1" } },
      ],
    },
    { role: "assistant", content: "", tool_calls: [call("a", "Oslo"), call("b:1", "Bern")] },
    { role: "tool", tool_call_id: "a", content: '{"celsius":3}' },
    { role: "tool", tool_call_id: "b:1", content: [{ type: "text", text: "Rain" }] },
    { role: "user", content: "And so?" },
  ],
  tools,
  tool_choice: { type: "function", function: { name: "weather" } },
  parallel_tool_calls: false,
  response_format: { type: "json_schema", json_schema: { name: "place", schema: parameters } },
  reasoning_effort: "low",
  max_completion_tokens: 300,
  temperature: 0,
  stop: "END",
  n: 1,
  user: "stays-here",
};

const counts = ({ prompt_tokens, prompt_tokens_details, completion_tokens, total_tokens }) => [
  prompt_tokens,
  prompt_tokens_details.cached_tokens,
  completion_tokens,
  total_tokens,
];
const called = ({ message }) => message.tool_calls.map(({ function: f }) => [f.name, f.arguments]);

describe("Anthropic", () => {
  const usage = { input_tokens: 3, cache_read_input_tokens: 20, cache_creation_input_tokens: 100 };
  const block = (index, content_block, ...deltas) => [
    { type: "content_block_start", index, content_block },
    ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
    { type: "content_block_stop", index },
  ];
  const opening = [
    { type: "message_start", message: { id: "msg_1", model: CLAUDE, content: [], usage } },
    { type: "ping" },
    ...block(0, { type: "thinking" }, { type: "thinking_delta", thinking: "Hm." }),
    ...block(1, { type: "text", text: "" }, { text: "Grüße " }, { text: "🌧" }),
  ];
  const events = [
    ...opening,
    ...block(
      2,
      { type: "tool_use", id: "t1", name: "weather", input: {} },
      { partial_json: '{"city":' },
      { partial_json: '"Oslo"}' },
    ),
    ...block(3, { type: "tool_use", id: "t2", name: "clock", input: {} }, { partial_json: "" }),
    { type: "message_delta", delta: { stop_reason: "tool_use" }, usage: { output_tokens: 9 } },
    { type: "message_stop" },
  ];

  test("a conversation with images and tools goes there and back", async () => {
    const content = [{ type: "tool_use", id: "t1", name: "weather", input: { city: "Oslo" } }];
    const { openai, requests } = scripted([
      { id: "msg_1", content, stop_reason: "tool_use", usage: { ...usage, output_tokens: 9 } },
    ]);
    const reply = await openai.chat.completions.create({ model: OPUS, ...CONVERSATION });

    assert.equal(requests[0].url, "https://api.anthropic.com/v1/messages");
    assert.deepEqual(requests[0].body, {
      model: OPUS,
      max_tokens: 300,
      system: [{ type: "text", text: "Be brief." }],
      messages: [
        {
          role: "user",
          content: [
            { type: "text", text: "Where is this?" },
            { type: "image", source: { type: "base64", media_type: "image/png", data: "AAAA" } },
            { type: "image", source: { type: "url", url: "https://example.com/a.webp?s=1" } },
          ],
        },
        {
          role: "assistant",
          content: [
            { type: "tool_use", id: "a", name: "weather", input: { city: "Oslo" } },
            { type: "tool_use", id: "b_3a_1", name: "weather", input: { city: "Bern" } },
          ],
        },
        {
          role: "user",
          content: [
            { type: "tool_result", tool_use_id: "a", content: '{"celsius":3}' },
            { type: "tool_result", tool_use_id: "b_3a_1", content: "Rain" },
            { type: "text", text: "And so?" },
          ],
        },
      ],
      tools: [{ name: "weather", description: "Now", input_schema: parameters }],
      tool_choice: { type: "tool", name: "weather", disable_parallel_tool_use: true },
      output_config: { format: { type: "json_schema", schema: parameters }, effort: "low" },
      stop_sequences: ["END"],
      temperature: 0,
    });
    const [choice] = reply.choices;
    assert.deepEqual([choice.finish_reason, choice.message.content], ["tool_calls", null]);
    assert.deepEqual(choice.message.tool_calls, [call("t1", "Oslo")]);
    assert.deepEqual(counts(reply.usage), [123, 20, 9, 132]);
  });

  test("a text file arrives as a document", async () => {
    const { post, requests } = scripted([{}]);
    const send = (base64) => {
      const file = { filename: "a.csv", file_data: `data:text/csv;base64,${base64}` };
      return post({
        model: CLAUDE,
        messages: [{ role: "user", content: [{ type: "file", file }] }],
      });
    };
    await send(Buffer.from("Grüße").toString("base64"));
    const source = { type: "text", media_type: "text/plain", data: "Grüße" };
    const document = { type: "document", source, title: "a.csv" };
    assert.deepEqual(requests[0].body.messages[0].content, [document]);
    await assert.rejects(send("/w=="), /must be UTF-8/);
  });

  test("a stream is the same however it is cut", async () => {
    for (const size of [1, 7, 100_000]) {
      const reply = await scripted([eventStream(events, { size })])
        .openai.chat.completions.stream({
          model: CLAUDE,
          messages: HELLO,
          stream_options: { include_usage: true },
        })
        .finalChatCompletion();
      assert.equal(reply.choices[0].message.content, "Grüße 🌧");
      assert.deepEqual(called(reply.choices[0]), [
        ["weather", '{"city":"Oslo"}'],
        ["clock", "{}"],
      ]);
      assert.deepEqual(counts(reply.usage), [123, 20, 9, 132]);
    }
  });

  test("a stream carries usage only if asked", async () => {
    const { post } = scripted([eventStream(events)]);
    const text = await (await post({ model: CLAUDE, messages: HELLO, stream: true })).text();
    assert.doesNotMatch(text, /usage|"choices":\[\]/);
    assert.match(text, /"finish_reason":"tool_calls".*\n\ndata: \[DONE\]\n\n$/);
  });

  const overloaded = { type: "error", error: { type: "overloaded_error", message: "Overloaded" } };
  const cut = new AriError("tampered", "a record was altered", { sent: true });
  for (const [ending, response, expected] of [
    ["an error event", () => eventStream([...opening, overloaded]), /Overloaded/],
    ["no reason", () => eventStream(opening), /unfinished/],
    ["a failure of the call", () => eventStream(opening, { error: cut }), { code: "tampered" }],
  ]) {
    test(`a stream that ends with ${ending} delivers its text and then fails`, async () => {
      const { openai } = scripted([response()]);
      const request = { model: CLAUDE, messages: HELLO, stream: true };
      let text = "";
      await assert.rejects(async () => {
        for await (const chunk of await openai.chat.completions.create(request)) {
          text += chunk.choices[0].delta.content;
        }
      }, expected);
      assert.equal(text, "Grüße 🌧");
    });
  }

  test("a caller who leaves releases the provider's stream", async () => {
    const cancel = test.mock.fn();
    const { post } = scripted([new Response(new ReadableStream({ cancel }))]);
    const reader = (await post({ model: CLAUDE, messages: HELLO, stream: true })).body.getReader();
    const pending = reader.read();
    await reader.cancel();
    assert.equal((await pending).done, true);
    assert.equal(cancel.mock.callCount(), 1);
  });
});

describe("Gemini", () => {
  const usageMetadata = {
    promptTokenCount: 8,
    cachedContentTokenCount: 5,
    candidatesTokenCount: 1,
    thoughtsTokenCount: 98,
  };
  const said = (parts, finishReason) => ({
    candidates: [{ content: { role: "model", parts }, finishReason }],
    usageMetadata,
  });
  const functionCall = { name: "weather", args: { city: "Oslo" } };

  test("a conversation with images and tools goes there and back", async () => {
    const parts = [{ text: "Hm.", thought: true }, { text: "Cold" }];
    const { openai, requests } = scripted([said(parts, "MAX_TOKENS")]);
    const reply = await openai.chat.completions.create({ model: GEMINI, ...CONVERSATION });

    assert.match(requests[0].url, /\/models\/gemini-2.5-flash:generateContent$/);
    const answer = (id, output) => ({
      functionResponse: { id, name: "weather", response: { output } },
    });
    assert.deepEqual(requests[0].body, {
      systemInstruction: { parts: [{ text: "Be brief." }] },
      contents: [
        {
          role: "user",
          parts: [
            { text: "Where is this?" },
            { inlineData: { mimeType: "image/png", data: "AAAA" } },
            { fileData: { mimeType: "image/webp", fileUri: "https://example.com/a.webp?s=1" } },
          ],
        },
        {
          role: "model",
          parts: [
            { functionCall: { id: "a", name: "weather", args: { city: "Oslo" } } },
            { functionCall: { id: "b:1", name: "weather", args: { city: "Bern" } } },
          ],
        },
        {
          role: "user",
          parts: [answer("a", { celsius: 3 }), answer("b:1", "Rain"), { text: "And so?" }],
        },
      ],
      tools: [
        {
          functionDeclarations: [
            { name: "weather", description: "Now", parametersJsonSchema: parameters },
          ],
        },
      ],
      toolConfig: { functionCallingConfig: { mode: "ANY", allowedFunctionNames: ["weather"] } },
      generationConfig: {
        maxOutputTokens: 300,
        temperature: 0,
        stopSequences: ["END"],
        responseMimeType: "application/json",
        responseJsonSchema: parameters,
        thinkingConfig: { thinkingBudget: 1024 },
      },
    });
    const [{ message, finish_reason }] = reply.choices;
    assert.deepEqual([message.content, finish_reason], ["Cold", "length"]);
    assert.deepEqual(counts(reply.usage), [8, 5, 99, 107]);
  });

  test("streamed calls get distinct ids, and their signature goes back", async () => {
    const events = [
      said([{ functionCall, thoughtSignature: "c2ln" }]),
      said([{ functionCall }], "STOP"),
    ];
    const { openai, requests } = scripted([
      eventStream(events, { newline: "\r\n" }),
      said([{ text: "Done" }], "STOP"),
    ]);
    const model = "gemini-3-pro";
    const stream = openai.chat.completions.stream({ model, messages: HELLO, tools });
    const [{ message, finish_reason }] = (await stream.finalChatCompletion()).choices;
    assert.match(requests[0].url, /:streamGenerateContent\?alt=sse$/);
    assert.equal(finish_reason, "tool_calls");
    assert.equal(new Set(message.tool_calls.map(({ id }) => id)).size, 2);

    const result = ({ id }) => ({ role: "tool", tool_call_id: id, content: "Rain" });
    const foreign = { role: "assistant", tool_calls: [call("a", "Bern")] };
    const turn = (said) => [said, ...said.tool_calls.map(result)];
    const messages = [...HELLO, ...turn(message), ...turn(foreign)];
    await openai.chat.completions.create({ model, messages, tools });
    const calls = requests[1].body.contents.flatMap(({ parts }) => parts);
    assert.deepEqual(
      calls.filter((part) => part.functionCall).map((part) => part.thoughtSignature),
      ["c2ln", undefined, "skip_thought_signature_validator"],
    );
  });

  test("a blocked prompt is an empty, filtered reply", async () => {
    const { openai } = scripted([{ promptFeedback: { blockReason: "SAFETY" }, usageMetadata }]);
    const { choices } = await openai.chat.completions.create({ model: GEMINI, messages: HELLO });
    assert.deepEqual(
      [choices[0].message.content, choices[0].finish_reason],
      ["", "content_filter"],
    );
  });
});

test("a provider's error keeps its status, words and retry time", async () => {
  const headers = { "retry-after": "7" };
  for (const [model, body, code] of [
    [CLAUDE, '{"error":{"type":"rate_limit_error","message":"Slow down"}}', "rate_limit_error"],
    [GEMINI, '{"error":{"code":429,"status":"EXHAUSTED","message":"Slow down"}}', "EXHAUSTED"],
    [CLAUDE, "<h1>Slow down</h1>", "provider_error"],
  ]) {
    const { openai } = scripted([new Response(body, { status: 429, headers })]);
    const request = { model, messages: HELLO, stream: true };
    const error = await openai.chat.completions.create(request).catch((thrown) => thrown);
    assert.ok(error instanceof OpenAI.RateLimitError);
    assert.match(error.message, /Slow down/);
    assert.deepEqual([error.code, error.headers.get("retry-after")], [code, "7"]);
  }
});

test("a 200 that is no reply fails its body, so that no client repeats the call", async () => {
  for (const body of ["<html>", "{}", '{"content":7}', '{"content":[null]}']) {
    const response = await scripted([new Response(body)]).post({ model: CLAUDE, messages: HELLO });
    await assert.rejects(response.json(), { code: "invalid_reply", sent: true });
  }
});

test("what cannot be translated is refused by name, and nothing is sent", async () => {
  const user = (part) => ({ messages: [{ role: "user", content: [part] }] });
  const broken = { id: "a", function: { name: "weather", arguments: "{" } };
  for (const [change, message] of [
    [{ n: 2 }, /`n`/],
    [{ logprobs: true }, /`logprobs`/],
    [{ temperature: "hot" }, /`temperature` must be a number/],
    [{ messages: "Hello" }, /`messages` must be an array/],
    [{ messages: [{ role: "system", content: "Alone" }] }, /`messages` needs a user/],
    [{ messages: [null] }, /`messages\[0\]` must be an object/],
    [{ messages: [{ role: "tool", tool_call_id: "x", content: "" }] }, /no earlier tool call/],
    [{ messages: [{ role: "assistant", tool_calls: [broken] }] }, /arguments` must hold a JSON/],
    [user({ type: "image_url", image_url: { url: "a.png" } }), /content\[0\].image_url.url`/],
    [user({ type: "input_audio", input_audio: { format: "wav", data: "" } }), /not audio\/wav/],
    [{ tools: [{ type: "custom" }] }, /`tools\[0\].type`/],
  ]) {
    const { post, requests } = scripted([]);
    const refusal = { code: "invalid_request", sent: false, message };
    await assert.rejects(post({ model: CLAUDE, messages: HELLO, ...change }), refusal);
    assert.equal(requests.length, 0);
  }
});
