// Revenue, providers' health, and what is at risk.
/** @import { Content } from "./dom.js" */
/** @import { Overview, Series } from "./types.js" */
import { api, request } from "./api.js";
import { badge, byId, element, latest, table, valuesOf } from "./dom.js";
import { calls, count, duration, money, name, share } from "./format.js";

const filter = () => new URLSearchParams(valuesOf(byId("overview-filter")));

export const showOverview = latest(
  () => api("GET", `overview?${filter()}`),
  (/** @type {Overview} */ overview) => {
    showFigures(overview);
    showTables(overview);
    for (const [plot, svg] of Object.entries(overview.plots)) showPlot(plot, svg);
    byId("export").onclick = () => exportUsage(overview.times[0]?.slice(0, 10));
  },
);

/** @param {Overview} overview */
function showFigures({ total, open, node }) {
  /** @type {[string, Content, string][]} */
  const figures = [
    ["Revenue", money(total.revenue), "less refunds"],
    ["Calls", count(total.calls), `${share(total.errors, total.calls)} errors`],
    ["Forfeits", money(total.forfeited), calls(total.forfeits)],
    ["Open holds", money(open.held), `${calls(open.calls)} now`],
    ["Exposure", money(open.exposed), "at worst, now"],
    ["Strikes", count(open.strikes), "in the past day"],
    ["Connections", count(node.connections), "to this node"],
  ];
  byId("figures").replaceChildren(
    ...figures.map(([title, figure, note]) =>
      element(
        "div",
        { className: "card" },
        element("dt", {}, title),
        element("dd", {}, figure),
        element("dd", { className: "note" }, note),
      ),
    ),
  );
}

/** @param {Overview} overview */
function showTables({ total, series, providers, open, node }) {
  const none = "No call has closed in this range.";
  const tables = {
    series: table(
      ["Name", "#Revenue", "#Share", "#Calls", "#Forfeits"],
      series.map((it) => [
        legend(it),
        money(it.total.revenue),
        share(Number(it.total.revenue), Number(total.revenue)),
        count(it.total.calls),
        count(it.total.forfeits),
      ]),
      none,
    ),
    providers: table(
      ["Provider", "#Errors", "#Of its calls", "#Median", "#95th percentile"],
      providers.map((it) => [
        legend(it),
        count(it.total.errors),
        share(it.total.errors, it.total.calls),
        duration(it.median_ms),
        duration(it.p95_ms),
      ]),
      none,
    ),
    risks: table(
      ["Key", "Status", "#Balance", "#Held", "#Exposure", "#Strikes"],
      open.keys.map((key) => [
        name(key.name),
        badge(key.status),
        ...[key.balance, key.held, key.exposed].map(money),
        count(key.strikes),
      ]),
      "None.",
    ),
    refusals: table(
      ["Code", "#Times"],
      Object.entries(node.errors).map(([code, times]) => [element("code", {}, code), count(times)]),
      "None.",
    ),
  };
  for (const [id, content] of Object.entries(tables)) byId(id).replaceChildren(content);
}

/** @param {Series} series */
function legend(series) {
  const swatch = element("span", { className: "swatch" });
  swatch.style.background = series.colour;
  return element("span", { className: "legend" }, swatch, name(series.name));
}

/** @type {(plot: string, svg: string) => void} */
function showPlot(plot, svg) {
  const figure = byId(`${plot}-plot`);
  const src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  const image = figure.querySelector("img") ?? figure.appendChild(element("img", {}));
  Object.assign(image, { src, alt: `${figure.textContent} over time` });
}

/** @param {string | undefined} since */
async function exportUsage(since) {
  const response = await request("GET", `usage/export?format=csv&since=${since}`);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: `usage-since-${since}.csv` }).click();
  URL.revokeObjectURL(href);
}
