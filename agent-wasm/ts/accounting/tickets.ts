import { AriError } from "../api/errors.js";
import type { TicketStorage } from "../api/types.js";
import type { Cover } from "../x402/payer.js";

/** A ticket as it is kept. Its value is the core's own, versioned, encoding. */
export interface Kept {
  key: string;
  ticket: string;
  /** Its hold under the voucher, if a wallet pays and this agent made the call. */
  cover?: Cover;
}

/** The unsettled calls of one key at one ARI, within a store that others may share. */
export class Tickets {
  readonly #storage: TicketStorage;
  readonly #prefix: string;
  #lastStamp = 0;

  constructor(storage: TicketStorage, account: string) {
    this.#storage = storage;
    this.#prefix = `trusted-ari.${account}.`;
  }

  /** Stores the ticket of a call that has not been sent yet. */
  async keep(id: string, ticket: string): Promise<Kept> {
    // Keys sort by admission, which is the order of the receipts.
    this.#lastStamp = Math.max(this.#lastStamp + 1, Date.now());
    const key = `${this.#prefix}${this.#lastStamp}.${id.replace(/[^\w-]/g, "_")}`;
    await guarded("write to", () => this.#storage.set(key, ticket));
    return { key, ticket };
  }

  /** Replaces a ticket with one that knows more. If that fails, the old one still serves. */
  async update(kept: Kept, ticket: string): Promise<void> {
    kept.ticket = ticket;
    await guarded("write to", () => this.#storage.set(kept.key, ticket)).catch(() => {});
  }

  /** Forgets a ticket. One that stays behind does no harm: its call just turns out settled. */
  async discard({ key }: Kept): Promise<void> {
    await guarded("delete from", () => this.#storage.delete(key)).catch(() => {});
  }

  /** The tickets that earlier agents left, oldest first. */
  leftOver(): Promise<Kept[]> {
    return guarded("read", async () => {
      const keys = [...(await this.#storage.keys())].filter((key) => key.startsWith(this.#prefix));
      const kept: Kept[] = [];
      for (const key of keys.sort()) {
        const ticket = await this.#storage.get(key);
        if (ticket) kept.push({ key, ticket });
      }
      return kept;
    });
  }
}

async function guarded<T>(verb: string, access: () => T | Promise<T>): Promise<T> {
  try {
    return await access();
  } catch (cause) {
    throw new AriError("storage_failed", `cannot ${verb} the ticket storage: ${cause}`, { cause });
  }
}
