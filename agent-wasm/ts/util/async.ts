/** Resolves after `ms`, and even for 0 only after every pending microtask has run. */
export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Time for messages that arrived while this thread was busy or asleep to be seen. */
const CATCH_UP_MS = 100;

/**
 * Calls `listener` after `ms`, unless what it returns is called first. It keeps no process alive,
 * and does not take a pause of this thread for silence of the peer.
 */
export function deadline(ms: number, listener: () => void): () => void {
  if (ms === Infinity) return () => {};
  let timer = unref(
    setTimeout(() => {
      timer = unref(setTimeout(listener, CATCH_UP_MS));
    }, ms),
  );
  return () => clearTimeout(timer);
}

/** Lets Node exit although `timer` is pending. */
export function unref<Timer>(timer: Timer): Timer {
  (timer as { unref?(): void }).unref?.();
  return timer;
}

/** Waits for `work` to end either way, but no longer than `ms`. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  const { promise, resolve } = deferred();
  const timer = setTimeout(resolve, ms);
  work.then(
    () => resolve(),
    () => resolve(),
  );
  return promise.finally(() => clearTimeout(timer));
}

/** A promise with its settling functions. Nobody need be waiting when it rejects. */
export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(reason: unknown): void;
}

/** Makes a {@link Deferred}. */
export function deferred<T = void>(): Deferred<T> {
  const made = {} as Deferred<T>;
  made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }));
  made.promise.catch(() => {});
  return made;
}

/** Calls `listener` if `signal` aborts or already has. Returns the way to stop listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: (reason: unknown) => void,
): () => void {
  const notify = () => listener(signal?.reason);
  if (signal?.aborted) notify();
  else signal?.addEventListener("abort", notify, { once: true });
  return () => signal?.removeEventListener("abort", notify);
}

/** Runs a caller's callback, whose failure must not disturb a call that is being paid for. */
export function tell<T>(callback: ((value: T) => void) | undefined, value: T): void {
  try {
    callback?.(value);
  } catch (error) {
    console.error("trusted-ari: a callback threw", error);
  }
}

/** Runs tasks one at a time, in order, whether or not the earlier ones succeed. */
export class Queue {
  #tail: Promise<unknown> = Promise.resolve();

  add<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#tail.then(task);
    this.#tail = result.catch(() => {});
    return result;
  }
}
