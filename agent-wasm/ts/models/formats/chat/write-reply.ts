// Writes a reply for a caller of Chat Completions.

import { isObject, type JsonObject } from "../../../util/json.js";
import { randomId } from "../../../util/random-id.js";
import { writeEvent } from "../../http/events.js";
import type { Call } from "../conversation.js";
import { wrap } from "../envelope.js";
import type { Change, Failure, Reply, ReplyPart, TokenCounts } from "../format.js";
import { writeError } from "../writing.js";

export { writeError };

export function writeErrorEvent(failure: Failure): string {
  return writeEvent(writeError(failure));
}

export function writeReply(reply: Reply): JsonObject {
  const { parts } = reply;
  const said = (kind: "text" | "reasoning") =>
    parts.map((part) => (part.kind === kind ? part.text : "")).join("");
  const calls = parts.flatMap((part, at) =>
    part.kind === "call" ? call(part, parts[at - 1]) : [],
  );
  const called = calls.length > 0;
  const message = {
    role: "assistant",
    content: said("text") || (called ? null : ""),
    refusal: null,
    reasoning_content: said("reasoning") || undefined,
    reasoning_details: details(parts),
    tool_calls: called ? calls : undefined,
  };
  const choices = [{ index: 0, message, logprobs: null, finish_reason: reply.finish }];
  return { ...head(reply, "chat.completion"), choices, usage: reply.usage && usage(reply.usage) };
}

export function writeStream(reply: Reply, { stream_options: options }: JsonObject) {
  const withUsage = isObject(options) && options.include_usage === true;
  let common: JsonObject | undefined;
  let index = -1;

  function chunk(choices: JsonObject[], counts: JsonObject | null = null): string {
    common ??= head(reply, "chat.completion.chunk");
    return writeEvent({ ...common, choices, usage: withUsage ? counts : undefined });
  }
  const delta = (delta: JsonObject, finish_reason: string | null = null) =>
    chunk([{ index: 0, delta, logprobs: null, finish_reason }]);

  function more({ kind }: ReplyPart, text: string): JsonObject {
    if (kind === "call") return { tool_calls: [{ index, function: { arguments: text } }] };
    return kind === "text" ? { content: text } : { content: "", reasoning_content: text };
  }

  return function* (change: Change): Iterable<string> {
    switch (change.kind) {
      case "start":
        return yield delta({ role: "assistant", content: "" });
      case "open":
        if (change.part.kind !== "call") return;
        return yield delta({
          tool_calls: [{ index: ++index, ...call(change.part, reply.parts.at(-2)) }],
        });
      case "delta":
        return yield delta(more(change.part, change.text));
      case "end":
        // All at once, since OpenAI's clients keep only the last value of a member that is new to them.
        yield delta({ reasoning_details: details(reply.parts) }, reply.finish);
        if (withUsage && reply.usage) yield chunk([], usage(reply.usage));
        return yield "data: [DONE]\n\n";
      case "failure":
        return yield writeErrorEvent(change.failure);
    }
  };
}

function head({ id = randomId("chatcmpl-"), created, model }: Reply, object: string): JsonObject {
  return { id, object, created, model };
}

/** Gemini's signature on the call that follows `part`. */
function signature(part: ReplyPart | undefined): unknown {
  return part?.kind === "reasoning" ? part.state?.thoughtSignature : undefined;
}

function call({ id, name, arguments: json }: Call, before: ReplyPart | undefined): JsonObject {
  // Where Google's own OpenAI-style endpoint puts it, so some clients already know to return it.
  const extra_content = signature(before) && { google: { thought_signature: signature(before) } };
  return { id, type: "function", function: { name, arguments: json }, extra_content };
}

/** The reasoning to send back, in the member that OpenRouter has for that. */
function details(parts: ReplyPart[]): JsonObject[] | undefined {
  const envelopes = parts.flatMap((part, at) => {
    const onCall = signature(part) && parts[at + 1]?.kind === "call";
    return part.kind === "reasoning" && !onCall ? wrap(part) : [];
  });
  if (envelopes.length === 0) return undefined;
  return envelopes.map((data, index) => ({ type: "reasoning.encrypted", data, index }));
}

function usage({ input, cacheRead, cacheWrite, output, reasoning }: TokenCounts): JsonObject {
  return {
    prompt_tokens: input,
    completion_tokens: output,
    total_tokens: input + output,
    prompt_tokens_details: { cached_tokens: cacheRead, cache_write_tokens: cacheWrite },
    completion_tokens_details: { reasoning_tokens: reasoning },
  };
}
