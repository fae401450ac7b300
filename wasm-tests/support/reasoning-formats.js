// The wire formats of reasoning-provider.js. Each reads a request into `steps`: the `secret`s of
// reasoning, the `call`s and the `result`s, in order. Each writes a `said`, whole and as events.

const halves = (text) => [text.slice(0, text.length / 2), text.slice(text.length / 2)];
const textOf = (content) =>
  typeof content === "string" ? content : content.map((part) => part.text ?? "[image]").join("");

function demand(condition, message) {
  if (!condition) throw new Error(message);
}

const responses = {
  read({ input, store, previous_response_id, include, model }) {
    demand(store === false && !previous_response_id, "This test allows no storage.");
    const encrypts = include?.includes("reasoning.encrypted_content");
    demand(!encrypts || model.startsWith("gpt-5"), "Encrypted content is not supported.");
    const steps = [input].flat().map((item) => {
      const cites = item.type === "item_reference" || item.type === "reasoning";
      demand(!cites || item.encrypted_content, `Item with id '${item.id}' not found.`);
      if (item.type === "function_call_output") return { result: textOf(item.output) };
      return { secret: item.encrypted_content, call: item.call_id };
    });
    return { steps, reasons: model.startsWith("gpt-5") };
  },
  write({ id, thought, secret, call, text, usage }, { model, include }) {
    const encrypted_content = include?.includes("reasoning.encrypted_content") ? secret : null;
    const summary = [{ type: "summary_text", text: thought }];
    const reasoning = { id: `rs_${id}`, type: "reasoning", summary, encrypted_content };
    const part = { type: "output_text", text, annotations: [] };
    const last = call
      ? {
          id: `fc_${id}`,
          type: "function_call",
          call_id: id,
          name: call.name,
          arguments: call.json,
        }
      : { id: `msg_${id}`, type: "message", role: "assistant", content: [part] };
    const output = [...(secret ? [reasoning] : []), { ...last, status: "completed" }];
    const head = { id: `resp_${id}`, object: "response", created_at: 1, model };
    const counts = { input_tokens: usage.input, output_tokens: usage.output };
    const whole = { ...head, status: "completed", output, usage: counts };
    const events = output.flatMap((item, output_index) => {
      const deltas = (type, text) => halves(text).map((delta) => [`${type}.delta`, { delta }]);
      const [empty, ...inner] = {
        reasoning: () => [
          { summary: [], encrypted_content: null },
          ["reasoning_summary_part.added", { part: { ...summary[0], text: "" } }],
          ...deltas("reasoning_summary_text", thought),
          ["reasoning_summary_part.done", { part: summary[0] }],
        ],
        function_call: () => [{ arguments: "" }, ...deltas("function_call_arguments", call.json)],
        message: () => [
          { content: [] },
          ["content_part.added", { part: { ...part, text: "" } }],
          ...deltas("output_text", text),
        ],
      }[item.type]();
      const place = { item_id: item.id, output_index, content_index: 0, summary_index: 0 };
      return [
        ["output_item.added", { output_index, item: { ...item, ...empty } }],
        ...inner.map(([type, members]) => [type, { ...place, ...members }]),
        ["output_item.done", { output_index, item }],
      ];
    });
    events.unshift(["created", { response: { ...head, status: "in_progress", output: [] } }]);
    events.push(["completed", { response: whole }]);
    const named = ([type, members], sequence_number) => ({
      type: `response.${type}`,
      sequence_number,
      ...members,
    });
    return { whole, events: events.map(named) };
  },
};

const messages = {
  // Where no template has run, the cap is the least that one would set.
  read({ messages, thinking, output_config, max_tokens = 4096, model }) {
    if (model.includes("4-5")) {
      demand(!output_config?.effort, "This model does not support the effort parameter.");
      demand(thinking?.type !== "adaptive", "Adaptive thinking is not supported on this model.");
    }
    const budget = thinking?.budget_tokens;
    demand(!budget || (budget >= 1024 && budget < max_tokens), "budget_tokens is out of range.");
    const steps = messages
      .flatMap(({ content }) => content ?? [])
      .map((block) => {
        if (block.type === "tool_result") return { result: textOf(block.content) };
        if (block.type !== "thinking") return { call: block.id };
        return { secret: block.thinking === THOUGHT ? block.signature : "altered" };
      });
    return { steps, reasons: thinking !== undefined && thinking.type !== "disabled" };
  },
  write({ id, thought, secret, call, text, usage }, { model }) {
    const deltas = (type, name, text) => halves(text).map((half) => ({ type, [name]: half }));
    const thinking = [
      { type: "thinking", thinking: thought, signature: secret },
      { thinking: "", signature: "" },
      ...deltas("thinking_delta", "thinking", thought),
      { type: "signature_delta", signature: secret },
    ];
    const last = call
      ? [
          { type: "tool_use", id, name: call.name, input: JSON.parse(call.json) },
          { input: {} },
          ...deltas("input_json_delta", "partial_json", call.json),
        ]
      : [{ type: "text", text }, { text: "" }, ...deltas("text_delta", "text", text)];
    const blocks = secret ? [thinking, last] : [last];
    const head = { id: `msg_${id}`, type: "message", role: "assistant", model };
    const stop = { stop_reason: call ? "tool_use" : "end_turn", stop_sequence: null };
    const counts = { input_tokens: usage.input, output_tokens: usage.output };
    const events = [
      { type: "message_start", message: { ...head, content: [], usage: counts } },
      ...blocks.flatMap(([block, empty, ...pieces], index) => [
        { type: "content_block_start", index, content_block: { ...block, ...empty } },
        ...pieces.map((delta) => ({ type: "content_block_delta", index, delta })),
        { type: "content_block_stop", index },
      ]),
      { type: "message_delta", delta: stop, usage: counts },
      { type: "message_stop" },
    ];
    const content = blocks.map(([block]) => block);
    return { whole: { ...head, content, ...stop, usage: counts }, events };
  },
};

/** As DeepSeek speaks it, which wants `reasoning_content` back. */
const chat = {
  read({ messages, model, reasoning_effort }) {
    const reasons = model.includes("reasoner");
    demand(!reasoning_effort || !model.startsWith("gpt-4"), "Unrecognized: reasoning_effort");
    const steps = messages.flatMap(({ role, content, reasoning_content, tool_calls }) => [
      role === "tool" ? { result: textOf(content) } : { secret: reasoning_content },
      ...(tool_calls ?? []).map(({ id }) => ({ call: id })),
    ]);
    return { steps, reasons };
  },
  write({ id, secret, call, text, usage }, { model }) {
    const head = { id, object: "chat.completion.chunk", created: 1, model };
    const finish_reason = call ? "tool_calls" : "stop";
    const counts = { prompt_tokens: usage.input, completion_tokens: usage.output };
    const called = (json) => [
      { index: 0, id, type: "function", function: { name: call.name, arguments: json } },
    ];
    const more = (json) => ({ tool_calls: [{ index: 0, function: { arguments: json } }] });
    const deltas = [
      { role: "assistant", content: "" },
      ...(secret ? halves(secret) : []).map((reasoning_content) => ({ reasoning_content })),
      ...(call
        ? [{ tool_calls: called("") }, ...halves(call.json).map(more)]
        : halves(text).map((content) => ({ content }))),
    ];
    const said = { content: text ?? null, tool_calls: call && called(call.json) };
    const message = { role: "assistant", reasoning_content: secret, ...said };
    return {
      whole: {
        ...head,
        object: "chat.completion",
        choices: [{ index: 0, message, finish_reason }],
        usage: counts,
      },
      events: [
        ...deltas.map((delta) => ({ ...head, choices: [{ index: 0, delta }] })),
        { ...head, choices: [{ index: 0, delta: {}, finish_reason }] },
        { ...head, choices: [], usage: counts },
        "[DONE]",
      ],
    };
  },
};

const gemini = {
  read({ contents }) {
    const steps = contents
      .flatMap(({ parts }) => parts)
      .flatMap(({ thoughtSignature, functionCall, functionResponse }) => [
        { secret: thoughtSignature },
        { call: functionCall?.id, result: functionResponse?.response.output },
      ]);
    return { steps, reasons: true };
  },
  write({ id, thought, secret: thoughtSignature, call, text, usage }, { generationConfig }) {
    const functionCall = call && { id, name: call.name, args: JSON.parse(call.json) };
    const parts = [
      ...(generationConfig.thinkingConfig?.includeThoughts
        ? [{ text: thought, thought: true }]
        : []),
      ...(call
        ? [{ functionCall, thoughtSignature }]
        : [...halves(text).map((text) => ({ text })), { text: "", thoughtSignature }]),
    ];
    const generated = (parts, last) => ({
      candidates: [{ content: { role: "model", parts }, finishReason: last ? "STOP" : undefined }],
      usageMetadata: { promptTokenCount: usage.input, candidatesTokenCount: usage.output },
    });
    const events = parts.map((part) => generated([part], part === parts.at(-1)));
    return { whole: generated(parts, true), events };
  },
};

/** What every model thinks. */
export const THOUGHT = "Hm, the tool would know ☔";

/** The format of a request's path. */
export function formatAt(path) {
  if (path.includes("/responses")) return responses;
  if (path.includes("/messages")) return messages;
  return path.includes("/chat/") ? chat : gemini;
}
