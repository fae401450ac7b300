// The list of the chats on this device. The address's fragment names the one that is open.

import { button, el, fill, find } from "../dom.js";
import { Panel } from "../panel.js";
import { cost, type Turn } from "./turn.js";

const LONGEST_TITLE = 60;

/** Lists chats by their first words, the latest first. */
export class ChatList {
  readonly panel = new Panel(find("#chats"), 899);
  readonly #list = find("#chat-list");
  #drawn = "";

  constructor(
    private readonly onOpen: (chat: string) => void,
    private readonly onForget: (chat: string) => void,
  ) {}

  /** `turns` are those of all chats, oldest first. */
  show(turns: Turn[], open: string): void {
    const chats = new Map<string, Turn[]>();
    for (const turn of turns.toReversed()) {
      chats.set(turn.chat, [turn, ...(chats.get(turn.chat) ?? [])]);
    }
    const rows = [...chats].map(([id, own]) => ({ id, title: title(own), detail: detail(own) }));
    const drawn = JSON.stringify([rows, open]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;

    const controls = () => [...this.#list.querySelectorAll<HTMLElement>("a, button")];
    const focused = controls().indexOf(document.activeElement as HTMLElement);
    fill(this.#list, ...rows.map((row) => this.#row(row, row.id === open)));
    if (focused >= 0) (controls()[focused] ?? find("#chats .close")).focus();
  }

  #row({ id, title, detail }: Record<"id" | "title" | "detail", string>, open: boolean): Node {
    const link = el(
      "a",
      { href: `#${id}`, ariaCurrent: open ? "page" : null },
      el("span", { dir: "auto" }, title),
      el("small", {}, detail),
    );
    link.onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.panel.uncover();
      this.onOpen(id);
    };
    const forget = button("×", () => {
      if (confirm(`Forget “${title}” and its receipts?`)) this.onForget(id);
    });
    forget.ariaLabel = forget.title = `Forget “${title}”`;
    return el("li", {}, link, forget);
  }
}

function title([first]: Turn[]): string {
  const text = (first?.tool ? first.speaker : first?.asked) ?? "";
  const letters = [
    ...text
      .trim()
      .slice(0, 4 * LONGEST_TITLE)
      .replace(/\s+/g, " "),
  ];
  return letters.slice(0, LONGEST_TITLE).join("") + (letters.length > LONGEST_TITLE ? "…" : "");
}

const day = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

function detail(turns: Turn[]): string {
  return `${day.format(turns.at(-1)?.at)} · ${cost(turns)}`;
}
