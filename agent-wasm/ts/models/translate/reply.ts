// Writes a provider's reply in its caller's format.

import { AriError } from "../../api/errors.js";
import { type JsonObject, parseExact, stringify } from "../../util/json.js";
import { readErrorBody, readFailure } from "../formats/failure.js";
import type { CallerFormat, Change, Piece, ProviderFormat } from "../formats/format.js";
import { derive } from "../http/derived-response.js";
import { readEvents, readText } from "../http/events.js";
import { malformed, type ReplyBuilder } from "./reply-builder.js";

/** One request that was translated. */
export interface Exchange {
  caller: CallerFormat;
  provider: ProviderFormat;
  /** As the caller wrote it. */
  request: JsonObject;
  stream: boolean;
  builder: ReplyBuilder;
  /** Called when the reply is whole, before its caller knows that. */
  onEnd(): void;
}

/** Translates `response` as it is read. */
export function translateReply(response: Response, exchange: Exchange): Response {
  if (response.ok && !response.body) throw malformed();
  const streamed = response.ok && exchange.stream;
  const headers = new Headers(response.headers);
  headers.delete("content-length");
  headers.delete("content-encoding");
  headers.set("content-type", streamed ? "text/event-stream" : "application/json");
  const encoder = new TextEncoder();

  async function* rewrite(reader: ReadableStreamDefaultReader<Uint8Array>) {
    if (streamed) {
      for await (const event of events(readEvents(reader), exchange)) yield encoder.encode(event);
      return;
    }
    const text = await readText(reader);
    const body = response.ok
      ? whole(text, exchange)
      : exchange.caller.writeError(readErrorBody(text, response.status));
    yield encoder.encode(stringify(body));
  }
  return derive(response, rewrite, headers);
}

/** The status has been given by now, so a failure fails the body. No client then repeats the call. */
function whole(text: string, { caller, provider, request, builder, onEnd }: Exchange): JsonObject {
  function check(changes: Iterable<Change>): void {
    for (const change of changes) {
      if (change.kind !== "failure") continue;
      const message = `the provider failed after accepting the request: ${change.failure.message}`;
      throw new AriError("invalid_reply", message, { sent: true });
    }
  }
  for (const piece of pieces(provider.readReply, text)) check(builder.add(piece));
  if (!builder.reply.finish) throw malformed();
  check(builder.end());
  onEnd();
  return caller.writeReply(builder.reply, request);
}

async function* events(source: AsyncIterable<string>, exchange: Exchange): AsyncGenerator<string> {
  const { caller, provider, request, builder, onEnd } = exchange;
  const read = provider.readStream();
  const write = caller.writeStream(builder.reply, request);
  for await (const data of source) {
    if (data.trim() === "[DONE]") continue;
    for (const piece of pieces(read, data)) {
      for (const change of builder.add(piece)) {
        yield* write(change);
        if (change.kind === "failure") return;
      }
    }
  }
  if (builder.reply.finish) onEnd();
  for (const change of builder.end()) yield* write(change);
}

/** The formats trust a provider to keep to its own, so this is where one that does not fails. */
function pieces(read: ProviderFormat["readReply"], json: string): Piece[] {
  const body = parseExact(json);
  if (!body) throw malformed();
  if (body.error || body.type === "error" || body.object === "error") {
    return [{ kind: "failure", failure: readFailure(body) }];
  }
  try {
    return [...read(body)];
  } catch (error) {
    throw error instanceof AriError ? error : malformed();
  }
}
