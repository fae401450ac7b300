// Reads a provider's reply in Anthropic's Messages format.

import { stringify } from "../../../util/json.js";
import { checkLength } from "../../http/events.js";
import { brokeOff } from "../failure.js";
import type { FinishReason, Piece } from "../format.js";

const FINISH_REASONS = new Map<string, FinishReason>([
  ["end_turn", "stop"],
  ["stop_sequence", "stop"],
  ["tool_use", "tool_calls"],
  ["max_tokens", "length"],
  ["model_context_window_exceeded", "length"],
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
  | { type: "thinking"; thinking?: string; signature?: string }
  | { type: "redacted_thinking"; data: string };

type Usage = Partial<Record<`${string}_tokens`, number | null>> & {
  output_tokens_details?: { thinking_tokens?: number } | null;
};

interface StreamEvent {
  type?: string;
  message?: Message;
  content_block?: Block;
  delta?: Partial<Record<"text" | "thinking" | "signature" | "partial_json", string>> &
    Pick<Message, "stop_reason">;
  usage?: Usage;
}

export function* readReply(message: Message): Iterable<Piece> {
  yield { kind: "start", id: message.id, model: message.model };
  for (const block of message.content ?? []) yield* [...open(block), ...close(block)];
  if (message.stop_reason) yield finish(message.stop_reason);
  if (message.usage) yield usage(message.usage);
}

export function readStream(): (event: StreamEvent) => Iterable<Piece> {
  let block: Block | undefined;
  let opening: Usage | undefined;

  return function* ({ type, message, content_block, delta = {}, usage: closing }) {
    switch (type) {
      case "message_start":
        opening = message?.usage;
        yield { kind: "start", id: message?.id, model: message?.model };
        break;
      case "content_block_start":
        block = content_block;
        if (block) yield* open(block);
        break;
      case "content_block_delta":
        if (delta.text) yield { kind: "text", text: delta.text };
        if (block?.type === "tool_use" && delta.partial_json) {
          block.input = undefined;
          yield { kind: "arguments", text: delta.partial_json };
        }
        if (block?.type === "thinking") {
          block.thinking = (block.thinking ?? "") + (delta.thinking ?? "");
          block.signature = (block.signature ?? "") + (delta.signature ?? "");
          checkLength(block.signature.length);
          yield { kind: "reasoning", text: delta.thinking ?? "" };
        }
        break;
      case "content_block_stop":
        if (block) yield* close(block);
        block = undefined;
        break;
      case "message_delta":
        if (delta.stop_reason) yield finish(delta.stop_reason);
        if (closing) yield usage(closing, opening);
        break;
    }
  };
}

function* open(block: Block): Iterable<Piece> {
  if (block.type === "text") yield { kind: "text", text: block.text };
  if (block.type === "thinking") yield { kind: "reasoning", text: block.thinking ?? "" };
  if (block.type === "tool_use") yield { kind: "call", id: block.id, name: block.name };
}

function* close(block: Block): Iterable<Piece> {
  if (block.type === "tool_use" && block.input) {
    yield { kind: "arguments", text: stringify(block.input) };
  }
  if (block.type === "redacted_thinking" || (block.type === "thinking" && block.signature)) {
    yield { kind: "state", state: block };
  }
}

function finish(reason: string): Piece {
  const known = FINISH_REASONS.get(reason);
  return known ? { kind: "finish", reason: known } : brokeOff(reason);
}

function usage(latest: Usage, earlier: Usage = {}): Piece {
  const count = (name: string) => latest[`${name}_tokens`] ?? earlier[`${name}_tokens`] ?? 0;
  const cacheRead = count("cache_read_input");
  const cacheWrite = count("cache_creation_input");
  const input = count("input") + cacheRead + cacheWrite;
  const reasoning = latest.output_tokens_details?.thinking_tokens;
  const output = count("output");
  return { kind: "usage", usage: { input, cacheRead, cacheWrite, output, reasoning } };
}
