// What a format must be able to do, on the caller's side and on the provider's.

import type { JsonObject } from "../../util/json.js";
import type { Target } from "../routing/route.js";
import type { Call, Conversation, Reasoning, Text } from "./conversation.js";

/** A format that callers may speak. */
export interface CallerFormat {
  /** Checks a request. What would change the answer and cannot be carried is refused by name. */
  readRequest(request: JsonObject): Conversation;
  /** `request` without the reasoning of other formats' providers, or nothing if it has none. */
  dropEnvelopes(request: JsonObject): JsonObject | undefined;
  writeReply(reply: Reply, request: JsonObject): JsonObject;
  /** Starts on a stream, and returns what writes the events for each change of `reply`. */
  writeStream(reply: Reply, request: JsonObject): (change: Change) => Iterable<string>;
  writeError(failure: Failure): JsonObject;
  /** The event that makes a client fail in the middle of any stream. */
  writeErrorEvent(failure: Failure): string;
}

/** A format that providers speak. */
export interface ProviderFormat {
  writeRequest(conversation: Conversation, target: Target): ProviderRequest;
  readReply(body: JsonObject): Iterable<Piece>;
  /** Starts on a stream, and returns what reads each of its events. */
  readStream(): (event: JsonObject) => Iterable<Piece>;
}

/** A JSON request, as the provider's own SDK would send it. */
export interface ProviderRequest {
  url: string;
  headers?: Record<string, string>;
  body: JsonObject;
}

/** Something that a reply says. `arguments` continue the last call, and `state` ends reasoning. */
export type Piece =
  | { kind: "start"; id?: string; model?: string }
  | { kind: "text" | "reasoning" | "arguments"; text: string }
  | { kind: "state"; state: JsonObject }
  | { kind: "call"; id: string; name: string }
  | { kind: "finish"; reason: FinishReason }
  | { kind: "usage"; usage: TokenCounts }
  | { kind: "failure"; failure: Failure };

/** A reply, as far as it has arrived. */
export interface Reply {
  id?: string;
  model: string;
  /** In seconds since 1970. */
  created: number;
  parts: ReplyPart[];
  finish?: FinishReason;
  usage?: TokenCounts;
}

export type ReplyPart = Text | Call | Reasoning;

/** A step in the growth of a {@link Reply}. One part is open at a time. */
export type Change =
  | { kind: "start" }
  | { kind: "open" | "close"; part: ReplyPart }
  | { kind: "delta"; part: ReplyPart; text: string }
  | { kind: "end" }
  | { kind: "failure"; failure: Failure };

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

/** An error of a provider's, or of the agent's. */
export interface Failure {
  message: string;
  /** Its class, in the words of whoever failed. */
  type: string;
  code?: string;
  /** The HTTP status that it came with, or stands for. */
  status?: number;
  /** For the agent's errors: whether the provider may have received the request. */
  sent?: boolean;
}
