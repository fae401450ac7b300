// Generates conversations in what all three APIs can say, and writes each in every API by hand.

/** A seeded source of choices. */
export function choices(seed) {
  let state = seed;
  const below = (bound) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % bound;
  };
  const pick = (...options) => options[below(options.length)];
  const some = (least, most, make) =>
    Array.from({ length: least + below(most - least + 1) }, (_, index) => make(index));
  return { below, pick, some, maybe: (value) => pick(value, undefined) };
}

const WORDS = ["Grüße", "🌧", '"', "\\", "\n", " a ", "\u2028", "\0", "data: ", "1e999", "<b>", "{"];

/** As JSON text, since JavaScript would round or respell most of them. */
const NUMBERS = ["2512292042121000001", "-9007199254740993", "1.0", "1e400", "-0", "0.1", "7"];

/** Text that is not blank. */
export function text({ some, pick }) {
  return `${some(0, 5, () => pick(...WORDS)).join("")}.`;
}

/** The JSON text of an object. */
export function jsonObject(random, depth = 2) {
  const { pick, some } = random;
  const value = (depth) =>
    pick(
      () => pick(...NUMBERS, "null", "true"),
      () => JSON.stringify(text(random)),
      () => (depth ? jsonObject(random, depth - 1) : "{}"),
      () => `[${some(0, depth, () => value(depth - 1))}]`,
    )();
  const names = ["id", "__proto__", "toJSON"];
  return `{${some(0, 3, (index) => `"${names[index]}":${value(depth)}`)}}`;
}

/** A conversation, with cache marks. Tools return images only if `imagesInResults`. */
export function conversation(random, { imagesInResults }) {
  const { pick, some, maybe, below } = random;
  const cache = () => pick(undefined, undefined, { type: "ephemeral", ttl: pick("5m", "1h") });
  const words = () => ({ text: text(random) });
  const image = () => pick({ image: "iVBORw0KGgo=" }, { link: "https://example.com/a.png?b=1" });
  const material = () => pick(words, words, image, () => ({ pdf: "JVBERi0=" }))();
  const marked = (make) => () => ({ ...make(), cache: cache() });
  const question = (least) => some(least, 3, marked(material));
  const rounds = some(0, 3, (round) => {
    const calls = some(0, 3, (index) => ({
      id: `call_${round}_${index}`,
      name: pick("look", "fetch"),
      json: jsonObject(random),
      result: some(1, 2, imagesInResults ? pick(words, image) : words),
      cache: cache(),
    }));
    const least = calls.length > 0 ? 0 : 1;
    return { said: some(least, 2, words), calls, question: question(least) };
  });
  const schema = {
    type: "object",
    properties: { id: { type: "integer", description: text(random) } },
    required: ["id"],
    additionalProperties: false,
  };
  return {
    system: some(0, 2, marked(words)),
    question: question(1),
    rounds,
    tools: ["look", "fetch"].map((name) => ({
      name,
      description: maybe(text(random)),
      schema,
      strict: maybe(true),
      cache: cache(),
    })),
    choice: pick("auto", "none", "required", "look"),
    serial: maybe(true),
    schema: maybe(schema),
    effort: maybe(pick("low", "medium", "high")),
    cap: 16 + below(9000),
    temperature: maybe(0.25),
    topP: maybe(0.5),
  };
}

const dataUrl = (part) =>
  part.link ??
  (part.pdf ? `data:application/pdf;base64,${part.pdf}` : `data:image/png;base64,${part.image}`);

/** A result's mark stands on its last part. */
const resultParts = ({ result, cache }) => [...result.slice(0, -1), { ...result.at(-1), cache }];

const isNamed = (choice) => choice === "look";

function chat(given) {
  const part = (given) => ({
    ...(given.text
      ? { type: "text", text: given.text }
      : given.pdf
        ? { type: "file", file: { filename: "a.pdf", file_data: dataUrl(given) } }
        : { type: "image_url", image_url: { url: dataUrl(given) } }),
    cache_control: given.cache,
  });
  const say = (role, parts) => (parts.length > 0 ? [{ role, content: parts.map(part) }] : []);
  const round = ({ said, calls, question }) => [
    {
      role: "assistant",
      content: said.length > 0 ? said.map(part) : null,
      tool_calls: calls.map(({ id, name, json }) => ({
        id,
        type: "function",
        function: { name, arguments: json },
      })),
    },
    ...calls.map((call) => ({ ...say("tool", resultParts(call))[0], tool_call_id: call.id })),
    ...say("user", question),
  ];
  const { choice, schema } = given;
  return JSON.stringify({
    messages: [
      ...say("developer", given.system),
      ...say("user", given.question),
      ...given.rounds.flatMap(round),
    ],
    tools: given.tools.map(({ schema: parameters, cache, ...rest }) => ({
      type: "function",
      function: { ...rest, parameters },
      cache_control: cache,
    })),
    tool_choice: isNamed(choice) ? { type: "function", function: { name: choice } } : choice,
    parallel_tool_calls: given.serial && choice !== "none" ? false : undefined,
    response_format: schema && {
      type: "json_schema",
      json_schema: { name: "reply", schema, strict: true },
    },
    reasoning_effort: given.effort,
    max_tokens: given.cap,
    temperature: given.temperature,
    top_p: given.topP,
  });
}

function responses(given) {
  const part = (given) => ({
    ...(given.text
      ? { type: "input_text", text: given.text }
      : given.pdf
        ? { type: "input_file", filename: "a.pdf", file_data: dataUrl(given) }
        : { type: "input_image", image_url: dataUrl(given) }),
    cache_control: given.cache,
  });
  const say = (role, parts) => (parts.length > 0 ? [{ role, content: parts.map(part) }] : []);
  const round = ({ said, calls, question }) => [
    ...said.map(({ text }) => ({ role: "assistant", content: [{ type: "output_text", text }] })),
    ...calls.map(({ id, name, json }) => ({
      type: "function_call",
      call_id: id,
      name,
      arguments: json,
    })),
    ...calls.map((call) => ({
      type: "function_call_output",
      call_id: call.id,
      output: resultParts(call).map(part),
    })),
    ...say("user", question),
  ];
  const { choice, schema } = given;
  return JSON.stringify({
    input: [
      ...say("system", given.system),
      ...say("user", given.question),
      ...given.rounds.flatMap(round),
    ],
    tools: given.tools.map(({ schema: parameters, cache, ...rest }) => ({
      type: "function",
      ...rest,
      parameters,
      cache_control: cache,
    })),
    tool_choice: isNamed(choice) ? { type: "function", name: choice } : choice,
    parallel_tool_calls: given.serial && choice !== "none" ? false : undefined,
    text: schema && { format: { type: "json_schema", name: "reply", schema, strict: true } },
    reasoning: { effort: given.effort },
    max_output_tokens: given.cap,
    temperature: given.temperature,
    top_p: given.topP,
  });
}

function messages(given) {
  const inline = (media_type, data) => ({ type: "base64", media_type, data });
  const block = ({ text, pdf, image, link, cache }) => ({
    ...(text
      ? { type: "text", text }
      : pdf
        ? { type: "document", title: "a.pdf", source: inline("application/pdf", pdf) }
        : {
            type: "image",
            source: link ? { type: "url", url: link } : inline("image/png", image),
          }),
    cache_control: cache,
  });
  const inputs = [];
  const use = ({ id, name, json }) => ({
    type: "tool_use",
    id,
    name,
    input: `@${inputs.push(json)}`,
  });
  const result = ({ id, result, cache }) => ({
    type: "tool_result",
    tool_use_id: id,
    content: result.map(block),
    cache_control: cache,
  });
  const round = ({ said, calls, question }) => [
    { role: "assistant", content: [...said.map(block), ...calls.map(use)] },
    { role: "user", content: [...calls.map(result), ...question.map(block)] },
  ];
  const { choice, schema, effort } = given;
  return JSON.stringify({
    system: given.system.map(block),
    messages: [
      { role: "user", content: given.question.map(block) },
      ...given.rounds.flatMap(round),
    ],
    tools: given.tools.map(({ schema: input_schema, cache, ...rest }) => ({
      ...rest,
      input_schema,
      cache_control: cache,
    })),
    tool_choice: {
      ...(isNamed(choice) ? { type: "tool", name: choice } : { type: choice }),
      ...(choice === "required" && { type: "any" }),
      disable_parallel_tool_use: choice === "none" ? undefined : given.serial,
    },
    output_config: { effort, format: schema && { type: "json_schema", schema } },
    max_tokens: given.cap,
    temperature: given.temperature,
    top_p: given.topP,
  }).replace(/"@(\d+)"/g, (_, count) => inputs[count - 1]);
}

/** By API, what writes a conversation as the JSON text of a request. */
export const WRITERS = { chat, responses, messages };
