import { deferred, Queue } from "../util/async.js";
import { Backoff } from "../util/backoff.js";

/**
 * Queues the calls that do not fit their key's exposure limit yet.
 *
 * Room comes when a call settles. This agent hears of its own, and has to ask about those of other
 * agents on the key. Only the first in the queue asks.
 */
export class ExposureQueue {
  readonly #maxWaitMs: number;
  readonly #queue = new Queue();
  #open = 0;
  #settled = deferred();
  #lastSettledAt = 0;

  /** A call gives up after `maxWaitMs` in which no call of this agent was open. */
  constructor(maxWaitMs: number) {
    this.#maxWaitMs = maxWaitMs;
  }

  /** Counts a call as open until `work` ends. */
  async during<T>(work: Promise<T>): Promise<T> {
    this.#open++;
    try {
      return await work;
    } finally {
      this.#open--;
      this.#lastSettledAt = Date.now();
      this.#settled.resolve();
      this.#settled = deferred();
    }
  }

  /** Repeats `attempt`, in its turn, for as long as it fails in a way that `isFull` recognises. */
  async admit<T>(attempt: () => Promise<T>, isFull: (thrown: unknown) => boolean): Promise<T> {
    try {
      return await attempt();
    } catch (thrown) {
      if (!isFull(thrown)) throw thrown;
    }
    const queuedAt = Date.now();
    return this.#queue.add(async () => {
      const pauses = new Backoff(Infinity);
      for (;;) {
        const settled = this.#settled.promise;
        try {
          return await attempt();
        } catch (thrown) {
          const waitedMs = Date.now() - Math.max(queuedAt, this.#lastSettledAt);
          if (!isFull(thrown) || (this.#open === 0 && waitedMs >= this.#maxWaitMs)) throw thrown;
        }
        await pauses.wait(settled);
      }
    });
  }
}
