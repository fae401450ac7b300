// Each API in front of each provider's format, with the official clients.

import assert from "node:assert/strict";
import { test } from "node:test";
import { reasoningModels } from "../support/reasoning-provider.js";
import { CLAUDE, eventStream, GEMINI, GPT, HELLO, scripted, sent, wide } from "./scripted.js";

const MODELS = {
  responses: "gpt-5-codex",
  messages: CLAUDE,
  gemini: "gemini-3-pro",
  chat: "deepseek/reasoner",
};
const PAIRS = ["chat", "responses", "messages"].flatMap((api) =>
  Object.entries(MODELS)
    .filter(([format]) => format !== api)
    .map(([format, model]) => ({ api, format, model })),
);

const schema = { type: "object", properties: { city: { type: "string" } } };

/** What answers `count` requests as models that reason, with `edit` made to each piece. */
function reasoning(count, edit = (pieces) => pieces) {
  const answer = reasoningModels();
  return Array(count).fill(({ url, body }) => {
    const { status, type, pieces } = answer(url, body);
    return new Response(edit(pieces).join(""), { status, headers: { "content-type": type } });
  });
}

/** By API: asks with `history`, and gives the text, and the history for the next request. */
const ASK = {
  async chat({ openai: { chat } }, model, messages, stream) {
    const tools = [{ type: "function", function: { name: "weather", parameters: schema } }];
    const request = { model, messages, tools, reasoning_effort: "low" };
    const { choices } = await (stream
      ? chat.completions.stream(request).finalChatCompletion()
      : chat.completions.create(request));
    const { message } = choices[0];
    const result = ({ id }) => ({ role: "tool", tool_call_id: id, content: "Rain" });
    return [message.content, [...messages, message, ...(message.tool_calls ?? []).map(result)]];
  },
  async responses({ openai: { responses } }, model, input, stream) {
    const tools = [{ type: "function", name: "weather", parameters: schema }];
    const request = {
      model,
      input,
      tools,
      store: false,
      reasoning: { effort: "low", summary: "auto" },
    };
    const { output } = await (stream
      ? responses.stream(request).finalResponse()
      : responses.create(request));
    const { call_id, content } = output.findLast(({ type }) => type !== "reasoning");
    const results = call_id ? [{ type: "function_call_output", call_id, output: "Rain" }] : [];
    return [content?.[0].text, [...input, ...output, ...results]];
  },
  async messages({ anthropic }, model, messages, stream) {
    const tools = [{ name: "weather", input_schema: schema }];
    const thinking = { type: "enabled", budget_tokens: 1024 };
    const request = { model, messages, tools, thinking, max_tokens: 2000 };
    const { role, content } = await (stream
      ? anthropic.messages.stream(request).finalMessage()
      : anthropic.messages.create(request));
    const { id, text } = content.findLast(({ type }) => type !== "thinking");
    const result = { type: "tool_result", tool_use_id: id, content: "Rain" };
    const results = id ? [{ role: "user", content: [result] }] : [];
    return [text, [...messages, { role, content }, ...results]];
  },
};

for (const { api, format, model } of PAIRS) {
  for (const stream of [false, true]) {
    const how = `${api} before ${format}, ${stream ? "streamed" : "plain"}`;

    test(`${how}: reasoning goes back in the request itself, with no memory`, async () => {
      const replies = reasoning(3);
      let [text, history] = ["", HELLO];
      while (replies.length > 0)
        [text, history] = await ASK[api](wide(replies), model, history, stream);
      assert.equal(text, "I heard: Rain, Rain");
    });

    test(`${how}: a failure is never a success`, async () => {
      const error = { type: "error", error: { type: "overloaded_error", message: "Overloaded" } };
      const ask = (...replies) => ASK[api](wide(replies), model, HELLO, stream);
      await assert.rejects(ask(Response.json(error, { status: 529 })), {
        status: 529,
        message: /Overl/,
      });
      await assert.rejects(ask(stream ? eventStream([error]) : error), /Overloaded/);
      await assert.rejects(ask(new Response("")), /unfinished|not in its own format/);
      await assert.rejects(
        ask(stream ? eventStream([{}]) : {}),
        /unfinished|not in its own format/,
      );
      if (!stream) return;
      const cut = (pieces) => pieces.slice(0, pieces.length / 2);
      await assert.rejects(ask(...reasoning(1, cut)), /unfinished/);
      const broken = (pieces) => [...cut(pieces), `data: ${JSON.stringify(error)}\n\n`];
      await assert.rejects(ask(...reasoning(1, broken)), /Overloaded/);
    });

    test(`${how}: every digit of a call survives, there and back`, async () => {
      const digits = (pieces) => pieces.map((piece) => piece.replace(/\\?"Oslo\\?"/g, ID));
      const ID = "2512292042121000001";
      const { post, requests } = wide(reasoning(2, digits));
      const call = `{"id":${ID}}`;
      const history = {
        chat: `"messages":[{"role":"assistant","tool_calls":[{"id":"a","function":{"name":"f","arguments":${JSON.stringify(call)}}}]}]`,
        responses: `"input":[{"type":"function_call","call_id":"a","name":"f","arguments":${JSON.stringify(call)}}]`,
        messages: `"messages":[{"role":"assistant","content":[{"type":"tool_use","id":"a","name":"f","input":${call}}]}]`,
      }[api];
      await post(`{"model":"${model}",${history}}`, api);
      assert.match(requests[0].text, /"id\\?":2512292042121000001}/);

      const tool = { type: "function", name: "f", function: { name: "f" } };
      const tools = [api === "messages" ? { name: "f", input_schema: schema } : tool];
      const request = { model, [api === "responses" ? "input" : "messages"]: HELLO, tools, stream };
      assert.match(await (await post(request, api)).text(), /:2512292042121000001}/);
    });
  }

  test(`${api} before ${format}: its reasoning is not sent to the next model`, async () => {
    const [, history] = await ASK[api](wide(reasoning(1)), model, HELLO);
    for (const next of Object.values(MODELS).filter((other) => other !== model)) {
      const client = wide([new Response("", { status: 400 })]);
      await assert.rejects(ASK[api](client, next, history), { status: 400 });
      const { text } = client.requests[0];
      assert.match(text, /Rain/);
      // A chat request for a chat provider passes as sent, with Gemini's own `extra_content`.
      assert.doesNotMatch(text.replace(/"thought_signature":"\w+"/, ""), /trusted-ari|secret|Hm,/);
    }
  });
}

test("a request that its provider speaks passes byte for byte, with its betas", async () => {
  for (const [api, model] of [
    ["messages", CLAUDE],
    ["messages", "a-name-of-the-operator"],
    ["responses", GPT],
  ]) {
    const { post, requests } = wide([{}]);
    const body = `{ "model": "${model}", "new": 1.0, "input": [{ "id": "a", "role": "user" }] }`;
    await post(body, api, { "anthropic-beta": "a,b" });
    const [{ url, text, headers }] = requests;
    assert.deepEqual([text, headers.get("anthropic-beta")], [body, "a,b"]);
    assert.match(url, api === "messages" ? /anthropic/ : /openai/);
  }
});

test("every digit survives in a schema, a seed, a result, and a request that is rewritten", async () => {
  const ID = "2512292042121000001";
  const parameters = { const: "@" };
  const call = {
    role: "assistant",
    tool_calls: [{ id: "a", function: { name: "f", arguments: "" } }],
  };
  const result = { role: "tool", tool_call_id: "a", content: `{"id":${ID}}` };
  const format = { type: "json_schema", name: "a", schema: parameters };
  for (const [api, model, more] of [
    ["chat", CLAUDE, { messages: HELLO, tools: [{ function: { name: "f", parameters } }] }],
    ["chat", GEMINI, { messages: HELLO, seed: "@" }],
    ["chat", GEMINI, { messages: [call, result] }],
    ["chat", "groq/meta/llama", { messages: HELLO, seed: "@" }],
    ["responses", GEMINI, { input: "Hi", text: { format } }],
    ["responses", "gpt-5", { input: "Hi", text: { format }, store: true }],
    ["messages", "gpt-5", { messages: HELLO, tools: [{ name: "f", input_schema: parameters }] }],
  ]) {
    const { post, requests } = wide([{}]);
    await post(JSON.stringify({ model, ...more }).replace('"@"', ID), api);
    assert.ok(requests[0].text.includes(`:${ID}`), requests[0].text);
  }
});

test("each model is reached at the endpoint that suits it", async () => {
  for (const [api, model, more, path] of [
    ["responses", "groq/meta/llama", {}, "groq.com/openai/v1/responses"],
    ["responses", "deepseek/chat", {}, "deepseek.com/v1/chat/completions"],
    ["responses", "gemini-2.5-pro-002", {}, "/gemini-2.5-pro-002:generateContent"],
    ["responses", "gemini-x/../y?", {}, undefined],
    ["responses", "gemini/../y?", {}, "/models/..%2Fy%3F:generateContent"],
    ["messages", "gpt-5", {}, "openai.com/v1/responses"],
    ["messages", "gpt-5", { max_tokens: 1 }, "openai.com/v1/chat/completions"],
    ["messages", "gpt-5", { stop_sequences: ["."] }, "openai.com/v1/chat/completions"],
    ["messages", GPT, {}, "openai.com/v1/chat/completions"],
    ["chat", "gpt-5", {}, "openai.com/v1/chat/completions"],
    ["chat", "gpt-5.1-codex-max", {}, "openai.com/v1/responses"],
    ["chat", "o3-pro", {}, "openai.com/v1/responses"],
    ["chat", "o3-deep-research", {}, "openai.com/v1/responses"],
    ["chat", "openrouter/openai/o3-pro", {}, "openrouter.ai/api/v1/chat/completions"],
    ["responses", "gpt-4o-search-preview", {}, "openai.com/v1/chat/completions"],
  ]) {
    const request = sent(api, {
      model,
      [api === "responses" ? "input" : "messages"]: HELLO,
      ...more,
    });
    if (path) assert.equal((await request).url.slice(-path.length), path);
    else await assert.rejects(request, /has no model/);
  }
});

test("an image in a tool's result arrives", async () => {
  const image = { type: "image_url", image_url: { url: "data:image/png;base64,AAAA" } };
  const messages = [
    { role: "assistant", tool_calls: [{ id: "a", function: { name: "see", arguments: "" } }] },
    { role: "tool", tool_call_id: "a", content: [image] },
  ];
  const claude = await sent("chat", { model: CLAUDE, messages });
  const source = { type: "base64", media_type: "image/png", data: "AAAA" };
  assert.deepEqual(claude.messages[1].content[0].content, [{ type: "image", source }]);

  const inline = { inlineData: { mimeType: "image/png", data: "AAAA" } };
  const parts = async (model) => (await sent("chat", { model, messages })).contents[1].parts;
  assert.deepEqual((await parts("gemini-3-pro"))[0].functionResponse.parts, [inline]);
  assert.deepEqual((await parts(GEMINI))[1], inline);

  const viaChat = await sent("messages", { model: GPT, messages: claude.messages });
  assert.deepEqual(
    viaChat.messages.map(({ role }) => role),
    ["assistant", "tool", "user"],
  );
  assert.deepEqual(viaChat.messages[2].content[1], image);
});

test("an image in a tool's result arrives from Responses, and at a provider of it", async () => {
  const image = { type: "input_image", image_url: "data:image/png;base64,AAAA", detail: "auto" };
  const input = (image) => [
    { type: "function_call", call_id: "a", name: "see", arguments: "{}" },
    {
      type: "function_call_output",
      call_id: "a",
      output: [{ type: "input_text", text: "So" }, image],
    },
  ];
  const misspelt = { ...image, image_url: "data:image/jpg;base64,AAAA" };
  const source = async (image) =>
    (await sent("responses", { model: CLAUDE, input: input(image) })).messages[1].content[0]
      .content[1].source;
  assert.deepEqual(await source(image), { type: "base64", media_type: "image/png", data: "AAAA" });
  assert.equal((await source(misspelt)).media_type, "image/jpeg");
  const { messages } = await sent("responses", { model: CLAUDE, input: input(image) });
  assert.deepEqual((await sent("messages", { model: "gpt-5", messages })).input, input(image));
});

test("messages arrive in an order that Claude answers", async () => {
  const ask = async (...input) => {
    const { messages } = await sent("responses", { model: CLAUDE, input: [...HELLO, ...input] });
    const { role, content } = messages.at(-1);
    return [role, ...content.map(({ text, type }) => text ?? type)];
  };
  const call = { type: "function_call", call_id: "a", name: "f", arguments: "{}" };
  const result = { type: "function_call_output", call_id: "a", output: "Rain" };
  assert.deepEqual(await ask(call, ...HELLO, result), ["user", "tool_result", "Hello"]);
  const answer = { role: "assistant", content: "Hi" };
  assert.deepEqual(await ask(answer, { role: "developer", content: "Go on" }), ["user", "Go on"]);
  await assert.rejects(ask(answer, { role: "user", content: " " }), /`input` ends with an empty/);
});

test("a begun answer goes only to a model that continues it", async () => {
  const messages = [...HELLO, { role: "assistant", content: "{" }];
  const ask = (model) => sent("messages", { model, messages });
  assert.deepEqual((await ask("groq/meta/llama")).messages, messages);
  assert.deepEqual((await ask(GEMINI)).contents.at(-1), { role: "model", parts: [{ text: "{" }] });
  await assert.rejects(ask(GPT), /`messages` ends with the start of an answer/);
});

test("allowed tools, a schema's description and a result's status arrive", async () => {
  const flat = ["a", "b"].map((name) => ({ type: "function", name }));
  const nested = flat.map(({ type, name }) => ({ type, function: { name } }));
  const allowed = (tools) => ({ mode: "required", tools: tools.slice(1) });
  const described = { name: "place", description: "Where", schema };
  for (const body of [
    await sent("chat", {
      model: CLAUDE,
      messages: HELLO,
      tools: nested,
      tool_choice: { type: "allowed_tools", allowed_tools: allowed(nested) },
      response_format: { type: "json_schema", json_schema: described },
    }),
    await sent("responses", {
      model: CLAUDE,
      input: "Hi",
      tools: flat,
      tool_choice: { type: "allowed_tools", ...allowed(flat) },
      text: { format: { type: "json_schema", ...described } },
    }),
  ]) {
    assert.deepEqual(
      [body.tools.map(({ name }) => name), body.tool_choice],
      [["b"], { type: "any" }],
    );
    assert.deepEqual(body.output_config.format.schema, { ...schema, description: "Where" });
  }
  const messages = [
    { role: "assistant", content: [{ type: "tool_use", id: "a", name: "f", input: {} }] },
    { role: "user", content: [{ type: "tool_result", tool_use_id: "a", status: "failed" }] },
  ];
  const body = await sent("messages", { model: GPT, messages });
  assert.equal(body.messages[1].content, "The tool failed.");
});

test("a deferred tool is offered once a result has named it", async () => {
  const tools = ["search", "found", "hidden", "removed"].map((name, index) => ({
    name,
    input_schema: schema,
    defer_loading: index === 1 || index === 2,
  }));
  const content = [{ type: "tool_reference", tool_name: "found" }];
  const removal = { type: "tool_removal", tool: { type: "tool_reference", name: "removed" } };
  const messages = [
    { role: "assistant", content: [{ type: "tool_use", id: "a", name: "search", input: {} }] },
    { role: "user", content: [{ type: "tool_result", tool_use_id: "a", content }] },
    { role: "system", content: [removal] },
  ];
  const body = await sent("messages", { model: "gpt-5", messages, tools });
  assert.deepEqual(
    body.tools.map(({ name }) => name),
    ["search", "found"],
  );
});

test("what another provider cannot do is refused by name, and nothing is sent", async () => {
  const user = (part) => [{ role: "user", content: [part] }];
  const document = { type: "document", source: { type: "url", url: "https://example.com/a" } };
  for (const [api, change, message] of [
    ["responses", { tools: [{ type: "web_search" }] }, /`tools\[0\].type`.*"web_search"/],
    ["responses", { input: [{ type: "compaction" }] }, /`input\[0\].type`.*"compaction"/],
    ["responses", { input: user({ type: "input_image", file_id: "f" }) }, /\.file_id`/],
    ["responses", { conversation: "conv_1" }, /`conversation`/],
    ["responses", { background: true }, /`background`/],
    ["responses", { text: { verbosity: "low" } }, /`text.verbosity`/],
    ["responses", { include: ["message.output_text.logprobs"] }, /`include\[0\]`/],
    [
      "responses",
      { input: [{ type: "reasoning", encrypted_content: "trusted-ari.1.!" }] },
      /altered/,
    ],
    ["messages", { tools: [{ type: "web_search_20250305", name: "a" }] }, /"web_search_20250305"/],
    ["messages", { mcp_servers: [{}] }, /`mcp_servers`/],
    ["messages", { context_management: { edits: [{ type: "compact_20260112" }] } }, /edits\[0\]`/],
    ["messages", { top_k: 3 }, /`top_k`/],
    ["messages", { model: "o3-pro", stop_sequences: ["."] }, /takes no stop sequences/],
    ["chat", { model: "o3-pro", seed: 1 }, /takes no `seed`/],
    ["chat", { model: "o3-pro", presence_penalty: 1 }, /takes no `presence_penalty`/],
    ["messages", { messages: user({ ...document, citations: { enabled: true } }) }, /citations`/],
    ["messages", { messages: user(document) }, /no document by its URL/],
  ]) {
    const { post, requests } = wide([]);
    const request =
      api === "responses" ? { model: CLAUDE, input: "Hi" } : { model: GPT, messages: HELLO };
    await assert.rejects(post({ ...request, ...change }, api), { sent: false, message });
    assert.equal(requests.length, 0);
  }
});

test("Anthropic's client lists the models and counts tokens, without a call", async () => {
  const { anthropic, requests } = scripted([]);
  const names = (await anthropic.models.list()).data.map(({ id }) => id);
  assert.deepEqual(names, [GPT, CLAUDE, GEMINI, "gemini-3-pro", "groq/meta/llama"]);
  const count = async (content, model = CLAUDE) =>
    (await anthropic.messages.countTokens({ model, messages: [{ role: "user", content }] }))
      .input_tokens;
  const prose = await count("The weather is fine. ".repeat(200), GEMINI);
  assert.ok(prose > 1000 && prose < 1500, `${prose}`);
  const source = { type: "base64", media_type: "image/png", data: "A".repeat(1e6) };
  assert.ok((await count([{ type: "image", source }])) < 2000);
  await assert.rejects(count("Hi", "none/model"), ({ cause }) => /no model/.test(cause.message));
  assert.equal(requests.length, 0);
});
