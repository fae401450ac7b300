// Replies as providers really send them: odd answers arrive whole, and no failure passes for one.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CLAUDE, eventStream, GEMINI, GPT, HELLO, wide } from "./scripted.js";

const HOST = "deepseek/chat";
const hello = (model) => ({ model, messages: HELLO, max_tokens: 99 });
const chosen = (choice) => ({ choices: [choice] });

test("parallel calls whose chunks alternate come out one after the other", async () => {
  const chunk = (index, more) => ({ choices: [{ delta: { tool_calls: [{ index, ...more }] } }] });
  const events = [
    ...["a", "b"].map((id, index) => chunk(index, { id, function: { name: "f", arguments: "" } })),
    ...['{"n":', undefined, "}"].flatMap((json) =>
      [1, 0].map((index) => chunk(index, { function: { arguments: json ?? `${index}` } })),
    ),
    {
      choices: [{ finish_reason: "stop" }],
      x_groq: { usage: { prompt_tokens: 5, total_tokens: 7 } },
    },
  ];
  const { content, stop_reason, usage } = await wide([eventStream(events)])
    .anthropic.messages.stream({ model: "groq/meta/llama", messages: HELLO, max_tokens: 99 })
    .finalMessage();
  assert.deepEqual(
    content.map(({ id, input }) => [id, input.n]),
    [
      ["a", 0],
      ["b", 1],
    ],
  );
  assert.deepEqual([stop_reason, usage.input_tokens, usage.output_tokens], ["tool_use", 5, 2]);
});

test("a model that stops for a fault of its own fails the reply", async () => {
  const call = { id: "a", function: { name: "f", arguments: "{" } };
  for (const [model, reply, message] of [
    [GEMINI, { candidates: [{ finishReason: "MALFORMED_FUNCTION_CALL" }] }, /MALFORMED_FUNCTION/],
    [GPT, { choices: [{ message: {}, finish_reason: "error" }] }, /stopped with error/],
    [GPT, { choices: [{ message: { tool_calls: [call] }, finish_reason: "stop" }] }, /not a JSON/],
    [GPT, chosen({ message: { content: "Te" }, finish_reason: "timeout" }), /with timeout/],
    [GPT, chosen({ message: {}, finish_reason: "tool_calls" }), /sent no call/],
    [GPT, chosen({ message: {}, finish_reason: null }), /not in its own format/],
    [GPT, chosen({ message: { tool_calls: [{ id: "a" }] } }), /not in its own format/],
    [GPT, chosen({ message: { content: "Te" }, error: { message: "Broke" } }), /Broke/],
    [GPT, chosen({ message: { images: [{}] }, finish_reason: "stop" }), /sent an image/],
    [
      GPT,
      chosen({ finish_reason: "stop", native_finish_reason: "MALFORMED_FUNCTION_CALL" }),
      /MALF/,
    ],
    [GPT, { object: "error", message: "Broke" }, /Broke/],
    [
      GEMINI,
      { candidates: [{ content: { parts: [{ inlineData: { mimeType: "image/png" } }] } }] },
      /sent image\/png/,
    ],
    ["gpt-5", { status: "failed", output: [], error: { message: "Broke" } }, /Broke/],
  ]) {
    const response = await wide([reply]).post({ model, messages: HELLO }, "messages");
    await assert.rejects(response.json(), { code: "invalid_reply", sent: true, message });
  }
});

test("a stream that never ends is given up at the bound", async () => {
  const event = { candidates: [{ content: { parts: [{ text: "a".repeat(1 << 22) }] } }] };
  const bytes = Buffer.from(`data: ${JSON.stringify(event)}\n\n`);
  const endless = new Response(new ReadableStream({ pull: (stream) => stream.enqueue(bytes) }));
  const response = await wide([endless]).post(
    { model: GEMINI, input: "Hi", stream: true },
    "responses",
  );
  await assert.rejects(response.body.pipeTo(new WritableStream()), { code: "too_large" });
});

test("Claude's reply fails if it stops for a reason that the caller has no word for", async () => {
  for (const [stop_reason, message] of [
    ["pause_turn", /pause_turn/],
    ["tool_use", /sent no call/],
  ]) {
    const { openai } = wide([{ content: [], stop_reason }]);
    await assert.rejects(openai.responses.create({ model: CLAUDE, input: "Hi" }), message);
  }
});

test("a success without a body is no reply", async () => {
  const { post } = wide([new Response(null, { status: 204 })]);
  await assert.rejects(post(hello(CLAUDE)), { code: "invalid_reply", sent: true });
});

test("an error keeps its words wherever a stream puts it", async () => {
  const bare = JSON.stringify({ error: { code: 503, message: "Overloaded" } }, null, 2);
  const begun = 'data: {"candidates":[{"content":{"parts":[{"text":"Te"}]}}]}\r\n\r\n';
  for (const [model, response] of [
    [GEMINI, new Response(begun + bare)],
    [HOST, new Response(`\n \n${bare}\n`)],
    [HOST, eventStream([{ choices: [], x_groq: { error: "Overloaded" } }])],
    [HOST, eventStream([chosen({ finish_reason: "error", error: { message: "Overloaded" } })])],
  ]) {
    const stream = wide([response]).anthropic.messages.stream(hello(model));
    await assert.rejects(stream.finalMessage(), /Overloaded/);
  }
});

test("an error keeps its words wherever a host nests them", async () => {
  for (const [body, message] of [
    [[{ error: { code: 400, message: "Too long" } }], "Too long"],
    [{ error: { message: "Upstream", metadata: { raw: "Too long" } } }, "Upstream: Too long"],
    [{ error: "Too long" }, "Too long"],
    [{ detail: "Too long" }, '{"detail":"Too long"}'],
  ]) {
    const response = await wide([Response.json(body, { status: 400 })]).post(
      hello(HOST),
      "messages",
    );
    const { error } = await response.json();
    assert.deepEqual([error.type, error.message], ["invalid_request_error", message]);
  }
});

test("an answer arrives wherever a host puts it", async () => {
  const message = { content: "Teal" };
  const output = [{ type: "message", content: [{ text: "Teal" }] }];
  const parts = (text, finishReason) => ({
    candidates: [{ content: { parts: [{ text }] }, finishReason }],
  });
  for (const [model, reply, streamed] of [
    [HOST, chosen({ message, delta: { content: "" }, finish_reason: "stop" })],
    [HOST, chosen({ message, finish_reason: null })],
    [HOST, chosen({ message, finish_reason: "eos" })],
    [HOST, chosen({ message: { ...message, audio: { data: "" } }, finish_reason: "" })],
    [HOST, chosen({ message, finish_reason: "stop" }), true],
    [
      "gpt-5",
      eventStream([{ type: "response.completed", response: { status: "completed", output } }]),
      true,
    ],
    [GEMINI, eventStream([parts("Te", "FINISH_REASON_UNSPECIFIED"), parts("al", "STOP")]), true],
  ]) {
    const { messages } = wide([reply]).anthropic;
    const { content, stop_reason } = await (streamed
      ? messages.stream(hello(model)).finalMessage()
      : messages.create(hello(model)));
    assert.deepEqual([content.map(({ text }) => text), stop_reason], [["Teal"], "end_turn"]);
  }
});

test("streamed calls with neither an index nor an id stay apart", async () => {
  const call = (name) =>
    chosen({ delta: { tool_calls: [{ id: "", function: { name, arguments: "{}" } }] } });
  const events = [call("a"), call("b"), chosen({ finish_reason: "stop" })];
  const { responses } = wide([eventStream(events)]).openai;
  const { output } = await responses.stream({ model: HOST, input: "Hi" }).finalResponse();
  assert.deepEqual(
    output.map(({ name, arguments: json }) => name + json),
    ["a{}", "b{}"],
  );
  assert.notEqual(output[0].call_id, output[1].call_id);
});

test("a call that the cap cut short is not marked as completed", async () => {
  const tool_calls = [{ id: "a", function: { name: "f", arguments: '{"a' } }];
  const reply = chosen({ message: { content: "So", tool_calls }, finish_reason: "length" });
  const { responses } = wide([reply, eventStream([reply])]).openai;
  const request = { model: HOST, input: "Hi" };
  for (const { status, output } of [
    await responses.create(request),
    await responses.stream(request).finalResponse(),
  ]) {
    assert.deepEqual(
      [status, ...output.map((item) => item.status)],
      ["incomplete", "completed", "incomplete"],
    );
  }
});
