// Hands a reply to its caller, who may exit as soon as it has seen the reply's end. So that end is
// held back until the proof has left. Nothing before it waits.

import type { AriError } from "../api/errors.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import type { Head } from "../core/types.js";
import { atMost } from "../util/async.js";
import { ResponseBody } from "./response-body.js";

/** The line that opens the last event of a stream, in each API that names one. */
const LAST_EVENT =
  /[\r\n](?:data: ?\[DONE\]|data: ?\{"error"|event: ?(?:message_stop|error|response\.(?:completed|incomplete|failed))[\r\n])/;

/** Enough of the bytes before a chunk to see such a line that began in them. */
const OVERLAP = 32;

/** How long the end is held back for a reply that does not end after all. */
const END_MS = 1000;

/** The same, for the head of a reply that is not a stream. Some callers read no more than that. */
const HEAD_MS = 250;

/** How long it is held back for a proof, whose socket may have died. */
const PROOF_MS = 5000;

/** What a delivery needs of its call. */
export interface Recipient {
  streamed: boolean;
  signal: AbortSignal | undefined;
  closing: AbortSignal;
  tamper: TamperGuard;
  respond(head: Head, body: ReadableStream<Uint8Array>): void;
  reject(error: AriError): void;
}

/** One reply on its way to the caller. */
export class Delivery {
  readonly #to: Recipient;
  readonly #latin1 = new TextDecoder("latin1");
  #body?: ResponseBody;
  #isStream = false;
  /** How many bytes of the body it has taken. */
  #taken = 0;
  #before = "\n";
  /** What is held back: the response, or a stream's last chunks. */
  #respond?: () => void;
  #last?: Uint8Array[];
  #timer?: ReturnType<typeof setTimeout>;

  constructor(recipient: Recipient) {
    this.#to = recipient;
  }

  /** Whether the reply has begun. */
  get begun(): boolean {
    return this.#body !== undefined;
  }

  /** Takes the status and headers, unless it has them. */
  head(head: Head): void {
    if (this.#body) return;
    const body = new ResponseBody(this.#to.signal);
    this.#body = body;
    this.#respond = () => this.#to.respond(head, body.stream);
    this.#isStream = this.#to.streamed && head.status < 300;
    if (this.#isStream) this.#release();
    else this.#timer = setTimeout(() => this.#release(), HEAD_MS);
  }

  /** Takes the bytes of the body from `offset` on, and drops those that it has had. */
  async write(bytes: Uint8Array, offset = this.#taken): Promise<void> {
    let chunk = bytes.subarray(Math.min(this.#taken - offset, bytes.length));
    this.#taken += chunk.length;
    if (this.#last) {
      this.#last.push(chunk);
      return;
    }
    const end = this.#isStream ? this.#lastEventIn(chunk) : undefined;
    if (end !== undefined) {
      this.#last = [chunk.subarray(end)];
      this.#timer = setTimeout(() => this.#release(), END_MS);
      chunk = chunk.subarray(0, end);
    }
    await this.#body?.write(chunk, this.#to.closing, this.#to.tamper);
  }

  /** Ends the reply, with `error` if it was cut short, once `proof` has left or failed to. */
  async end(proof: Promise<unknown>, error?: AriError): Promise<void> {
    clearTimeout(this.#timer);
    await atMost(PROOF_MS, proof);
    this.#release();
    if (this.#body) this.#body.end(error);
    else if (error) this.#to.reject(error);
  }

  #lastEventIn(chunk: Uint8Array): number | undefined {
    const before = this.#before;
    const text = before + this.#latin1.decode(chunk);
    this.#before = text.slice(-OVERLAP);
    const found = LAST_EVENT.exec(text);
    return found ? Math.max(found.index + 1 - before.length, 0) : undefined;
  }

  #release(): void {
    this.#respond?.();
    for (const chunk of this.#last ?? []) this.#body?.push(chunk);
    this.#respond = this.#last = undefined;
  }
}
