// The traffic of each gadget, beside its baseline's.
import { BLUE, BYTES, evenAxis, figure, ORANGE } from "./svg.js";

export function plotGadgets(sweeps) {
  const panels = sweeps.map(({ title, unit, names, range, costs }) => ({
    title,
    across: evenAxis(range),
    caption: unit,
    unit: BYTES,
    series: [ORANGE, BLUE].map((colour, side) => ({
      name: names[side],
      colour,
      points: range.map((value, i) => [value, costs[i][side].bytes]),
    })),
  }));
  return figure(
    "Garbled tables for each gadget and its baseline",
    panels,
    "Bytes of garbled tables. The baselines run on the same garbler.",
  );
}
