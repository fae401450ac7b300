import { AriError, toAriError } from "../api/errors.js";

/**
 * Remembers the first failed check, for good.
 *
 * In each stage of the computation a cheating ARI can test one guess about a secret, and only a
 * wrong guess exposes it. Anything that carried on after that would give it another.
 */
export class TamperGuard {
  readonly #listeners = new Set<(cause: string) => void>();
  #cause?: string;

  get detected(): boolean {
    return this.#cause !== undefined;
  }

  /** Records the cause, and tells the listeners before it returns. Only the first time counts. */
  report(cause: string): void {
    if (this.detected) return;
    this.#cause = cause;
    for (const listener of this.#listeners) listener(cause);
  }

  /** Calls `listener` if tampering is detected or already was. Returns the way to stop listening. */
  onDetected(listener: (cause: string) => void): () => void {
    if (this.#cause !== undefined) listener(this.#cause);
    else this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** What everything fails with once tampering was detected. */
  error(sent = false): AriError {
    const message = `${this.#cause}; nothing more goes to this ARI until you connect anew`;
    return new AriError("tampered", message, { sent });
  }

  /** Throws if tampering was detected. */
  check(): void {
    if (this.detected) throw this.error();
  }

  /**
   * Reports tampering if `work` fails with `tampered`. From then on every failure has that code, so that none
   * looks worth a retry, but each keeps its own `sent`.
   */
  async watch<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (thrown) {
      const { code, message, sent } = toAriError(thrown);
      if (code === "tampered") this.report(message);
      throw this.detected ? this.error(sent) : thrown;
    }
  }

  /** Like {@link watch}, for work that must not even start once tampering was detected. */
  async guard<T>(start: () => Promise<T>): Promise<T> {
    this.check();
    return this.watch(start());
  }
}
