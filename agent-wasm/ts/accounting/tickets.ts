import { AriError } from "../api/errors.js";
import type { TicketStorage } from "../api/types.js";
import type { Cover } from "../x402/payer.js";

/** A ticket as it is stored. Its value is the core's own, versioned, encoding. */
export interface StoredTicket {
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
  async store(id: string, ticket: string): Promise<StoredTicket> {
    // Keys sort by admission, which is the order of the receipts.
    this.#lastStamp = Math.max(this.#lastStamp + 1, Date.now());
    const key = `${this.#prefix}${this.#lastStamp}.${id.replace(/[^\w-]/g, "_")}`;
    await guarded("write to", () => this.#storage.set(key, ticket));
    return { key, ticket };
  }

  /** Replaces a ticket with one that knows more. If that fails, the old one still serves. */
  async update(stored: StoredTicket, ticket: string): Promise<void> {
    stored.ticket = ticket;
    await guarded("write to", () => this.#storage.set(stored.key, ticket)).catch(() => {});
  }

  /** Forgets a ticket. One that stays behind does no harm: its call just turns out settled. */
  async discard({ key }: StoredTicket): Promise<void> {
    await guarded("delete from", () => this.#storage.delete(key)).catch(() => {});
  }

  /** The tickets that earlier agents left, oldest first. */
  leftOver(): Promise<StoredTicket[]> {
    return guarded("read", async () => {
      const keys = [...(await this.#storage.keys())].filter((key) => key.startsWith(this.#prefix));
      const stored: StoredTicket[] = [];
      for (const key of keys.sort()) {
        const ticket = await this.#storage.get(key);
        if (ticket) stored.push({ key, ticket });
      }
      return stored;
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
