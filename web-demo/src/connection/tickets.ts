// Lets a call that a reload interrupts still prove its usage. Each tab has tickets of its own.

import type { TicketStorage } from "trusted-ari";

/** The tickets for one ARI. `onNew` hears of each call that is about to be sent. */
export function tickets(ari: string, onNew: (key: string) => void): TicketStorage {
  const store = inSession(`${ari} `) ?? new Map<string, string>();
  return {
    keys: () => store.keys(),
    get: (key) => store.get(key),
    set(key, value) {
      const isNew = !store.get(key);
      store.set(key, value);
      if (isNew) onNew(key);
    },
    delete: (key) => store.delete(key),
  };
}

/** Deletes this tab's tickets, each of which holds the key to some replies. */
export function forgetTickets(): void {
  const store = inSession("");
  for (const key of store?.keys() ?? []) if (key.includes(" trusted-ari.")) store?.delete(key);
}

function inSession(prefix: string) {
  try {
    const store = sessionStorage;
    const own = (key: string) => (key.startsWith(prefix) ? key.slice(prefix.length) : []);
    return {
      keys: () => Object.keys(store).flatMap(own),
      get: (key: string) => store.getItem(prefix + key),
      set: (key: string, value: string) => store.setItem(prefix + key, value),
      delete: (key: string) => store.removeItem(prefix + key),
    };
  } catch {
    // The browser blocks storage.
    return undefined;
  }
}
