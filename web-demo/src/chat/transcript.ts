// The turns of the chat that is open.

import { find } from "../dom.js";
import type { Turn } from "./turn.js";
import { type TurnContext, TurnView } from "./turn-view.js";

/** Shows one chat, and keeps its end in view unless the reader has scrolled away. */
export class Transcript {
  readonly #scroller = find("#scroller");
  readonly #list = find("#transcript");
  readonly #views = new Map<Turn, TurnView>();

  constructor(private readonly contextOf: (turn: Turn, last: boolean) => TurnContext) {
    const scroller = this.#scroller;
    let end = 0;
    const observer = new ResizeObserver(() => {
      const wasAtEnd = scroller.scrollTop >= end - 48;
      end = scroller.scrollHeight - scroller.clientHeight;
      if (wasAtEnd && this.#views.size > 0) scroller.scrollTop = end;
    });
    observer.observe(this.#list);
    observer.observe(scroller);
  }

  show(turns: Turn[]): void {
    for (const [turn, { element }] of this.#views) {
      if (turns.includes(turn)) continue;
      element.remove();
      this.#views.delete(turn);
    }
    const before = this.#views.size;
    for (const turn of turns) {
      const view = this.#views.get(turn) ?? new TurnView(turn);
      if (!view.element.isConnected) {
        this.#views.set(turn, view);
        this.#list.append(view.element);
        view.stream();
      }
      view.update(this.contextOf(turn, turn === turns.at(-1)));
    }
    if (this.#views.size > before) this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }

  /** Shows more of a turn's reply, if that turn is on the page. */
  stream(turn: Turn): void {
    this.#views.get(turn)?.stream();
  }
}
