// Follows the ARI's catalogue, which comes anew with each socket. The core holds every call's
// prices against `maxPriceRise`, so a new catalogue commits the agent to nothing.

import { AriError } from "../api/errors.js";
import type { Catalog } from "../api/types.js";
import { deferred, tell } from "../util/async.js";

/** The refusals that a newer catalogue may cure. */
const OUTDATED = ["overcharged", "invalid_request", "template_untrusted"];

/** A silent ARI must not hold up for long an error, or a list, that the agent already has. */
const MAX_WAIT_MS = 3000;

/** The latest catalogue that the core has seen. */
export class LiveCatalog {
  #current!: Catalog;
  readonly #fetch: () => Promise<void>;
  readonly #onChange?: (catalog: Catalog) => void;
  #fetching?: Promise<void>;

  /** `fetch` opens a socket, whose catalogue must reach {@link update} before `fetch` resolves. */
  constructor(fetch: () => Promise<void>, onChange?: (catalog: Catalog) => void) {
    this.#fetch = fetch;
    this.#onChange = onChange;
  }

  get current(): Catalog {
    return this.#current;
  }

  /** Takes the first catalogue, or one that differs from the last. */
  update(catalog: Catalog): void {
    const isChange = this.#current !== undefined;
    this.#current = catalog;
    if (isChange) tell(this.#onChange, catalog);
  }

  /** Asks the ARI for its catalogue. If there is no answer, the last one stands. */
  async refresh(): Promise<void> {
    this.#fetching ??= this.#fetch().finally(() => {
      this.#fetching = undefined;
    });
    const timeout = deferred();
    const timer = setTimeout(timeout.resolve, MAX_WAIT_MS);
    try {
      await Promise.race([this.#fetching, timeout.promise]);
    } catch (error) {
      if (error instanceof AriError && error.code === "tampered") throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Runs `attempt`, and once more if it sent nothing and a newer catalogue may let it pass. */
  async follow<T>(attempt: () => Promise<T>): Promise<T> {
    const before = this.#current;
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof AriError) || error.sent || !OUTDATED.includes(error.code)) throw error;
      if (this.#current === before) await this.refresh();
      if (this.#current === before) throw error;
      return attempt();
    }
  }
}
