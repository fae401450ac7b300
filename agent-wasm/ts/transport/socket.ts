import { AriError } from "../api/errors.js";
import type { Traffic, WireFrame } from "../api/types.js";
import { deadline, sleep } from "../util/async.js";

/** The protocol's largest frame. */
export const MAX_FRAME = 256 * 1024 + 64;

// The protocol's flow control keeps an honest ARI far below these. WebSockets have no
// back-pressure of their own, so without them an ARI could fill our memory.
const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
const MAX_QUEUED_FRAMES = 65_536;

/** A socket that was kept has this long to show that it is still there, before a call. */
export const PROBE_MS = 5000;

/** While a reply is awaited: the silence before a probe, and how long its answer may take. */
const QUIET_MS = 10_000;
const ANSWER_MS = 30_000;

/** The part of a WebSocket that browsers, workerd and the `ws` package have in common. */
export interface WebSocketLike {
  binaryType: string;
  send(data: Uint8Array<ArrayBuffer>): void;
  close(code?: number): void;
  /** Not in workerd. */
  readonly bufferedAmount?: number;
  /** Only in Node. */
  ref?(): void;
  unref?(): void;
  terminate?(): void;
  addEventListener(
    type: "open" | "message" | "close" | "error",
    listener: (event: object) => void,
  ): void;
}

/** Starts to open a WebSocket. */
export type Dial = (url: string) => WebSocketLike;

/** A WebSocket to the ARI, in the form that the WASM core reads and writes. */
export class Socket {
  readonly traffic: Traffic = { sent: 0, received: 0 };
  /** Sees each frame. It must copy what it keeps. */
  onFrame?: (direction: WireFrame["direction"], bytes: Uint8Array) => void;
  /** Told at once if the ARI breaks the protocol's limits, since nobody may be reading. */
  onTampered?: (cause: string) => void;

  readonly #socket: WebSocketLike;
  readonly #queue: Uint8Array[] = [];
  #queuedBytes = 0;
  #open = false;
  #failure?: AriError;
  #wake?: () => void;
  #waiting?: Promise<void>;
  readonly #timeoutMs: number;
  #maxWaitMs: number;
  #probing = false;
  #users = 0;
  /** Each cancels its deadline. */
  #timeout?: () => void;
  #quiet?: () => void;
  #probe?: () => void;

  /** Starts to open a socket, which then has `maxWaitMs` for each wait. */
  constructor(dial: Dial, url: string, maxWaitMs: number) {
    try {
      this.#socket = dial(url);
    } catch (cause) {
      throw new AriError("connection_lost", `cannot reach the ARI at ${url}: ${cause}`, { cause });
    }
    this.#timeoutMs = this.#maxWaitMs = maxWaitMs;
    const socket = this.#socket;
    socket.binaryType = "arraybuffer";
    socket.addEventListener("open", () => {
      this.#open = true;
      this.#notify();
    });
    socket.addEventListener("message", (event) => this.#receive((event as MessageEvent).data));
    for (const type of ["close", "error"] as const) {
      socket.addEventListener(type, (event) => {
        const { message, reason } = event as { message?: string; reason?: string };
        const what = this.#open ? "lost the connection to" : "cannot reach";
        const why = message || reason ? `: ${message || reason}` : "";
        this.close(new AriError("connection_lost", `${what} the ARI at ${url}${why}`));
      });
    }
  }

  /** Resolves once the socket is open. */
  async opened(): Promise<void> {
    await this.readable();
    if (this.#failure) throw this.#failure;
  }

  /** Whether the socket has ended, though frames may remain to be read. */
  get closed(): boolean {
    return this.#failure !== undefined;
  }

  /** Keeps the process alive until `work` has ended. An idle socket does not. */
  async use<T>(work: () => Promise<T>): Promise<T> {
    if (this.#users++ === 0) this.#socket.ref?.();
    try {
      return await work();
    } finally {
      if (--this.#users === 0) this.#socket.unref?.();
    }
  }

  /**
   * Asks the ARI for a sign of life, and closes the socket if nothing comes in time. A socket can die
   * without a word, and scripts cannot send a WebSocket's own pings.
   */
  probe(withinMs: number): void {
    if (this.#failure || this.#probe) return;
    const limitMs = Math.min(withinMs, this.#timeoutMs);
    this.#socket.send(new Uint8Array(0));
    this.#probe = deadline(limitMs, () => {
      const cause = `lost the connection to the ARI: it gave no sign of life for ${limitMs / 1000} s`;
      this.close(new AriError("connection_lost", cause));
      this.#socket.terminate?.();
    });
  }

  /** Whether a probe awaits its answer. */
  get suspect(): boolean {
    return this.#probe !== undefined;
  }

  /** Resolves once all that was sent has left this process, or no longer can. */
  async flushed(): Promise<void> {
    const until = Date.now() + this.#timeoutMs;
    await Promise.resolve();
    while (this.#socket.bufferedAmount && !this.#failure && Date.now() < until) await sleep(1);
  }

  /**
   * Sets how long each wait for a frame may last from now on. `Infinity` sets no limit. With
   * `probing`, a socket that dies meanwhile is noticed sooner.
   */
  expectWithin(maxWaitMs: number, { probing = false } = {}): void {
    this.#maxWaitMs = maxWaitMs;
    this.#probing = probing;
    // Ending a wait early is harmless, and its reader then starts one with the new limit.
    this.#notify();
  }

  /**
   * Sends a frame. On a closed socket that does nothing, so that the reader gets to see the ARI's
   * last frames, which may say why it closed.
   */
  send(frame: Uint8Array<ArrayBuffer>): void {
    if (this.#failure) return;
    this.traffic.sent += frame.length;
    this.onFrame?.("sent", frame);
    this.#socket.send(frame);
  }

  /** Takes the next frame if one has arrived. Throws once there will be no more. */
  take(): Uint8Array | undefined {
    const frame = this.#queue.shift();
    if (!frame && this.#failure) throw this.#failure;
    this.#queuedBytes -= frame?.length ?? 0;
    return frame;
  }

  /** Resolves when {@link take} is worth trying again. Abandoning the wait loses nothing. */
  readable(): Promise<void> {
    if (this.#failure || this.#queue.length > 0) return Promise.resolve();
    this.#waiting ??= new Promise((resolve) => {
      this.#wake = resolve;
      const silence = `the ARI sent nothing for ${this.#maxWaitMs / 1000} s`;
      this.#timeout = deadline(this.#maxWaitMs, () => this.close(new AriError("timeout", silence)));
      this.#probeWhenQuiet();
    });
    return this.#waiting;
  }

  /** Ends the socket. Readers get `reason` after the frames that have arrived. */
  close(reason = new AriError("closed", "the agent is closed")): void {
    if (this.#failure) return;
    this.#failure = reason;
    this.#probe?.();
    this.#notify();
    try {
      this.#socket.close(1000);
    } catch {
      // workerd throws for a socket that never opened or has already ended.
    }
  }

  /** Ends the socket, and drops the frames that nobody has read. */
  abort(reason: AriError): void {
    this.#queue.length = 0;
    this.close(reason);
  }

  #refuse(cause: string): void {
    this.abort(new AriError("tampered", cause));
    this.onTampered?.(cause);
  }

  #receive(data: unknown): void {
    if (this.#failure) return;
    this.#probe?.();
    this.#probe = undefined;
    const frame = typeof data === "string" ? undefined : new Uint8Array(data as ArrayBuffer);
    if (!frame || frame.length > MAX_FRAME) {
      this.#refuse("the ARI sent a frame that is not of this protocol");
    } else if (frame.length === 0) {
      if (this.#waiting) this.#probeWhenQuiet();
    } else if (
      this.#queuedBytes + frame.length > MAX_QUEUED_BYTES ||
      this.#queue.length >= MAX_QUEUED_FRAMES
    ) {
      this.#refuse("the ARI sent more than flow control allows");
    } else {
      this.traffic.received += frame.length;
      this.onFrame?.("received", frame);
      this.#queue.push(frame);
      this.#queuedBytes += frame.length;
      this.#notify();
    }
  }

  #probeWhenQuiet(): void {
    this.#quiet?.();
    if (!this.#probing) return;
    this.#quiet = deadline(Math.min(QUIET_MS, this.#timeoutMs), () => this.probe(ANSWER_MS));
  }

  #notify(): void {
    this.#timeout?.();
    this.#quiet?.();
    this.#wake?.();
    this.#wake = this.#waiting = undefined;
  }
}
