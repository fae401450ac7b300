// Reads a caller's request in OpenAI's Chat Completions format.

import { isObject, type JsonObject } from "../../../util/json.js";
import {
  type Content,
  type Conversation,
  EFFORTS,
  type Part,
  type Text,
  type Turn,
} from "../conversation.js";
import { isEnvelope, unwrap } from "../envelope.js";
import { Member } from "../member.js";
import {
  marked,
  OPENAI_HINTS,
  type PayloadOf,
  readCacheMark,
  readContent,
  readFile,
  readFormat,
  readImage,
  readTools,
  Transcript,
} from "../reading.js";

const TRANSLATED = `model messages tools tool_choice parallel_tool_calls response_format
  reasoning_effort max_tokens max_completion_tokens temperature top_p frequency_penalty
  presence_penalty seed stop stream stream_options cache_control`;

const DEFAULTS = {
  n: 1,
  logprobs: false,
  top_logprobs: 0,
  logit_bias: {},
  modalities: ["text"],
  verbosity: "medium",
};

const nested: PayloadOf = (holder, type) => holder.get(type);

export function readRequest(body: JsonObject): Conversation {
  const request = new Member(body);
  request.allow(`${TRANSLATED} ${OPENAI_HINTS} prediction`, DEFAULTS);
  const optional = (key: string) => request.optional(key);
  optional("seed")?.number();
  optional("stream_options")?.optional("include_usage")?.boolean();
  return {
    turns: readMessages(request.get("messages")),
    ...readTools(request, nested),
    json: readFormat(optional("response_format"), nested),
    effort: optional("reasoning_effort")?.oneOf(...EFFORTS),
    cache: readCacheMark(request),
    maxTokens: (optional("max_completion_tokens") ?? optional("max_tokens"))?.number(),
    temperature: optional("temperature")?.number(),
    topP: optional("top_p")?.number(),
    frequencyPenalty: optional("frequency_penalty")?.number() || undefined,
    presencePenalty: optional("presence_penalty")?.number() || undefined,
    seed: optional("seed")?.value,
    stop: readStop(optional("stop")),
    stream: optional("stream")?.boolean() ?? false,
  };
}

export function dropEnvelopes(request: JsonObject): JsonObject | undefined {
  const isForeign = (message: unknown): message is JsonObject =>
    isObject(message) &&
    Array.isArray(message.reasoning_details) &&
    message.reasoning_details.some((detail) => isEnvelope(detail?.data));
  const { messages } = request;
  if (!Array.isArray(messages) || !messages.some(isForeign)) return undefined;
  const without = { reasoning_content: undefined, reasoning_details: undefined };
  return { ...request, messages: messages.map((m) => (isForeign(m) ? { ...m, ...without } : m)) };
}

function readMessages(messages: Member): Turn[] {
  const transcript = new Transcript();
  for (const message of messages.items()) {
    const content = message.get("content");
    const say = (role: Turn["role"], parts: Part[]) => transcript.add(role, marked(parts, message));
    switch (message.get("role").oneOf("system", "developer", "user", "assistant", "tool")) {
      case "system":
      case "developer":
        say("system", readContent(content, readText));
        break;
      case "user":
        say("user", readContent(content, readPart));
        break;
      case "assistant":
        say("assistant", readAssistant(message));
        break;
      case "tool":
        say("user", [
          transcript.result(message.get("tool_call_id"), readContent(content, readPart)),
        ]);
        break;
    }
  }
  return transcript.finish(messages);
}

function readAssistant(message: Member): Part[] {
  for (const name of ["audio", "function_call"]) message.optional(name)?.untranslatable();
  const list = (name: string) => message.optional(name)?.items() ?? [];
  return [
    ...list("reasoning_details").flatMap((detail) => unwrap(detail.get("data"))),
    ...readContent(message.optional("content") ?? message.optional("refusal"), readText),
    ...list("tool_calls").flatMap((call) => marked(readCall(call), call)),
  ];
}

function readText(part: Member): Text {
  return { kind: "text", text: part.get(part.get("type").oneOf("text", "refusal")).string() };
}

function readPart(part: Member): Content {
  switch (part.get("type").oneOf("text", "image_url", "file", "input_audio")) {
    case "text":
      return readText(part);
    case "image_url":
      return readImage(part.get("image_url").get("url"));
    case "file":
      return readFile(part.get("file"));
    case "input_audio": {
      const audio = part.get("input_audio");
      const mediaType = `audio/${audio.get("format").oneOf("wav", "mp3")}`;
      return { kind: "inline", mediaType, base64: audio.get("data").string() };
    }
  }
}

function readCall(given: Member): Part[] {
  const call: Part = {
    kind: "call",
    id: given.get("id").string(),
    name: given.get("function").get("name").string(),
    arguments: given.get("function").get("arguments").string(),
  };
  const google = given.optional("extra_content")?.optional("google");
  const thoughtSignature = google?.optional("thought_signature")?.string();
  if (!thoughtSignature) return [call];
  return [{ kind: "reasoning", text: "", source: "gemini", state: { thoughtSignature } }, call];
}

function readStop(stop: Member | undefined): string[] | undefined {
  if (typeof stop?.value === "string") return [stop.value];
  return stop?.items().map((sequence) => sequence.string());
}
