// The few strings that the page keeps on this device, beside the chats.

const NAMES = ["address", "key", "model"] as const;

type Name = (typeof NAMES)[number];

/** Where the browser blocks storage, nothing is kept. The history warns of that. */
export const preferences = {
  get(name: Name): string | undefined {
    try {
      return localStorage.getItem(`trusted-ari-chat.${name}`) ?? undefined;
    } catch {
      return undefined;
    }
  },

  set(name: Name, value: string | undefined): void {
    try {
      if (value === undefined) localStorage.removeItem(`trusted-ari-chat.${name}`);
      else localStorage.setItem(`trusted-ari-chat.${name}`, value);
    } catch {
      // See above.
    }
  },

  clear(): void {
    for (const name of NAMES) preferences.set(name, undefined);
  },
};
