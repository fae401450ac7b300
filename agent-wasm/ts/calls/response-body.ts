import { AriError } from "../api/errors.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import { type Deferred, deferred, onAbort } from "../util/async.js";

/** A reply this long settles even if its caller never reads it. */
const READ_AHEAD = 1024 * 1024;

/** A provider gives up on a reader that has stood still for a minute, so we read on before that. */
const MAX_WAIT_MS = 45_000;

/**
 * Carries a reply's body from the connection to the caller, with back-pressure.
 *
 * The caller may leave at any time. Writes then go nowhere, since the agent has to read the reply
 * to its end in order to prove the usage.
 */
export class ResponseBody {
  readonly stream: ReadableStream<Uint8Array>;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  // Our own queue, because a stream drops the chunks in its queue when it fails.
  readonly #chunks: Uint8Array[] = [];
  #buffered = 0;
  #wanted = false;
  #ending?: () => void;
  #done = false;
  #room?: Deferred<void>;
  #unsubscribe?: () => void;

  constructor(signal: AbortSignal | undefined) {
    this.stream = new ReadableStream(
      {
        start: (controller) => {
          this.#controller = controller;
        },
        pull: () => {
          this.#wanted = true;
          this.#flush();
        },
        cancel: () => this.#finish(),
      },
      { highWaterMark: 0 },
    );
    this.#unsubscribe = onAbort(signal, (reason) => this.#abandon(reason));
  }

  /**
   * Adds a chunk, and waits while the caller is too far behind. A caller that stays behind for
   * long, or while `closing` aborts, loses the stream. A failed check ends the wait, since no
   * more of the reply will arrive.
   */
  async write(chunk: Uint8Array, closing: AbortSignal, tamper: TamperGuard): Promise<void> {
    this.push(chunk);
    if (this.#buffered < READ_AHEAD) return;

    const room = deferred();
    this.#room = room;
    const giveUpIn = (ms: number, code: string, message: string) =>
      setTimeout(() => this.#abandon(new AriError(code, message, { sent: true })), ms);
    const timers = [giveUpIn(MAX_WAIT_MS, "timeout", "the response's body was left unread")];
    const unsubscribe = onAbort(closing, () => {
      timers.push(giveUpIn(1000, "closed", "the agent was closed with this body unread"));
    });
    const unwatch = tamper.onDetected(() => room.resolve());
    await room.promise;
    unwatch();
    unsubscribe();
    timers.forEach(clearTimeout);
  }

  /** Adds a chunk, however far behind the caller is. */
  push(chunk: Uint8Array): void {
    if (this.#done || chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    this.#flush();
  }

  /** Ends the stream once the caller has read what came before. */
  end(error?: AriError): void {
    this.#ending ??= () => (error ? this.#controller.error(error) : this.#controller.close());
    this.#flush();
  }

  #flush(): void {
    if (this.#done || !this.#wanted) return;
    const chunk = this.#chunks.shift();
    if (chunk) {
      this.#wanted = false;
      this.#buffered -= chunk.length;
      this.#controller.enqueue(chunk);
      if (this.#buffered < READ_AHEAD) this.#room?.resolve();
    } else if (this.#ending) {
      this.#ending();
      this.#finish();
    }
  }

  #abandon(reason: unknown): void {
    if (!this.#done) this.#controller.error(reason);
    this.#finish();
  }

  #finish(): void {
    this.#done = true;
    this.#chunks.length = 0;
    this.#buffered = 0;
    this.#room?.resolve();
    this.#unsubscribe?.();
  }
}
