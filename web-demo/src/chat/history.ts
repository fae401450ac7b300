// The turns of every chat, in IndexedDB. Each is a record of its own, so that two tabs cannot
// overwrite each other's.

import { createStore, delMany, set, values } from "idb-keyval";
import { fill, find } from "../dom.js";
import type { Turn } from "./turn.js";

const NAME = "trusted-ari-chat";

type Change = { saved: Turn } | { forgotten: string[] };

/** Keeps turns on this device, and follows what other tabs do. */
export class History {
  /** Told of each change, with the turn if one was saved. */
  onChange: (saved?: Turn) => void = () => {};
  readonly #turns = new Map<string, Turn>();
  readonly #store = createStore(NAME, "turns");
  readonly #otherTabs = new BroadcastChannel(NAME);

  static async load(): Promise<History> {
    const history = new History();
    await guarded(async () => {
      for (const turn of await values<Turn>(history.#store)) history.#turns.set(turn.id, turn);
    });
    history.#otherTabs.onmessage = ({ data }) => history.#apply(data);
    return history;
  }

  /** The turns of `chat`, or of all chats, oldest first. */
  turns(chat?: string): Turn[] {
    const chosen = [...this.#turns.values()].filter((turn) => !chat || turn.chat === chat);
    return chosen.sort((a, b) => a.at - b.at);
  }

  add(turn: Turn): void {
    this.#turns.set(turn.id, turn);
    this.save(turn);
  }

  /** Stores a turn's changes, unless it has been forgotten meanwhile. */
  save(turn: Turn): void {
    if (!this.#turns.has(turn.id)) return;
    void guarded(() => set(turn.id, turn, this.#store));
    this.#publish({ saved: turn });
  }

  forget(turns: Turn[]): Promise<void> {
    const forgotten = turns.map(({ id }) => id);
    this.#publish({ forgotten });
    return guarded(() => delMany(forgotten, this.#store));
  }

  #publish(change: Change): void {
    this.#otherTabs.postMessage(change);
    this.#apply(change);
  }

  #apply(change: Change): void {
    if ("forgotten" in change) {
      for (const id of change.forgotten) this.#turns.delete(id);
      this.onChange();
    } else {
      const turn = Object.assign(this.#turns.get(change.saved.id) ?? {}, change.saved);
      this.#turns.set(turn.id, turn);
      this.onChange(turn);
    }
  }
}

/** A browser that blocks storage, or has no room, costs the user only a warning. */
async function guarded(use: () => Promise<void>): Promise<void> {
  try {
    await use();
  } catch (error) {
    const { message, name } = error as Error;
    fill(find("#unkept"), `This browser is not keeping your chats: ${message || name}`);
  }
}
