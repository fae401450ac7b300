// Writes a provider's reply in OpenAI's chat format.

import { AriError } from "../errors.js";
import type { Dialect, FinishReason, Piece, TokenCounts } from "./dialect.js";
import { readEvents, readText } from "./events.js";
import type { Chat } from "./request.js";
import { isObject, type JsonObject, parseObject } from "./shape.js";

/** Failures that are not JSON come from a gateway, as a page of any length. */
const LONGEST_QUOTED = 500;

/** Translates `response` as it is read. Its status stays, and so does a failure of its body. */
export function translateReply(
  response: Response,
  dialect: Dialect,
  chat: Chat,
  model: string,
): Response {
  if (!response.body) return response;
  const reader = response.body.getReader();
  const streamed = response.ok && chat.stream;

  async function* translate(): AsyncGenerator<string> {
    try {
      if (streamed) return yield* chunks(readEvents(reader), dialect, new Head(model), chat);
      const text = await readText(reader);
      const body = parseObject(text);
      if (!response.ok) yield JSON.stringify(failure(body, text.slice(0, LONGEST_QUOTED)));
      else yield JSON.stringify(completion(pieces(dialect.reply, body), new Head(model)));
    } finally {
      reader.cancel().catch(() => {});
    }
  }

  const output = translate();
  const encoder = new TextEncoder();
  const source: UnderlyingDefaultSource<Uint8Array> = {
    async pull(controller) {
      const next = await output.next();
      if (next.done) controller.close();
      else controller.enqueue(encoder.encode(next.value));
    },
    cancel: (reason) => reader.cancel(reason),
  };
  const headers = new Headers(response.headers);
  headers.delete("content-length");
  headers.delete("content-encoding");
  headers.set("content-type", streamed ? "text/event-stream" : "application/json");
  // Nothing is queued, because a stream that fails drops its queue.
  const body = new ReadableStream(source, { highWaterMark: 0 });
  return new Response(body, { status: response.status, statusText: response.statusText, headers });
}

/** What a completion and its chunks have in common, gathered from the pieces. */
class Head {
  id?: string;
  finish?: FinishReason;
  usage?: JsonObject;
  private readonly created = Math.floor(Date.now() / 1000);

  constructor(private model: string) {}

  note(piece: Piece): void {
    if (piece.kind === "start" && this.id === undefined) {
      this.id = piece.id ?? `chatcmpl-${Date.now().toString(36)}`;
      this.model = piece.model ?? this.model;
    }
    if (piece.kind === "finish") this.finish = piece.reason;
    if (piece.kind === "usage") this.usage = usage(piece.usage);
  }

  wrap(object: string, rest: JsonObject): JsonObject {
    return { id: this.id, object, created: this.created, model: this.model, ...rest };
  }
}

/** The dialects trust a provider to keep to its format, so this is where one that does not fails. */
function pieces(read: Dialect["reply"], body: JsonObject | undefined): Piece[] {
  try {
    return [...read(body ?? malformed())];
  } catch {
    return malformed();
  }
}

function completion(said: Piece[], head: Head): JsonObject {
  let text = "";
  const calls: ReturnType<typeof toolCall>[] = [];
  for (const piece of said) {
    head.note(piece);
    if (piece.kind === "text") text += piece.text;
    if (piece.kind === "call") calls.push(toolCall(piece));
    const call = piece.kind === "arguments" && calls[piece.call];
    if (call) call.function.arguments += piece.json;
  }
  const called = calls.length > 0;
  const message = {
    role: "assistant",
    content: called && !text ? null : text,
    refusal: null,
    tool_calls: called ? calls : undefined,
  };
  const choice = { index: 0, message, logprobs: null, finish_reason: head.finish ?? malformed() };
  return head.wrap("chat.completion", { choices: [choice], usage: head.usage });
}

async function* chunks(
  events: AsyncIterable<string>,
  dialect: Dialect,
  head: Head,
  { streamUsage }: Chat,
): AsyncGenerator<string> {
  const event = (data: JsonObject) => `data: ${JSON.stringify(data)}\n\n`;
  const chunk = (choices: JsonObject[], usage: JsonObject | null = null) =>
    event(head.wrap("chat.completion.chunk", streamUsage ? { choices, usage } : { choices }));
  const change = (delta: JsonObject, finish_reason: FinishReason | null = null) =>
    chunk([{ index: 0, delta, logprobs: null, finish_reason }]);

  const read = dialect.stream();
  for await (const data of events) {
    const body = parseObject(data);
    if (body?.error) return yield event(failure(body, "the provider failed during its reply"));
    for (const piece of pieces(read, body)) {
      const first = head.id === undefined;
      head.note(piece);
      if (piece.kind === "start" && first) yield change({ role: "assistant", content: "" });
      if (piece.kind === "text") yield change({ content: piece.text });
      if (piece.kind === "call") {
        yield change({ tool_calls: [{ index: piece.call, ...toolCall(piece) }] });
      }
      if (piece.kind === "arguments") {
        yield change({ tool_calls: [{ index: piece.call, function: { arguments: piece.json } }] });
      }
    }
  }
  // A stream that just stops must not pass for a short answer.
  if (!head.finish) return yield event(failure({}, "the provider ended its reply unfinished"));
  yield change({}, head.finish);
  if (streamUsage && head.usage) yield chunk([], head.usage);
  yield "data: [DONE]\n\n";
}

function toolCall({ id, name, signature }: Extract<Piece, { kind: "call" }>) {
  // Where Google's own OpenAI-style endpoint puts it, so some clients already know to return it.
  const extra_content = signature && { google: { thought_signature: signature } };
  return { id, type: "function", function: { name, arguments: "" }, extra_content };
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

/** Anthropic names an error's class in `type`, and Gemini in `status`. */
function failure(body: JsonObject | undefined, otherwise: string): JsonObject {
  const error = isObject(body?.error) ? body.error : {};
  const type = error.type ?? error.status ?? "provider_error";
  return { error: { message: error.message ?? otherwise, type, param: null, code: type } };
}

function malformed(): never {
  throw new AriError("invalid_reply", "the provider's reply is not in its own format", {
    sent: true,
  });
}
