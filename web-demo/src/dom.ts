// The page builds every node through these, and none of them parses HTML, so text stays text.

/** What an element may hold. Falsy values are left out. */
export type Child = Node | string | false | undefined;

export const isPresent = (child: Child): child is Node | string => Boolean(child);

/** Makes an element. */
export function el<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<Omit<HTMLElementTagNameMap[Tag], "innerHTML" | "outerHTML">> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return element;
}

/** Replaces what `element` holds. */
export function fill(element: Element, ...children: Child[]): void {
  element.replaceChildren(...children.filter(isPresent));
}

/** Finds an element of index.html. */
export function find<T extends HTMLElement = HTMLElement>(selector: string): T {
  const element = document.querySelector<T>(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return element;
}

/** A button that does not draw the eye. */
export function button(label: string, onclick: () => void): HTMLButtonElement {
  return el("button", { type: "button", className: "quiet", onclick }, label);
}

/** A button that copies `text`, and then says for a moment how that went. */
export function copyButton(label: string, text: string): HTMLButtonElement {
  const copy = button(label, async () => {
    try {
      await navigator.clipboard.writeText(text);
      fill(copy, "Copied");
    } catch {
      fill(copy, "The browser does not allow copying");
    }
    setTimeout(() => fill(copy, label), 2000);
  });
  copy.ariaLive = "polite";
  return copy;
}

/** A list of terms and their values. */
export function facts(...rows: [string, Child][]): HTMLElement {
  const known = rows.filter(([, value]) => value);
  const cells = known.flatMap(([term, value]) => [el("dt", {}, term), el("dd", {}, value)]);
  return el("dl", { className: "facts" }, ...cells);
}

/** Offers `content` as a file. */
export function download(name: string, content: BlobPart[]): void {
  const href = URL.createObjectURL(new Blob(content));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}

/**
 * Returns a function that runs `draw` soon, once however often it is called. A slow drawing
 * lengthens the pause after it, so that most of the time is left for reading the reply.
 */
export function throttled(draw: () => void, shortestPauseMs = 80): () => void {
  let due = false;
  let earliest = 0;
  function run(): void {
    const start = performance.now();
    due = false;
    draw();
    const end = performance.now();
    earliest = end + Math.max(shortestPauseMs, 8 * (end - start));
  }
  return () => {
    if (!due) setTimeout(run, earliest - performance.now());
    due = true;
  };
}
