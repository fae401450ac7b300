// Reads a request in OpenAI's chat format into a checked form that no provider owns. Whatever
// would change the answer and cannot be carried over is refused by name, never dropped.

import { type JsonObject, Member, parseObject } from "./shape.js";

/** A chat request, ready to be written in another provider's format. */
export interface Chat {
  system: Text[];
  /** Roles alternate, and no turn is empty. */
  turns: Turn[];
  tools: Tool[];
  toolChoice?: "auto" | "none" | "required" | { name: string };
  parallelTools: boolean;
  /** Present if the reply must be JSON. */
  json?: { schema?: JsonObject };
  effort?: Effort;
  maxTokens?: number;
  temperature?: number;
  topP?: number;
  frequencyPenalty?: number;
  presencePenalty?: number;
  seed?: number;
  stop?: string[];
  stream: boolean;
  streamUsage: boolean;
}

const EFFORTS = ["none", "minimal", "low", "medium", "high", "xhigh", "max"] as const;

/** How long a model may think. */
export type Effort = (typeof EFFORTS)[number];

/** One side's consecutive messages. Tool results count as the user's. */
export interface Turn {
  role: "user" | "assistant";
  parts: Part[];
}

/** A run of text, with Anthropic's cache marker if the caller set one. */
export interface Text {
  kind: "text";
  text: string;
  cacheControl?: JsonObject;
}

/** A piece of a turn. */
export type Part =
  | Text
  | { kind: "inline"; mediaType: string; base64: string }
  | { kind: "link"; url: string }
  | { kind: "call"; id: string; name: string; input: JsonObject; signature?: string }
  | { kind: "result"; id: string; name: string; text: string };

/** A function that the model may call. */
export interface Tool {
  name: string;
  description?: string;
  parameters?: JsonObject;
  strict?: boolean;
}

const TRANSLATED = `model messages tools tool_choice parallel_tool_calls response_format
  reasoning_effort max_tokens max_completion_tokens temperature top_p frequency_penalty
  presence_penalty seed stop stream stream_options`.split(/\s+/);

/** Bookkeeping and hints for OpenAI's own servers. */
const IGNORED = `user safety_identifier metadata store service_tier prediction prompt_cache_key
  prompt_cache_retention prompt_cache_options`.split(/\s+/);

/** Members that clients send at their defaults, as JSON, where they ask for nothing. */
const DEFAULTS = new Map([
  ["n", "1"],
  ["logprobs", "false"],
  ["top_logprobs", "0"],
  ["logit_bias", "{}"],
  ["modalities", '["text"]'],
  ["verbosity", '"medium"'],
]);

/** Checks `body`, and throws `invalid_request` with the name of the first member at fault. */
export function readChat(body: JsonObject): Chat {
  const request = new Member(body);
  const optional = (key: string) => request.get(key).given;
  for (const [key, value] of Object.entries(body)) {
    const known = TRANSLATED.includes(key) || IGNORED.includes(key);
    if (!known && DEFAULTS.get(key) !== JSON.stringify(value)) {
      optional(key)?.refuse("cannot be translated for this model's provider; leave it out");
    }
  }
  return {
    ...readMessages(request.get("messages")),
    tools: optional("tools")?.items().map(readTool) ?? [],
    toolChoice: readToolChoice(optional("tool_choice")),
    parallelTools: optional("parallel_tool_calls")?.boolean() ?? true,
    json: readFormat(optional("response_format")),
    effort: optional("reasoning_effort")?.oneOf(...EFFORTS),
    maxTokens: (optional("max_completion_tokens") ?? optional("max_tokens"))?.number(),
    temperature: optional("temperature")?.number(),
    topP: optional("top_p")?.number(),
    frequencyPenalty: optional("frequency_penalty")?.number() || undefined,
    presencePenalty: optional("presence_penalty")?.number() || undefined,
    seed: optional("seed")?.number(),
    stop: readStop(optional("stop")),
    stream: optional("stream")?.boolean() ?? false,
    streamUsage: optional("stream_options")?.get("include_usage").given?.boolean() ?? false,
  };
}

function readMessages(messages: Member): Pick<Chat, "system" | "turns"> {
  const system: Text[] = [];
  const turns: Turn[] = [];
  const calledNames = new Map<string, string>();

  function say(role: Turn["role"], parts: Part[]): void {
    const last = turns.at(-1);
    if (last?.role === role) for (const part of parts) last.parts.push(part);
    else if (parts.length > 0) turns.push({ role, parts });
  }

  for (const message of messages.items()) {
    const content = message.get("content");
    switch (message.get("role").oneOf("system", "developer", "user", "assistant", "tool")) {
      case "system":
      case "developer":
        system.push(...readContent(content, readText));
        break;
      case "user":
        say("user", readContent(content, readUserPart));
        break;
      case "assistant": {
        const said = content.given ?? message.get("refusal").given;
        const calls = message.get("tool_calls").given?.items().map(readCall) ?? [];
        for (const call of calls) calledNames.set(call.id, call.name);
        say("assistant", [...(said ? readContent(said, readText) : []), ...calls]);
        break;
      }
      case "tool": {
        const id = message.get("tool_call_id");
        const name = calledNames.get(id.string()) ?? id.refuse("answers no earlier tool call");
        const texts = readContent(content, readText).map((part) => part.text);
        say("user", [{ kind: "result", id: id.string(), name, text: texts.join("\n") }]);
        break;
      }
    }
  }
  if (turns.length === 0) messages.refuse("needs a user or assistant message that is not empty");
  return { system, turns };
}

/** Leaves out empty text, which OpenAI accepts and the other providers refuse. */
function readContent<T extends Part>(content: Member, read: (part: Member) => T): (T | Text)[] {
  const parts: (T | Text)[] = Array.isArray(content.value)
    ? content.items().map(read)
    : [{ kind: "text", text: content.string() }];
  return parts.filter((part) => part.kind !== "text" || part.text.trim() !== "");
}

function readText(part: Member): Text {
  const text = part.get(part.get("type").oneOf("text", "refusal")).string();
  return { kind: "text", text, cacheControl: part.get("cache_control").given?.object() };
}

function readUserPart(part: Member): Part {
  switch (part.get("type").oneOf("text", "image_url", "file", "input_audio")) {
    case "text":
      return readText(part);
    case "image_url": {
      const url = part.get("image_url").get("url");
      const linked = /^https?:/i.test(url.string());
      return linked ? { kind: "link", url: url.string() } : readDataUrl(url);
    }
    case "file":
      return readDataUrl(part.get("file").get("file_data"));
    case "input_audio": {
      const audio = part.get("input_audio");
      const mediaType = `audio/${audio.get("format").oneOf("wav", "mp3")}`;
      return { kind: "inline", mediaType, base64: audio.get("data").string() };
    }
  }
}

function readDataUrl(url: Member): Part {
  const [head, mediaType] = /^data:([^;,]+)[^,]{0,200};base64,/i.exec(url.string()) ?? [];
  if (!head || !mediaType) return url.refuse("must look like data:image/png;base64,...");
  const base64 = url.string().slice(head.length);
  return { kind: "inline", mediaType: mediaType.toLowerCase(), base64 };
}

function readCall(call: Member): Extract<Part, { kind: "call" }> {
  const json = call.get("function").get("arguments");
  const google = call.get("extra_content").given?.get("google").given;
  return {
    kind: "call",
    id: call.get("id").string(),
    name: call.get("function").get("name").string(),
    input: parseObject(json.string() || "{}") ?? json.refuse("must hold a JSON object"),
    signature: google?.get("thought_signature").given?.string(),
  };
}

function readTool(tool: Member): Tool {
  tool.get("type").oneOf("function");
  const definition = tool.get("function");
  return {
    name: definition.get("name").string(),
    description: definition.get("description").given?.string(),
    parameters: definition.get("parameters").given?.object(),
    strict: definition.get("strict").given?.boolean(),
  };
}

function readToolChoice(choice: Member | undefined): Chat["toolChoice"] {
  if (!choice || typeof choice.value === "string") return choice?.oneOf("auto", "none", "required");
  choice.get("type").oneOf("function");
  return { name: choice.get("function").get("name").string() };
}

function readFormat(format: Member | undefined): Chat["json"] {
  const type = format?.get("type").oneOf("text", "json_object", "json_schema");
  if (type !== "json_schema") return type === "json_object" ? {} : undefined;
  return { schema: format?.get("json_schema").get("schema").given?.object() };
}

function readStop(stop: Member | undefined): string[] | undefined {
  if (typeof stop?.value === "string") return [stop.value];
  return stop?.items().map((sequence) => sequence.string());
}
