// Keeps the WebSocket messages of each call, exactly as they crossed between this page and the ARI.

import type { WireFrame } from "trusted-ari";

/** Bytes kept across all calls. The oldest calls give theirs up first. */
const BUDGET = 64_000_000;

/** The messages of one call. */
export class Recording {
  frames: WireFrame[] = [];
  /** False once any message has been dropped to save memory. */
  complete = true;
  /** Whether the reply has begun. */
  answered = false;

  /** The kept messages of one phase and direction. */
  select(phase: WireFrame["phase"], direction: WireFrame["direction"]): Uint8Array[] {
    const matches = (frame: WireFrame) => frame.phase === phase && frame.direction === direction;
    return this.frames.filter(matches).map((frame) => frame.bytes);
  }

  /** How many messages hold `text`, in UTF-8. */
  search(text: string): number {
    const needle = new TextEncoder().encode(text);
    return this.frames.filter(({ bytes }) => includes(bytes, needle)).length;
  }
}

function includes(bytes: Uint8Array, needle: Uint8Array): boolean {
  const first = needle[0] ?? 0;
  for (let at = bytes.indexOf(first); at >= 0; at = bytes.indexOf(first, at + 1)) {
    if (needle.every((byte, offset) => bytes[at + offset] === byte)) return true;
  }
  return false;
}

/** The length of all `messages`. */
export function total(messages: Uint8Array[]): number {
  return messages.reduce((sum, { length }) => sum + length, 0);
}

/** Sorts frames into calls. A stopped call goes on to settle, so two may be under way at once. */
export class Recorder {
  readonly #recordings: Recording[] = [];
  readonly #bySocket = new Map<number, Recording>();
  #waiting?: Recording;
  #kept = 0;

  /** Records the next call to begin. */
  expect(): Recording {
    this.#waiting = new Recording();
    return this.#waiting;
  }

  /** Takes a frame from the SDK's `onWire`. */
  add(frame: WireFrame): void {
    // Set-up belongs to no one call, and the first message on a socket holds the user's key.
    if (frame.phase === "control" || frame.phase === "setup") {
      this.#bySocket.delete(frame.socket);
      return;
    }
    let recording = this.#bySocket.get(frame.socket);
    if (this.#waiting && frame.phase === "request" && (!recording || recording.answered)) {
      recording = this.#waiting;
      this.#waiting = undefined;
      this.#recordings.push(recording);
      this.#bySocket.set(frame.socket, recording);
    }
    if (!recording?.complete) return;
    recording.answered ||= frame.phase !== "request";
    recording.frames.push(frame);
    this.#kept += frame.bytes.length;
    while (this.#kept > BUDGET) this.#dropOldest();
  }

  /** Tells that `recording` will get no reply, so that its socket's next request is another's. */
  abandon(recording: Recording): void {
    recording.answered = true;
    if (this.#waiting === recording) this.#waiting = undefined;
  }

  #dropOldest(): void {
    const oldest = this.#recordings.shift();
    if (!oldest) return;
    this.#kept -= total(oldest.frames.map((frame) => frame.bytes));
    oldest.frames = [];
    oldest.complete = false;
  }
}
