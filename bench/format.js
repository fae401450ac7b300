// Figures as text. KB, MB and GB are powers of ten.

const figure = (value) => (value >= 99.5 ? value.toFixed(0) : value.toPrecision(value < 1 ? 2 : 3));

export const time = (ms) =>
  ms >= 999.5 ? `${figure(ms / 1000)} s` : `${ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0)} ms`;

/** A time, with its round trips in brackets. */
export const trip = ({ ms, trips }) => `${time(ms)} (${trips})`;

export const count = (value) => value.toLocaleString("en-US");

export function size(bytes) {
  if (bytes == null) return "n/a";
  if (bytes >= 999.5e6) return `${figure(bytes / 1e9)} GB`;
  return bytes >= 999_500 ? `${figure(bytes / 1e6)} MB` : `${figure(bytes / 1e3)} KB`;
}

/** A Markdown table that also lines up in a terminal. */
export function table(head, rows) {
  const cells = [head, ...rows].map((row) => row.map(String));
  const widths = head.map((_, i) => Math.max(...cells.map((row) => row[i].length)));
  const line = (row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  return [cells[0], rule, ...cells.slice(1)].map(line).join("\n");
}

/** A row of the table of targets. */
export function target(what, measured, limit, unit) {
  return [what, unit(limit), unit(measured), measured <= limit ? "met" : "**missed**"];
}
