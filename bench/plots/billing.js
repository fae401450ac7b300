// The time of each API's billing proof, beside the paper's figures.
import { BLUE, evenAxis, figure, GREEN, ORANGE, PURPLE, TIME } from "./svg.js";

export function plotBilling(apis) {
  const title = "Time to prove one call's usage";
  const dots = (name, colour, ms) => ({
    name,
    colour,
    dots: true,
    points: apis.map((api) => [api.name, ms(api)]),
  });
  const series = [
    dots("DECO + ZKMB*", ORANGE, ({ deco }) => deco.ms),
    dots("The paper*", PURPLE, ({ paper }) => paper.ms),
    dots("plonky2, native", GREEN, ({ plonky2 }) => plonky2.prove),
    dots("Online, WASM, with its check", BLUE, ({ WASM }) => WASM),
  ];
  return figure(
    title,
    [{ title, across: evenAxis(apis.map(({ name }) => name)), unit: TIME, series }],
    "* Quoted from the paper, for its own replies and hardware.",
  );
}
