// The agent's tickets in a Durable Object's storage, which outlives the object. While there are
// any, its alarm is set.

import type { TicketStorage } from "trusted-ari";

const prefix = "ticket:";

const FIRST_REMINDER_MS = 5000;
const LATER_REMINDERS_MS = 60_000;

/** An ARI waits an hour for a proof by default. A ticket of an earlier key is never taken up. */
const KEEP_MS = 24 * 3600_000;

interface Stored {
  ticket: string;
  at: number;
}

export class StoredTickets implements TicketStorage {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  keys(): string[] {
    return [...this.#storage.kv.list({ prefix })].map(([key]) => key.slice(prefix.length));
  }

  get(key: string): string | undefined {
    return this.#storage.kv.get<Stored>(prefix + key)?.ticket;
  }

  async set(key: string, ticket: string): Promise<void> {
    this.#storage.kv.put<Stored>(prefix + key, { ticket, at: Date.now() });
    if (await this.#storage.getAlarm()) return;
    await this.#storage.setAlarm(Date.now() + FIRST_REMINDER_MS);
  }

  delete(key: string): void {
    this.#storage.kv.delete(prefix + key);
  }

  /** Drops the tickets that are too old. If others are left, sets the alarm anew and says so. */
  async remindAgain(): Promise<boolean> {
    for (const [key, { at }] of [...this.#storage.kv.list<Stored>({ prefix })]) {
      if (at < Date.now() - KEEP_MS) this.#storage.kv.delete(key);
    }
    if (this.keys().length === 0) return false;
    await this.#storage.setAlarm(Date.now() + LATER_REMINDERS_MS);
    return true;
  }
}
