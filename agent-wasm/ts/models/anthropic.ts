// Anthropic's Messages API.

import { AriError } from "../errors.js";
import type { Dialect, FinishReason, Piece, ProviderRequest } from "./dialect.js";
import type { Chat, Part, Tool } from "./request.js";
import type { JsonObject } from "./shape.js";

/** Anthropic needs a cap, and the ARI sizes its hold by it. */
const DEFAULT_MAX_TOKENS = 4096;

/** Anthropic has no JSON mode without a schema. */
const ASK_FOR_JSON = "Reply with one JSON object and nothing else: no prose and no code fence.";

const FINISH_REASONS = new Map<string, FinishReason>([
  ["max_tokens", "length"],
  ["model_context_window_exceeded", "length"],
  ["tool_use", "tool_calls"],
  ["refusal", "content_filter"],
]);

interface Message {
  id?: string;
  model?: string;
  content?: Block[];
  stop_reason?: string | null;
  usage?: Usage;
}

type Block =
  | { type: "text"; text: string }
  | { type: "tool_use"; id: string; name: string; input?: unknown }
  | { type: "thinking" };

interface Usage {
  input_tokens?: number | null;
  cache_read_input_tokens?: number | null;
  cache_creation_input_tokens?: number | null;
  output_tokens?: number | null;
}

interface StreamEvent {
  type?: string;
  message?: Message;
  index?: number;
  content_block?: Block;
  delta?: { text?: string; partial_json?: string; stop_reason?: string | null };
  usage?: Usage;
}

/** Translates to and from Anthropic's format. */
export const anthropic: Dialect = { request, reply, stream };

function request(chat: Chat, model: string, url: string): ProviderRequest {
  const system = chat.system.map(block);
  if (chat.json && !chat.json.schema) system.push({ type: "text", text: ASK_FOR_JSON });
  const format = chat.json?.schema && { type: "json_schema", schema: chat.json.schema };
  const effort = chat.effort === "none" ? undefined : chat.effort?.replace("minimal", "low");
  const hasTools = chat.tools.length > 0;
  const body = {
    model,
    max_tokens: chat.maxTokens ?? DEFAULT_MAX_TOKENS,
    stream: chat.stream || undefined,
    system: system.length > 0 ? system : undefined,
    messages: chat.turns.map(({ role, parts }) => ({ role, content: parts.map(block) })),
    tools: hasTools ? chat.tools.map(tool) : undefined,
    tool_choice: hasTools ? toolChoice(chat) : undefined,
    output_config: format || effort ? { format, effort } : undefined,
    thinking: chat.effort === "none" ? { type: "disabled" } : undefined,
    stop_sequences: chat.stop,
    temperature: belowOne(chat.temperature),
    top_p: belowOne(chat.topP),
  };
  return { url, headers: { "anthropic-version": "2023-06-01" }, body };
}

/** Both sampling settings end at 1, their default, and some models refuse to be sent them. */
function belowOne(setting: number | undefined): number | undefined {
  return setting !== undefined && setting < 1 ? setting : undefined;
}

function block(part: Part): JsonObject {
  switch (part.kind) {
    case "text":
      return { type: "text", text: part.text, cache_control: part.cacheControl };
    case "link":
      return { type: "image", source: { type: "url", url: part.url } };
    case "inline": {
      const source = { type: "base64", media_type: part.mediaType, data: part.base64 };
      if (part.mediaType.startsWith("image/")) return { type: "image", source };
      if (part.mediaType === "application/pdf") return { type: "document", source };
      throw new AriError(
        "invalid_request",
        `Anthropic takes images and PDFs, not ${part.mediaType}`,
      );
    }
    case "call":
      return { type: "tool_use", id: callId(part.id), name: part.name, input: part.input };
    case "result":
      return { type: "tool_result", tool_use_id: callId(part.id), content: part.text };
  }
}

/** A conversation may have begun with a provider whose ids hold characters that Anthropic bars. */
function callId(id: string): string {
  return id.replace(/[^\w-]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`);
}

function tool({ name, description, parameters, strict }: Tool): JsonObject {
  const input_schema = { type: "object", ...parameters };
  return { name, description, input_schema, strict: strict || undefined };
}

function toolChoice({ toolChoice: choice = "auto", parallelTools }: Chat): JsonObject {
  if (choice === "none") return { type: "none" };
  const disable_parallel_tool_use = !parallelTools || undefined;
  if (typeof choice === "object") return { type: "tool", ...choice, disable_parallel_tool_use };
  return { type: choice === "required" ? "any" : "auto", disable_parallel_tool_use };
}

function* reply(message: Message): Iterable<Piece> {
  yield { kind: "start", id: message.id, model: message.model };
  let call = 0;
  for (const block of message.content ?? []) {
    if (block.type === "text") yield { kind: "text", text: block.text };
    if (block.type === "tool_use") {
      yield { kind: "call", call, id: block.id, name: block.name };
      yield { kind: "arguments", call: call++, json: JSON.stringify(block.input ?? {}) };
    }
  }
  if (message.stop_reason) yield finish(message.stop_reason);
  if (message.usage) yield usage(message.usage);
}

function stream(): (event: StreamEvent) => Iterable<Piece> {
  /** The tool calls so far, by the index of their content block. */
  const calls = new Map<number | undefined, { call: number; input: unknown; streamed: boolean }>();
  let opening: Usage | undefined;

  return function* ({ type, message, index, content_block: block, delta, usage: closing }) {
    const open = calls.get(index);
    switch (type) {
      case "message_start":
        opening = message?.usage;
        yield { kind: "start", id: message?.id, model: message?.model };
        break;
      case "content_block_start":
        if (block?.type === "text" && block.text) yield { kind: "text", text: block.text };
        if (block?.type === "tool_use") {
          const call = calls.size;
          calls.set(index, { call, input: block.input ?? {}, streamed: false });
          yield { kind: "call", call, id: block.id, name: block.name };
        }
        break;
      case "content_block_delta":
        if (delta?.text) yield { kind: "text", text: delta.text };
        if (delta?.partial_json && open) {
          open.streamed = true;
          yield { kind: "arguments", call: open.call, json: delta.partial_json };
        }
        break;
      case "content_block_stop":
        // A call without arguments streams no JSON at all, yet its caller will parse them.
        if (open && !open.streamed) {
          yield { kind: "arguments", call: open.call, json: JSON.stringify(open.input) };
        }
        break;
      case "message_delta":
        if (delta?.stop_reason) yield finish(delta.stop_reason);
        if (closing) yield usage(closing, opening);
        break;
    }
  };
}

function finish(reason: string): Piece {
  return { kind: "finish", reason: FINISH_REASONS.get(reason) ?? "stop" };
}

function usage(latest: Usage, earlier: Usage = {}): Piece {
  const count = (name: keyof Usage) => latest[name] ?? earlier[name] ?? 0;
  const cacheRead = count("cache_read_input_tokens");
  const cacheWrite = count("cache_creation_input_tokens");
  const input = count("input_tokens") + cacheRead + cacheWrite;
  return { kind: "usage", usage: { input, cacheRead, cacheWrite, output: count("output_tokens") } };
}
