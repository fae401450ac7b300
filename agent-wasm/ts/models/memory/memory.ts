// What providers would have stored, kept in the agent instead: within a bound, and never on disk.

/** The most characters that an agent keeps, for all its callers together. */
const CAPACITY = 32 * 1024 * 1024;

/** Counted for each entry and text, beside its characters. */
const OVERHEAD = 64;

/** Counted for each use of a text. */
const REFERENCE = 8;

/** One caller's lists of texts, by name. */
export interface Store {
  get(name: string): string[] | undefined;
  set(name: string, texts: readonly string[]): void;
  delete(name: string): void;
}

/** A text after its caller's prefix. Each turn repeats a conversation, so entries share them. */
interface Shared {
  text: string;
  uses: number;
}

/** The stores of all callers. When it is full, what was used longest ago is forgotten. */
export class Memory {
  /** In the order of their last use. */
  readonly #entries = new Map<string, Shared[]>();
  readonly #texts = new Map<string, Shared>();
  #size = 0;

  constructor(private readonly capacity = CAPACITY) {}

  /** The store of whoever presents `credential`, which no other caller can read. */
  of(credential: string): Store {
    const prefix = JSON.stringify(credential);
    return {
      get: (name) => this.#get(prefix + name)?.map(({ text }) => text.slice(prefix.length)),
      set: (name, texts) =>
        this.#set(
          prefix + name,
          texts.map((text) => prefix + text),
        ),
      delete: (name) => this.#delete(prefix + name),
    };
  }

  #get(key: string): Shared[] | undefined {
    const entry = this.#entries.get(key);
    if (entry && this.#entries.delete(key)) this.#entries.set(key, entry);
    return entry;
  }

  #set(key: string, texts: string[]): void {
    this.#delete(key);
    const alone = texts.reduce((sum, text) => sum + text.length + OVERHEAD + REFERENCE, 0);
    if (alone + key.length + OVERHEAD > this.capacity) return;
    const entry = texts.map((text) => {
      const shared = this.#texts.get(text) ?? { text, uses: 0 };
      if (shared.uses++ === 0) {
        this.#texts.set(text, shared);
        this.#size += text.length + OVERHEAD;
      }
      return shared;
    });
    this.#entries.set(key, entry);
    this.#size += key.length + OVERHEAD + REFERENCE * entry.length;
    for (const oldest of this.#entries.keys()) {
      if (this.#size <= this.capacity) break;
      this.#delete(oldest);
    }
  }

  #delete(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    this.#size -= key.length + OVERHEAD + REFERENCE * entry.length;
    for (const shared of entry) {
      if (--shared.uses > 0) continue;
      this.#texts.delete(shared.text);
      this.#size -= shared.text.length + OVERHEAD;
    }
  }
}
