import { type AriError, isTransient } from "../api/errors.js";
import type { ConnectOptions } from "../api/types.js";
import type { Connected } from "../core/types.js";
import type { Lease } from "./pool.js";

/**
 * Decides whether to try again after a failure that sent nothing. A connection that has been idle
 * may have gone stale, but a fresh one that fails says something about the other end.
 */
export class Retries {
  readonly #options: ConnectOptions;
  #stale: number;
  #fresh = 1;

  constructor(options: ConnectOptions) {
    this.#options = options;
    this.#stale = options.maxSockets ?? 6;
  }

  allow(error: AriError, lease?: Lease<Connected>): boolean {
    if (error.sent) return false;
    if (error.code === "handover_unavailable") {
      return (this.#options.lane ?? "auto") === "auto" && this.#stale-- > 0;
    }
    if (!isTransient(error) || !lease) return false;
    return (lease.fresh ? this.#fresh-- : this.#stale--) > 0;
  }
}
