// Two log-log panels, as SVG: what a call costs as its request grows.
import { BROADBAND } from "./rig.js";

const [WIDTH, HEIGHT, TOP] = [330, 250, 44];
const [BLUE, ORANGE, GREY] = ["#1f6feb", "#c2570c", "#57606a"];

const label = (x, y, text, more = "") =>
  `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${more}>${text}</text>`;

/** Axes are maps from a value to its label. A series is named at its point `at`, shifted by `by`. */
function panel(left, title, [xAxis, yAxis], series) {
  const scale = (axis, length) => {
    const [low, high] = [axis[0][0], axis.at(-1)[0]];
    return (value) => (length * Math.log(value / low)) / Math.log(high / low);
  };
  const [across, up] = [scale(xAxis, WIDTH), scale(yAxis, HEIGHT)];
  const [x, y] = [(value) => left + across(value), (value) => TOP + HEIGHT - up(value)];
  const rule = (path) => `<path d="${path}" stroke="#e1e4e8"/>`;
  const parts = [label(left, TOP - 18, title, 'font-weight="600" font-size="13"')];
  for (const [value, text] of xAxis) {
    parts.push(rule(`M${x(value).toFixed(1)} ${TOP}v${HEIGHT}`));
    parts.push(label(x(value), TOP + HEIGHT + 16, text, 'text-anchor="middle"'));
  }
  for (const [value, text] of yAxis) {
    parts.push(rule(`M${left} ${y(value).toFixed(1)}h${WIDTH}`));
    parts.push(label(left - 6, y(value) + 4, text, 'text-anchor="end"'));
  }
  parts.push(
    label(left + WIDTH / 2, TOP + HEIGHT + 34, "request or prompt", 'text-anchor="middle"'),
  );

  for (const { name, colour, points, dashed, at = 0, by } of series) {
    const places = points.map(([a, b]) => [x(a), y(b)].map((value) => Number(value.toFixed(1))));
    const dash = dashed ? ' stroke-dasharray="4 3"' : "";
    parts.push(
      `<polyline points="${places.join(" ")}" fill="none" stroke="${colour}" stroke-width="2"${dash}/>`,
    );
    parts.push(...places.map(([a, b]) => `<circle cx="${a}" cy="${b}" r="3" fill="${colour}"/>`));
    parts.push(label(places[at][0] + by[0], places[at][1] + by[1], name, `fill="${colour}"`));
  }
  return parts.join("\n");
}

/** Plots the results of the sections `prompts` and `apis`. */
export function plot({ points }, { joint }) {
  const line = (of) => points.map((point) => [point.length, of(point)]);
  const sizes = [
    [1e2, "100 B"],
    [1e3, "1 KB"],
    [1e4, "10 KB"],
    [1e5, "100 KB"],
    [1e6, "1 MB"],
  ];
  const bytes = [
    [1e5, "100 KB"],
    [1e6, "1 MB"],
    [1e7, "10 MB"],
    [1e8, "100 MB"],
    [1e9, "1 GB"],
  ];
  const times = [
    [10, "10 ms"],
    [100, "100 ms"],
    [1e3, "1 s"],
    [1e4, "10 s"],
  ];

  const traffic = panel(
    62,
    "Traffic for one billed call",
    [sizes, bytes],
    [
      {
        name: "TLSNotary*",
        colour: ORANGE,
        points: [
          [540, 29.8e6],
          [4096, 68e6],
          [16384, 204e6],
        ],
        at: 2,
        by: [8, 4],
      },
      { name: "the paper*", colour: ORANGE, points: [[640, 50.17e6]], by: [-52, -9] },
      {
        name: "hand-over, cold",
        colour: BLUE,
        points: line((p) => p.cold.all.bytes),
        dashed: true,
        at: 2,
        by: [-20, -9],
      },
      { name: "joint, warm", colour: BLUE, points: [joint], by: [8, 8] },
      {
        name: "hand-over, warm",
        colour: BLUE,
        points: line((p) => p.warm.all.bytes),
        at: 1,
        by: [-20, 18],
      },
    ],
  );
  const latency = panel(
    472,
    `Time to the reply at ${BROADBAND.name}`,
    [sizes.slice(1), times],
    [
      {
        name: "WASM agent, cold",
        colour: BLUE,
        points: line((p) => p.cold.reply.ms),
        dashed: true,
        by: [6, 16],
      },
      {
        name: "direct TLS, cold",
        colour: GREY,
        points: line((p) => p.direct.cold.reply.ms),
        dashed: true,
        by: [6, -9],
      },
      { name: "WASM agent, warm", colour: BLUE, points: line((p) => p.warm.reply.ms), by: [6, 15] },
      {
        name: "direct TLS, warm",
        colour: GREY,
        points: line((p) => p.direct.warm.reply.ms),
        by: [6, 16],
      },
    ],
  );
  const note =
    "* Measured elsewhere. TLSNotary, like the paper's handshake, also withstands a cheating garbler. The paper's point leaves out its handshake.";
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 830 362" font-family="sans-serif" font-size="11" fill="#24292f">
<title>Traffic and time for one call, by the size of its request</title>
<rect width="830" height="362" fill="#fff"/>
${traffic}
${latency}
${label(16, 352, note, `fill="${GREY}"`)}
</svg>
`;
}
