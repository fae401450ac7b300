// Writes a reply for a caller of Anthropic's Messages API.

import { AriError } from "../../../api/errors.js";
import { isObject, type JsonObject, parseExact } from "../../../util/json.js";
import { randomId } from "../../../util/random-id.js";
import { writeEvent } from "../../http/events.js";
import type { Call } from "../conversation.js";
import { wrap } from "../envelope.js";
import type { Change, Failure, Reply, ReplyPart, TokenCounts } from "../format.js";

const STOP_REASONS = {
  stop: "end_turn",
  length: "max_tokens",
  tool_calls: "tool_use",
  content_filter: "refusal",
};

const ERROR_TYPES = new Map([
  [401, "authentication_error"],
  [402, "billing_error"],
  [403, "permission_error"],
  [404, "not_found_error"],
  [413, "request_too_large"],
  [429, "rate_limit_error"],
  [503, "overloaded_error"],
  [504, "timeout_error"],
  [529, "overloaded_error"],
]);

export function writeError({ message, status = 500, code, sent }: Failure): JsonObject {
  const type = ERROR_TYPES.get(status) ?? (status < 500 ? "invalid_request_error" : "api_error");
  return { type: "error", error: { type, message, code, sent } };
}

export function writeErrorEvent(failure: Failure): string {
  return writeEvent(writeError(failure));
}

export function writeReply(reply: Reply, request: JsonObject): JsonObject {
  const content = reply.parts.filter(shownTo(request)).map((part) => {
    if (part.kind === "call") return { ...emptyBlock(part), input: input(part, reply) };
    if (part.kind === "text") return { type: "text", text: part.text };
    return { type: "thinking", thinking: part.text, signature: wrap(part) };
  });
  return { ...head(reply), content, ...stop(reply) };
}

export function writeStream(reply: Reply, request: JsonObject) {
  const isShown = shownTo(request);
  let index = 0;
  const delta = (delta: JsonObject) => writeEvent({ type: "content_block_delta", index, delta });

  return function* (change: Change): Iterable<string> {
    if ("part" in change && !isShown(change.part)) return;
    switch (change.kind) {
      case "start":
        return yield writeEvent({ type: "message_start", message: head(reply) });
      case "open": {
        const content_block = emptyBlock(change.part);
        return yield writeEvent({ type: "content_block_start", index, content_block });
      }
      case "delta":
        return yield delta(more(change.part, change.text));
      case "close":
        if (change.part.kind === "reasoning") {
          yield delta({ type: "signature_delta", signature: wrap(change.part) });
        }
        return yield writeEvent({ type: "content_block_stop", index: index++ });
      case "end":
        for (const part of reply.parts) if (part.kind === "call") input(part, reply);
        yield writeEvent({ type: "message_delta", delta: stop(reply), usage: usage(reply.usage) });
        return yield writeEvent({ type: "message_stop" });
      case "failure":
        return yield writeErrorEvent(change.failure);
    }
  };
}

/** A caller that did not ask for thinking expects the answer in the first block. */
function shownTo({ thinking }: JsonObject): (part: ReplyPart) => boolean {
  const asked = isObject(thinking) && thinking.type !== "disabled";
  return ({ kind }) => asked || kind !== "reasoning";
}

function head({ model, usage: counts }: Reply): JsonObject {
  const empty = { content: [], stop_reason: null, stop_sequence: null, usage: usage(counts) };
  return { id: randomId("msg_"), type: "message", role: "assistant", model, ...empty };
}

function stop({ finish = "stop" }: Reply): JsonObject {
  return { stop_reason: STOP_REASONS[finish], stop_sequence: null };
}

function emptyBlock(part: ReplyPart): JsonObject {
  if (part.kind === "call") return { type: "tool_use", id: part.id, name: part.name, input: {} };
  if (part.kind === "text") return { type: "text", text: "" };
  return { type: "thinking", thinking: "", signature: "" };
}

function more({ kind }: ReplyPart, text: string): JsonObject {
  if (kind === "call") return { type: "input_json_delta", partial_json: text };
  return kind === "text"
    ? { type: "text_delta", text }
    : { type: "thinking_delta", thinking: text };
}

/** This format holds arguments as an object. Those that the cap cut short are empty, as Claude's are. */
function input(call: Call, { finish }: Reply): JsonObject {
  const parsed = parseExact(call.arguments) ?? (finish === "length" ? {} : undefined);
  if (parsed) return parsed;
  const message = `the model called ${call.name} with arguments that are not a JSON object`;
  throw new AriError("invalid_reply", message, { sent: true });
}

function usage(counts: TokenCounts | undefined): JsonObject {
  const { input = 0, cacheRead = 0, cacheWrite = 0, output = 0, reasoning } = counts ?? {};
  return {
    input_tokens: Math.max(input - cacheRead - cacheWrite, 0),
    cache_creation_input_tokens: cacheWrite,
    cache_read_input_tokens: cacheRead,
    output_tokens: output,
    output_tokens_details: reasoning ? { thinking_tokens: reasoning } : undefined,
  };
}
