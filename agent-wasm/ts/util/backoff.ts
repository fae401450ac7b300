import { atMost } from "./async.js";

const FIRST_PAUSE_MS = 100;

/** Pauses that double, within a total. */
export class Backoff {
  readonly #totalMs: number;
  readonly #longestMs: number;
  #deadline = 0;
  #pauseMs = 0;

  constructor(totalMs: number, longestMs = 5000) {
    this.#totalMs = totalMs;
    this.#longestMs = longestMs;
    this.restart();
  }

  /** Starts afresh, after a sign of progress. */
  restart(): void {
    this.#deadline = Date.now() + this.#totalMs;
    this.#pauseMs = FIRST_PAUSE_MS;
  }

  /** Pauses, unless `news` comes sooner, or says that the time is up. */
  async wait(news: Promise<unknown> = new Promise(() => {})): Promise<boolean> {
    const left = this.#deadline - Date.now();
    if (left <= 0) return false;
    await atMost(Math.min(this.#pauseMs, left), news);
    this.#pauseMs = Math.min(this.#pauseMs * 2, this.#longestMs);
    return true;
  }
}
