// The turns of the chat that is open.

import { find } from "../dom.js";
import { type Circumstances, Entry } from "./entry.js";
import type { Turn } from "./turn.js";

/** Shows one chat, and keeps its end in view unless the reader has scrolled away. */
export class Transcript {
  readonly #scroller = find("#scroller");
  readonly #list = find("#transcript");
  readonly #entries = new Map<Turn, Entry>();

  constructor(private readonly circumstances: (turn: Turn, last: boolean) => Circumstances) {
    const scroller = this.#scroller;
    let end = 0;
    const observer = new ResizeObserver(() => {
      const wasAtEnd = scroller.scrollTop >= end - 48;
      end = scroller.scrollHeight - scroller.clientHeight;
      if (wasAtEnd && this.#entries.size > 0) scroller.scrollTop = end;
    });
    observer.observe(this.#list);
    observer.observe(scroller);
  }

  show(turns: Turn[]): void {
    for (const [turn, { element }] of this.#entries) {
      if (turns.includes(turn)) continue;
      element.remove();
      this.#entries.delete(turn);
    }
    const before = this.#entries.size;
    for (const turn of turns) {
      const entry = this.#entries.get(turn) ?? new Entry(turn);
      if (!entry.element.isConnected) {
        this.#entries.set(turn, entry);
        this.#list.append(entry.element);
        entry.stream();
      }
      entry.update(this.circumstances(turn, turn === turns.at(-1)));
    }
    if (this.#entries.size > before) this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }

  /** Shows more of a turn's reply, if that turn is on the page. */
  stream(turn: Turn): void {
    this.#entries.get(turn)?.stream();
  }
}
