// Reads a provider's reply in the Chat Completions format, with the additions of compatible hosts.

import { type JsonObject, stringify } from "../../../util/json.js";
import { randomId } from "../../../util/random-id.js";
import { checkLength } from "../../http/events.js";
import { brokeOff, readFailure, unreturnable } from "../failure.js";
import type { FinishReason, Piece } from "../format.js";

/** Hosts have words of their own. Any other reason is a failure. */
const FINISH_REASONS: [RegExp, FinishReason][] = [
  [/^(stop|stop_sequence|eos|eos_token|end|end_turn|completed?)$/i, "stop"],
  [/^(tool_calls?|tool_use|function_call)$/i, "tool_calls"],
  [/^(length|model_length|max_tokens|model_context_window_exceeded)$/i, "length"],
  [/^(content_filter|refusal|safety|sensitive|recitation)\b/i, "content_filter"],
];

/** A whole reply, or one chunk of a stream. */
interface Completion {
  id?: string;
  model?: string;
  choices?: Choice[];
  usage?: Usage | null;
  x_groq?: { usage?: Usage; error?: unknown };
}

interface Choice {
  message?: Delta;
  delta?: Delta;
  finish_reason?: string | null;
  /** OpenRouter's: what its own provider said. */
  native_finish_reason?: string | null;
  error?: unknown;
}

interface Delta {
  /** Mistral's reasoning models send a list. */
  content?: string | { text?: string; thinking?: { text?: string }[] }[] | null;
  refusal?: string | null;
  reasoning?: string | null;
  reasoning_content?: string | null;
  reasoning_details?: Detail[] | null;
  tool_calls?: ToolCall[] | null;
  images?: unknown[] | null;
  audio?: { data?: string } | null;
}

type Detail = { type?: string; index?: number; text?: string; summary?: string };

interface ToolCall {
  index?: number;
  id?: string;
  function?: { name?: string; arguments?: string | JsonObject } | null;
  extra_content?: JsonObject;
}

type Usage = Partial<Record<`${string}_tokens`, number>> &
  Partial<Record<`${string}_details`, Record<string, number | undefined> | null>>;

export function readReply(body: Completion): Iterable<Piece> {
  const choices = body.choices?.map((choice) => {
    const said = choice.message?.content || choice.message?.tool_calls?.length;
    // Some hosts give an answer no reason, and Perplexity puts an empty `delta` beside it.
    return {
      ...choice,
      delta: undefined,
      finish_reason: choice.finish_reason || (said ? "stop" : null),
    };
  });
  return readStream()({ ...body, choices });
}

export function readStream(): (event: Completion) => Iterable<Piece> {
  const order = new CallOrder();
  let state: Pick<Delta, "reasoning" | "reasoning_content" | "reasoning_details"> = {};
  let refused = false;

  /** Hosts want their reasoning back under the names that they gave it. */
  function* think(delta: Delta): Iterable<Piece> {
    const name = delta.reasoning_content ? "reasoning_content" : "reasoning";
    const text = delta[name];
    if (text) {
      state[name] = (state[name] ?? "") + text;
      yield { kind: "reasoning", text };
    }
    for (const detail of delta.reasoning_details ?? []) {
      order.hold(detail);
      state.reasoning_details ??= [];
      addDetail(state.reasoning_details, detail);
    }
  }

  function* endReasoning(): Iterable<Piece> {
    if (Object.keys(state).length > 0) yield { kind: "state", state };
    state = {};
  }

  function* say(delta: Delta): Iterable<Piece> {
    yield* think(delta);
    const { content, refusal, tool_calls: calls } = delta;
    refused ||= Boolean(refusal);
    const chunks = Array.isArray(content) ? content : [{ text: content || refusal || "" }];
    for (const { text, thinking } of chunks) {
      for (const { text = "" } of thinking ?? []) yield { kind: "reasoning", text };
      if (text) yield* [...endReasoning(), { kind: "text", text } as const];
    }
    if (calls?.length) yield* endReasoning();
    if (delta.images?.length) yield unreturnable("an image");
    if (delta.audio?.data) yield unreturnable("audio");
  }

  return function* ({ id, model, choices, usage, x_groq }) {
    const choice = choices?.[0];
    // Azure opens with a chunk that names nothing.
    if (choice) yield { kind: "start", id, model };
    const delta = choice?.delta ?? choice?.message ?? {};
    yield* order.others(say(delta));
    for (const call of delta.tool_calls ?? []) yield* order.call(call, !choice?.delta);
    const error = choice?.error || x_groq?.error;
    if (error) return yield { kind: "failure", failure: readFailure({ error }) };
    if (choice?.finish_reason) {
      yield* order.others(endReasoning());
      yield* order.release();
      yield finish(refused ? "refusal" : choice.finish_reason, choice.native_finish_reason);
    }
    const counts = usage ?? x_groq?.usage;
    if (counts) yield readUsage(counts);
  };
}

function finish(reason: string, native: Choice["native_finish_reason"]): Piece {
  if (native && /^(MALFORMED|UNEXPECTED)_/.test(native)) return brokeOff(native);
  const [, known] = FINISH_REASONS.find(([pattern]) => pattern.test(reason)) ?? [];
  return known ? { kind: "finish", reason: known } : brokeOff(reason);
}

/** OpenRouter streams the text of one detail in many. */
function addDetail(details: Detail[], detail: Detail): void {
  const last = details.at(-1);
  const name = detail.type === "reasoning.summary" ? "summary" : "text";
  if (last && last.type === detail.type && last.index === detail.index && name in last) {
    Object.assign(last, detail, { [name]: (last[name] ?? "") + (detail[name] ?? "") });
  } else {
    details.push(detail);
  }
}

/**
 * The chunks of parallel calls may alternate, while the other formats finish one part before the
 * next. So the first call passes as it arrives, and all that follows it waits for the end.
 */
class CallOrder {
  /** What waits, for each call and each run of other pieces. The first call has a place too. */
  #waiting: Piece[][] = [];
  readonly #open = new Map<number | undefined, { id?: string; pieces: Piece[] }>();
  #held = 0;

  *call(call: ToolCall, whole: boolean): Iterable<Piece> {
    const { index, id, extra_content } = call;
    const { name = "", arguments: given } = call.function ?? {};
    let open = this.#open.get(index);
    const pieces: Piece[] = [];
    // Some hosts give every call the same index, and some give neither an index nor an id.
    if (whole || !open || (name && (id ? id !== open.id : index === undefined))) {
      open = { id, pieces: [] };
      this.#open.set(index, open);
      this.#waiting.push(open.pieces);
      if (extra_content) pieces.push({ kind: "state", state: { extra_content } });
      pieces.push({ kind: "call", id: id || randomId("call_"), name });
    }
    const text = typeof given === "string" ? given : given && stringify(given);
    if (text) pieces.push({ kind: "arguments", text });
    if (open.pieces === this.#waiting[0]) yield* pieces;
    else open.pieces.push(...this.hold(pieces));
  }

  *others(pieces: Iterable<Piece>): Iterable<Piece> {
    const all = [...pieces];
    if (this.#waiting.length === 0) yield* all;
    else if (all.length > 0) this.#waiting.push(this.hold(all));
  }

  *release(): Iterable<Piece> {
    yield* this.#waiting.flat();
    this.#waiting = [];
    this.#open.clear();
  }

  /** Counts `value` towards the bound on what a reply may leave in memory. */
  hold<T>(value: T): T {
    this.#held += stringify(value).length;
    checkLength(this.#held);
    return value;
  }
}

/** Reads each count under the names that the hosts' presets bill it by. */
function readUsage(counts: Usage): Piece {
  const { prompt_tokens: input = 0, completion_tokens = 0, total_tokens = 0 } = counts;
  const details = counts.prompt_tokens_details;
  const cached = counts.prompt_cache_hit_tokens ?? counts.num_cached_tokens ?? counts.cached_tokens;
  const usage = {
    input,
    cacheRead: details?.cached_tokens || cached || 0,
    cacheWrite: details?.cache_write_tokens,
    output: Math.max(completion_tokens, total_tokens - input),
    reasoning: counts.completion_tokens_details?.reasoning_tokens,
  };
  return { kind: "usage", usage };
}
