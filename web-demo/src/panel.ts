// A panel at the side of the chat, which on a narrow screen covers it.

import { find } from "./dom.js";

const roomForOne = matchMedia("(max-width: 1399px)");
const panels: Panel[] = [];

/** Opens and closes by the button that `aria-controls` it, by its own `.close`, and by Escape. */
export class Panel {
  readonly #element: HTMLElement;
  readonly #toggle: HTMLElement;
  readonly #closer: HTMLElement;
  readonly #narrow: MediaQueryList;
  readonly #onShow?: () => void;
  #opener?: Element | null;

  /** Up to `narrowWidth`, which matches the style sheets, it covers the chat. */
  constructor(element: HTMLElement, narrowWidth: number, onShow?: () => void) {
    this.#element = element;
    this.#toggle = find(`[aria-controls=${element.id}]`);
    this.#closer = find(`#${element.id} .close`);
    this.#narrow = matchMedia(`(max-width: ${narrowWidth}px)`);
    this.#onShow = onShow;
    this.#toggle.onclick = () => (this.shown ? this.#close() : this.open());
    this.#closer.onclick = () => this.#close();
    element.onkeydown = ({ key }) => {
      if (key === "Escape") this.#close();
    };
    this.#narrow.onchange = () => this.#reveal(this.shown && !this.#narrow.matches);
    panels.push(this);
  }

  get shown(): boolean {
    return !this.#element.hidden;
  }

  /** Opens the panel and moves the focus there. */
  open(): void {
    this.#opener = document.activeElement;
    this.#reveal(true);
    this.#closer.focus();
  }

  /** Shows the panel if it fits beside the chat, and otherwise hides it. */
  showIfRoom(): void {
    this.#reveal(!this.#narrow.matches);
  }

  /** Hides the panel if it covers the chat. */
  uncover(): void {
    if (this.#narrow.matches) this.#reveal(false);
  }

  #close(): void {
    this.#reveal(false);
    const opener = this.#opener?.isConnected && this.#opener;
    (opener instanceof HTMLElement ? opener : this.#toggle).focus();
  }

  #reveal(shown: boolean): void {
    if (shown && roomForOne.matches) for (const panel of panels) panel.#reveal(false);
    this.#element.hidden = !shown;
    this.#toggle.ariaExpanded = String(shown);
    find("main").inert = panels.some((panel) => panel.shown && panel.#narrow.matches);
    if (shown) this.#onShow?.();
  }
}
