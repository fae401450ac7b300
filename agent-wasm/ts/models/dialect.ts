import type { Chat } from "./request.js";
import type { JsonObject } from "./shape.js";

/** How to talk to a provider that does not speak OpenAI's format. */
export interface Dialect {
  /** Writes the provider's request. `url` is its endpoint for a reply that is not streamed. */
  request(chat: Chat, model: string, url: string): ProviderRequest;
  /** Reads a whole reply. */
  reply(body: JsonObject): Iterable<Piece>;
  /** Starts on a stream, and returns what reads each of its events. */
  stream(): (event: JsonObject) => Iterable<Piece>;
}

/** A JSON request, as the provider's own SDK would send it. */
export interface ProviderRequest {
  url: string;
  headers?: Record<string, string>;
  body: JsonObject;
}

/** Something that a reply says. `call` counts the reply's tool calls from 0. */
export type Piece =
  | { kind: "start"; id?: string; model?: string }
  | { kind: "text"; text: string }
  | { kind: "call"; call: number; id: string; name: string; signature?: string }
  | { kind: "arguments"; call: number; json: string }
  | { kind: "finish"; reason: FinishReason }
  | { kind: "usage"; usage: TokenCounts };

/** Why a reply ended, in OpenAI's words. */
export type FinishReason = "stop" | "length" | "tool_calls" | "content_filter";

/** A reply's tokens so far. As with OpenAI, the details are parts of `input` and `output`. */
export interface TokenCounts {
  input: number;
  cacheRead: number;
  cacheWrite?: number;
  output: number;
  reasoning?: number;
}
