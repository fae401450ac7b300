// Panels of lines or dots over a logarithmic scale, side by side, as SVG.

export const [BLUE, GREEN, ORANGE, PURPLE, GREY] = [
  "#1f6feb",
  "#1a7f37",
  "#c2570c",
  "#8250df",
  "#57606a",
];
const [WIDTH, HEIGHT] = [830, 230];
const MARGIN = { left: 62, right: 26, top: 44 };
const [BOTTOM, LINE] = [MARGIN.top + HEIGHT, 16];
const LEGEND = BOTTOM + 58;

const round = (value) => Number(value.toFixed(1));
const label = (x, y, text, more = "") =>
  `<text x="${round(x)}" y="${round(y)}" ${more}>${text}</text>`;
const rule = (path) => `<path d="${path}" stroke="#e1e4e8"/>`;

/** An axis has `ticks`, each a value and its label, and `place`s a value from 0 to 1. */
export function logAxis(values, text = String) {
  const [low, high] = [values[0], values.at(-1)];
  return {
    ticks: values.map((value) => [value, text(value)]),
    place: (value) => Math.log(value / low) / Math.log(high / low),
  };
}

/** An axis with equal room for each of `values`. */
export const evenAxis = (values) => ({
  ticks: values.map((value) => [value, value]),
  place: (value) => (values.indexOf(value) + 0.5) / values.length,
});

/** The powers of ten that span `values`. */
function decades(values) {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(...values))));
  return Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i));
}

/** Labels of round values, in units that are each a thousand of the last. */
const inUnits = (units) => (value) => {
  const step = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${Number((value / 1000 ** step).toPrecision(3))} ${units[step]}`;
};
export const BYTES = inUnits(["B", "KB", "MB", "GB"]);
export const TIME = inUnits(["ms", "s"]);

/** A series' line through `places`, unless it is only `dots`, and its dots at `marks`. */
function trace({ colour, dashed, dots }, places, marks = places) {
  const dash = dashed ? ' stroke-dasharray="4 3"' : "";
  const line = `<polyline points="${places.join(" ")}" fill="none" stroke="${colour}" stroke-width="2"${dash}/>`;
  // Lone dots are translucent, since they can fall on one another.
  const style = dots ? 'r="4.5" opacity="0.75"' : 'r="3"';
  const dot = ([x, y]) => `<circle cx="${x}" cy="${y}" ${style} fill="${colour}"/>`;
  return [...(dots ? [] : [line]), ...marks.map(dot)];
}

function panel(left, width, { title, across, caption = "", unit, series }) {
  const up = logAxis(decades(series.flatMap(({ points }) => points.map(([, y]) => y))), unit);
  const x = (value) => round(left + width * across.place(value));
  const y = (value) => round(BOTTOM - HEIGHT * up.place(value));
  const parts = [
    label(left, MARGIN.top - 18, title, 'font-weight="600" font-size="13"'),
    label(left + width / 2, BOTTOM + 34, caption, 'text-anchor="middle"'),
  ];
  for (const [value, text] of across.ticks) {
    parts.push(rule(`M${x(value)} ${MARGIN.top}v${HEIGHT}`));
    parts.push(label(x(value), BOTTOM + 16, text, 'text-anchor="middle"'));
  }
  for (const [value, text] of up.ticks) {
    parts.push(rule(`M${left} ${y(value)}h${width}`));
    parts.push(label(left - 6, y(value) + 4, text, 'text-anchor="end"'));
  }
  for (const [i, one] of series.entries()) {
    const places = one.points.map(([a, b]) => [x(a), y(b)]);
    const row = LEGEND + LINE * i;
    const [start, middle, end] = [0, 14, 28].map((offset) => [left + offset, row - 4]);
    parts.push(...trace(one, places), ...trace(one, [start, end], [middle]));
    parts.push(label(left + 36, row, one.name));
  }
  return parts.join("\n");
}

/**
 * A panel has a `title`, an axis `across` with a `caption`, the `unit` of its heights, and `series`.
 * A series has a `name`, a `colour` and `points`, and may be `dashed` or only `dots`.
 */
export function figure(title, panels, note) {
  const room = Math.floor(WIDTH / panels.length);
  const width = room - MARGIN.left - MARGIN.right;
  const foot = LEGEND + LINE * Math.max(...panels.map(({ series }) => series.length)) + 8;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${foot + 12}" font-family="sans-serif" font-size="11" fill="#24292f">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
${panels.map((one, i) => panel(room * i + MARGIN.left, width, one)).join("\n")}
${label(16, foot, note, `fill="${GREY}"`)}
</svg>
`;
}
