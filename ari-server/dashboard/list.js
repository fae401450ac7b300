// A list of the API as a table, newest first and a page at a time.
/** @import { Content } from "./dom.js" */
/** @import { Page } from "./types.js" */
import { api } from "./api.js";
import { button, byId, element, latest, table } from "./dom.js";

const PAGE = 25;

/**
 * Returns a function that shows the list, from its start whenever `query()` has changed.
 * @template Item
 * @param {object} list
 * @param {string} list.route
 * @param {() => string} list.query
 * @param {string[]} list.headings
 * @param {(item: Item) => Content[]} list.cells
 * @param {string} list.empty
 */
export function pagedList({ route, query, headings, cells, empty }) {
  let shown = "";
  /** @type {string[]} The cursors that led to this page. */
  let trail = [];

  /** @returns {Promise<Page<Item>>} */
  function load() {
    if (query() !== shown) [shown, trail] = [query(), []];
    const after = trail.slice(-1).map((cursor) => `&after=${cursor}`);
    return api("GET", `${route}?order=newest&limit=${PAGE}&${shown}${after}`);
  }

  /** @type {(label: string, to: string[]) => HTMLElement} */
  const move = (label, to) =>
    button(label, () => {
      trail = to;
      return refresh();
    });

  const refresh = latest(load, ({ data, next }) => {
    const buttons = element("div", { className: "buttons" });
    if (trail.length > 0) buttons.append(move("Newer", trail.slice(0, -1)));
    if (next) buttons.append(move("Older", [...trail, next]));
    byId(`${route}-list`).replaceChildren(table(headings, data.map(cells), empty), buttons);
  });
  return refresh;
}
