// Builds a reply from the pieces that a provider's format was read into.

import { AriError } from "../../api/errors.js";
import { stringify } from "../../util/json.js";
import type { Change, Piece, Reply, ReplyPart } from "../formats/format.js";
import { checkLength } from "../http/events.js";

/** Counted for each part, beside its characters. */
const PART_OVERHEAD = 256;

export class ReplyBuilder {
  readonly reply: Reply;
  #started = false;
  #open?: ReplyPart;
  #size = 0;

  /** `source` is whose reasoning this reply holds. */
  constructor(
    model: string,
    private readonly source: string,
  ) {
    this.reply = { model, created: Math.floor(Date.now() / 1000), parts: [] };
  }

  *add(piece: Piece): Iterable<Change> {
    switch (piece.kind) {
      case "start":
        if (this.#started) return;
        this.reply.id = piece.id || undefined;
        this.reply.model = piece.model || this.reply.model;
        return yield* this.#start();
      case "call": {
        if (!piece.name) throw malformed();
        const [id, name] = [this.#count(piece.id), this.#count(piece.name)];
        return yield* this.#begin({ kind: "call", id, name, arguments: "" });
      }
      case "text":
      case "reasoning":
      case "arguments":
        if (this.#count(piece.text)) yield* this.#extend(piece.kind, piece.text);
        return;
      case "state": {
        this.#count(stringify(piece.state));
        if (this.#open?.kind !== "reasoning") yield* this.#begin(this.#empty("reasoning"));
        if (this.#open?.kind === "reasoning") this.#open.state = piece.state;
        return yield* this.#close();
      }
      case "finish":
        this.reply.finish = piece.reason;
        return;
      case "usage":
        this.reply.usage = piece.usage;
        return;
      case "failure":
        return yield piece;
    }
  }

  /** Ends the reply. One that just stops must not pass for a short answer. */
  *end(): Iterable<Change> {
    const { reply } = this;
    const has = (kind: ReplyPart["kind"]) => reply.parts.some((part) => part.kind === kind);
    if (!reply.finish) return yield failure("the provider ended its reply unfinished");
    if (reply.finish === "tool_calls" && !has("call") && !has("text")) {
      return yield failure("the model stopped to call a tool, but the provider sent no call");
    }
    if (reply.finish === "stop" || reply.finish === "tool_calls") {
      reply.finish = has("call") ? "tool_calls" : "stop";
    }
    yield* this.#start();
    yield* this.#close();
    yield { kind: "end" };
  }

  *#start(): Iterable<Change> {
    if (!this.#started) yield { kind: "start" };
    this.#started = true;
  }

  *#begin(part: ReplyPart): Iterable<Change> {
    yield* this.#start();
    yield* this.#close();
    this.#size += PART_OVERHEAD;
    this.#open = part;
    this.reply.parts.push(part);
    yield { kind: "open", part };
  }

  *#extend(kind: "text" | "reasoning" | "arguments", text: string): Iterable<Change> {
    if (kind !== "arguments" && this.#open?.kind !== kind) yield* this.#begin(this.#empty(kind));
    const part = this.#open;
    if (!part || (part.kind === "call") !== (kind === "arguments")) throw malformed();
    if (part.kind === "call") part.arguments += text;
    else part.text += text;
    yield { kind: "delta", part, text };
  }

  *#close(): Iterable<Change> {
    const part = this.#open;
    // A call without arguments may stream no JSON at all, yet its caller will parse them.
    if (part?.kind === "call" && !part.arguments) yield* this.#extend("arguments", "{}");
    this.#open = undefined;
    if (part) yield { kind: "close", part };
  }

  #empty(kind: "text" | "reasoning"): ReplyPart {
    return kind === "text" ? { kind, text: "" } : { kind, text: "", source: this.source };
  }

  /** Checks a provider's string, and counts it towards the bound on a reply. */
  #count(text: unknown): string {
    if (typeof text !== "string") throw malformed();
    this.#size += text.length;
    checkLength(this.#size);
    return text;
  }
}

function failure(message: string): Change {
  return { kind: "failure", failure: { message, type: "provider_error" } };
}

/** The error for a reply that cannot be read. */
export function malformed(): AriError {
  const message = "the provider's reply is not in its own format";
  return new AriError("invalid_reply", message, { sent: true });
}
