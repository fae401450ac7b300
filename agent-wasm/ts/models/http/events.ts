// Server-sent events, and reading a reply within a bound on what is held at once.

import { AriError } from "../../api/errors.js";
import { type JsonObject, stringify } from "../../util/json.js";

/** The most characters in a whole reply or in one event of a stream. */
const LONGEST = 32 * 1024 * 1024;

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/** Fails if `length` characters of a reply are too many to hold. */
export function checkLength(length: number): void {
  if (length > LONGEST) {
    throw new AriError("too_large", "the reply is too long to translate", { sent: true });
  }
}

/** Takes a body apart into texts, as its bytes arrive. */
export interface BodyParser {
  /** Takes the next bytes, or nothing at the end, and gives the texts that they complete. */
  push(bytes?: Uint8Array): string[];
}

/** Gives the whole body as one text. */
export class TextParser implements BodyParser {
  readonly #decoder = new TextDecoder();
  #text = "";

  push(bytes?: Uint8Array): string[] {
    this.#text += this.#decoder.decode(bytes, { stream: bytes !== undefined });
    checkLength(this.#text.length);
    return bytes ? [] : [this.#text];
  }
}

/**
 * Gives the data of each event. Some providers report a failure as bare JSON, in place of a stream
 * or in the middle of one, and that is given last.
 */
export class EventParser implements BodyParser {
  readonly #decoder = new TextDecoder();
  #partial = "";
  #data = "";
  #bare = "";
  #afterReturn = false;

  push(bytes?: Uint8Array): string[] {
    const text = bytes ? this.#decoder.decode(bytes, { stream: true }) : "\r\r";
    // A line ends in CR, LF or both, and the two may arrive apart.
    const lines = text.slice(this.#afterReturn && text[0] === "\n" ? 1 : 0).split(/\r\n?|\n/);
    if (text) this.#afterReturn = text.endsWith("\r");
    lines[0] = this.#partial + lines[0];
    this.#partial = lines.pop() ?? "";

    const events: string[] = [];
    for (const line of lines) {
      if (line.startsWith("data:")) this.#data += `${line.slice("data:".length)}\n`;
      else if (this.#bare || line.trimStart().startsWith("{")) this.#bare += line;
      if (line !== "") continue;
      if (this.#data.trim()) events.push(this.#data);
      this.#data = "";
    }
    checkLength(this.#partial.length + this.#data.length + this.#bare.length);
    return bytes || !this.#bare ? events : [...events, this.#bare];
  }
}

async function* parse(reader: Reader, parser: BodyParser): AsyncGenerator<string> {
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    yield* parser.push(read.value);
  }
  yield* parser.push();
}

/** Reads all of a body. */
export async function readText(reader: Reader): Promise<string> {
  return (await parse(reader, new TextParser()).next()).value;
}

/** Yields the data of each event. */
export function readEvents(reader: Reader): AsyncGenerator<string> {
  return parse(reader, new EventParser());
}

/** Writes an event. One with a `type` is also named by it. */
export function writeEvent(data: JsonObject): string {
  return `${data.type ? `event: ${data.type}\n` : ""}data: ${stringify(data)}\n\n`;
}

/** Whether `response` is a stream of events. */
export function isEventStream(response: Response): boolean {
  return response.headers.get("content-type")?.startsWith("text/event-stream") ?? false;
}
