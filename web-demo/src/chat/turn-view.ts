// One turn on the page.

import { button, type Child, copyButton, el, fill, throttled } from "../dom.js";
import { markdownIn } from "../markdown/markdown.js";
import { notice } from "../problems.js";
import { filledTemplate } from "../tools/template.js";
import { receipt } from "./receipt.js";
import type { Turn } from "./turn.js";

const UNFINISHED: Required<Turn>["ending"] = {
  note: "This reply was interrupted, unless another tab is still receiving it.",
};

/** What a view shows that its turn does not say. */
export interface TurnContext {
  /** Whether this page made the call, and so will hear of its end. */
  own: boolean;
  /** Whether the ARI is there to take a proof. */
  connected: boolean;
  retry?: () => void;
  inspect?: () => void;
}

/** Redraws only the parts that change, so that the focus and an opened receipt stay. */
export class TurnView {
  readonly element: HTMLElement;
  /** Shows more of the reply, soon. */
  readonly stream = throttled(() => this.#drawReply());
  readonly #turn: Turn;
  readonly #speaker = el("h2");
  readonly #answer = el("div", { className: "answer", dir: "auto" });
  readonly #ending = el("div");
  readonly #footer = el("footer");
  readonly #bill = el("div", { className: "bill" });
  readonly #actions = el("div", { className: "actions" });
  readonly #markdown = markdownIn(this.#answer);
  readonly #drawn = new Map<HTMLElement, string>();

  constructor(turn: Turn) {
    this.#turn = turn;
    const question = turn.tool
      ? filledTemplate(turn.tool, turn.tool.fields)
      : el("p", { className: "said", dir: "auto" }, turn.asked);
    fill(this.#footer, this.#bill, this.#actions);
    this.element = el("li", {}, question, this.#speaker, this.#answer, this.#ending, this.#footer);
  }

  update(context: TurnContext): void {
    const { speaker, reply, ending, replaced, report } = this.#turn;
    const { own, retry, inspect } = context;
    const running = own && !ending;
    this.element.ariaBusy = String(running);
    this.element.classList.toggle("replaced", Boolean(replaced));
    fill(this.#speaker, speaker, replaced && " (an earlier attempt)");
    if (running) return;

    this.#drawReply();
    const { note, problem } = ending ?? UNFINISHED;
    this.#draw(this.#ending, [note, problem], () => [
      note && el("p", { className: "note" }, note),
      problem && notice(problem),
    ]);
    const waiting = !report && this.#turn.ticket !== undefined && pending(context);
    this.#draw(this.#bill, [report, waiting], () => [
      report && receipt(report),
      waiting && el("p", { className: "note" }, waiting),
    ]);
    this.#draw(this.#actions, [reply.length, !retry, !inspect], () => [
      reply && copyButton("Copy", reply),
      retry && button(problem ? "Try again" : "Retry", retry),
      inspect && button("What the ARI saw", inspect),
    ]);
  }

  #drawReply(): void {
    const { reply, tool } = this.#turn;
    if (!this.#changed(this.#answer, reply.length)) return;
    if (tool) fill(this.#answer, reply && el("pre", { tabIndex: 0 }, reply));
    else this.#markdown(reply);
  }

  #draw(part: HTMLElement, inputs: unknown, content: () => Child[]): void {
    if (this.#changed(part, inputs)) fill(part, ...content());
  }

  #changed(part: HTMLElement, inputs: unknown): boolean {
    const [before, now] = [this.#drawn.get(part), JSON.stringify(inputs)];
    this.#drawn.set(part, now);
    return now !== before;
  }
}

function pending({ own, connected }: TurnContext): string {
  if (!own) return "No receipt here yet. The balance shows what was charged.";
  return connected ? "Proving the usage…" : "Not proven, since the ARI is not connected.";
}
