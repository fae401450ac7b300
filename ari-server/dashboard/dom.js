// Building the page. Strings only ever become text nodes.

/** @typedef {Node | string} Content */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Content[]} children
 */
export function element(tag, properties, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {HTMLElement} form */
export function valuesOf(form) {
  const entries = [...new FormData(/** @type {HTMLFormElement} */ (form))];
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value).trim()]));
}

/** @type {(label: string, onclick: () => unknown) => HTMLElement} */
export const button = (label, onclick) => element("button", { type: "button", onclick }, label);

/** @type {(text: string) => HTMLElement} */
export const badge = (text) =>
  element("span", { className: `badge ${text}` }, text.replace("_", " "));

/**
 * A column whose heading starts with `#` holds numbers.
 * @param {string[]} headings
 * @param {Content[][]} rows
 * @param {string} empty What to say instead if there are no rows.
 */
export function table(headings, rows, empty) {
  if (rows.length === 0) return element("p", { className: "note" }, empty);
  /** @type {(tag: "th" | "td", cells: Content[]) => HTMLElement} */
  const row = (tag, cells) => {
    const style = (column = 0) => ({ className: headings[column]?.[0] === "#" ? "number" : "" });
    return element("tr", {}, ...cells.map((cell, column) => element(tag, style(column), cell)));
  };
  const titles = headings.map((heading) => heading.replace("#", ""));
  const head = element("thead", {}, row("th", titles));
  return element("table", {}, head, element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

/**
 * Shows a form until it is cancelled, or `submit` succeeds. A failure is shown in it.
 * @param {Content} title
 * @param {Content[]} content
 * @param {string} verb
 * @param {(values: Record<string, string>) => Promise<unknown>} [submit] Nothing for a mere notice.
 * @returns {Promise<void>}
 */
export function dialog(title, content, verb, submit) {
  const box = element("dialog", {});
  const failure = element("p", { role: "alert" });
  const confirm = element("button", { className: "primary" }, verb);
  const cancel = submit ? [button("Cancel", () => box.close())] : [];
  const buttons = element("div", { className: "buttons" }, ...cancel, confirm);
  const form = element("form", {}, element("h2", {}, title), ...content, failure, buttons);
  box.append(form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit?.(valuesOf(form));
      box.close();
    } catch (error) {
      failure.textContent = /** @type {Error} */ (error).message;
    }
    confirm.disabled = false;
  };
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.onclose = () => resolve(box.remove());
  });
}

/**
 * Wraps `load` so that only its latest result is shown, however the answers overtake each other.
 * @template {unknown[]} Given
 * @template Result
 * @param {(...given: Given) => Promise<Result>} load
 * @param {(result: Result) => void} show
 */
export function latest(load, show) {
  let turn = 0;
  return async (/** @type {Given} */ ...given) => {
    const mine = ++turn;
    const result = await load(...given);
    if (mine === turn) show(result);
  };
}
