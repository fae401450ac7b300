// Reads a provider's reply in the Responses format.

import { brokeOff } from "../failure.js";
import type { Piece } from "../format.js";

interface Generated {
  id?: string;
  model?: string;
  status?: string;
  output?: Item[];
  error?: { code?: string; message?: string } | null;
  incomplete_details?: { reason?: string } | null;
  usage?: {
    input_tokens: number;
    output_tokens: number;
    input_tokens_details?: { cached_tokens?: number; cache_write_tokens?: number };
    output_tokens_details?: { reasoning_tokens?: number };
  } | null;
}

type Item =
  | { type: "message"; content: { text?: string; refusal?: string }[] }
  | { type: "function_call"; call_id: string; name: string; arguments: string }
  | { type: "reasoning"; id?: string; summary?: { text: string }[]; encrypted_content?: string };

interface StreamEvent {
  type?: string;
  response?: Generated;
  item?: Item;
  delta?: string;
  summary_index?: number;
}

const DELTAS = new Map<unknown, "text" | "reasoning" | "arguments">([
  ["response.output_text.delta", "text"],
  ["response.refusal.delta", "text"],
  ["response.reasoning_summary_text.delta", "reasoning"],
  ["response.reasoning_text.delta", "reasoning"],
  ["response.function_call_arguments.delta", "arguments"],
]);

export function* readReply(response: Generated): Iterable<Piece> {
  yield { kind: "start", id: response.id, model: response.model };
  for (const item of response.output ?? []) yield* [...open(item), ...body(item), ...close(item)];
  yield* end(response);
}

export function readStream(): (event: StreamEvent) => Iterable<Piece> {
  /** Whether the current item came in deltas. Nothing, before the first item. */
  let streamed: boolean | undefined;

  return function* ({ type, response, item, delta, summary_index }) {
    const kind = DELTAS.get(type);
    if (kind && delta) {
      streamed = true;
      yield { kind, text: delta };
    } else if (type === "response.reasoning_summary_part.added" && summary_index) {
      yield { kind: "reasoning", text: "\n\n" };
    } else if (type === "response.output_item.added" && item) {
      streamed = false;
      yield* open(item);
    } else if (type === "response.output_item.done" && item) {
      if (!streamed) yield* body(item);
      yield* close(item);
      streamed = false;
    } else if (response && /completed|incomplete|failed/.test(type ?? "")) {
      // The last event may be the only one that holds the output.
      yield* streamed === undefined ? readReply(response) : end(response);
    } else if (response) {
      yield { kind: "start", id: response.id, model: response.model };
    }
  };
}

function* open(item: Item): Iterable<Piece> {
  if (item.type === "function_call") yield { kind: "call", id: item.call_id, name: item.name };
}

function* body(item: Item): Iterable<Piece> {
  if (item.type === "function_call") yield { kind: "arguments", text: item.arguments };
  if (item.type === "message") {
    for (const part of item.content) yield { kind: "text", text: part.text ?? part.refusal ?? "" };
  }
  if (item.type === "reasoning") {
    yield { kind: "reasoning", text: (item.summary ?? []).map(({ text }) => text).join("\n\n") };
  }
}

function* close(item: Item): Iterable<Piece> {
  if (item.type !== "reasoning" || !item.encrypted_content) return;
  const { type, id, summary = [], encrypted_content } = item;
  yield { kind: "state", state: { type, id, summary, encrypted_content } };
}

function* end({ status, output, error, incomplete_details, usage }: Generated): Iterable<Piece> {
  if (usage) {
    const counts = {
      input: usage.input_tokens,
      cacheRead: usage.input_tokens_details?.cached_tokens ?? 0,
      cacheWrite: usage.input_tokens_details?.cache_write_tokens,
      output: usage.output_tokens,
      reasoning: usage.output_tokens_details?.reasoning_tokens,
    };
    yield { kind: "usage", usage: counts };
  }
  const refuses = (item: Item) => item.type === "message" && item.content.some((p) => p.refusal);
  const reason = incomplete_details?.reason;
  if (reason === "content_filter" || output?.some(refuses)) {
    yield { kind: "finish", reason: "content_filter" };
  } else if (reason === "max_output_tokens") yield { kind: "finish", reason: "length" };
  else if (status === "completed") yield { kind: "finish", reason: "stop" };
  else if (status) yield brokeOff(error?.code ?? reason ?? status, error?.message);
}
