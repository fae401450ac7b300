// What a call costs as its request grows.
import { BROADBAND } from "../rig.js";
import { BLUE, BYTES, figure, GREEN, GREY, logAxis, ORANGE, PURPLE, TIME } from "./svg.js";

const SIZES = [1e2, 1e3, 1e4, 1e5, 1e6];
const TLS_NOTARY = [
  [540, 29.8e6],
  [4096, 68e6],
  [16384, 204e6],
];

/** `prompts` has the calls for each length, and `joint` is one joint call's length and traffic. */
export function plotCalls(prompts, joint) {
  const coldAndWarm = (name, colour, of) =>
    ["cold", "warm"].map((state) => ({
      name: `${name}, ${state}`,
      colour,
      dashed: state === "cold",
      points: prompts.map((prompt) => [prompt.length, of(prompt, state)]),
    }));
  const traffic = {
    title: "Traffic for one billed call",
    across: logAxis(SIZES, BYTES),
    caption: "Request or prompt",
    unit: BYTES,
    series: [
      { name: "TLSNotary*", colour: ORANGE, points: TLS_NOTARY },
      { name: "The paper*", colour: PURPLE, points: [[640, 50.17e6]], dots: true },
      { name: "Joint, warm", colour: GREEN, points: [joint], dots: true },
      ...coldAndWarm("Hand-over", BLUE, (prompt, state) => prompt[state].all.bytes),
    ],
  };
  const latency = {
    title: `Time to the reply at ${BROADBAND.name}`,
    across: logAxis(SIZES.slice(1), BYTES),
    caption: "Prompt",
    unit: TIME,
    series: [
      ...coldAndWarm("WASM agent", BLUE, (prompt, state) => prompt[state].reply.ms),
      ...coldAndWarm("Direct TLS", GREY, ({ direct }, state) => direct[state].reply.ms),
    ],
  };
  return figure(
    "Traffic and time for one call, by the size of its request",
    [traffic, latency],
    "* Measured elsewhere. TLSNotary, like the paper's handshake, also withstands a cheating garbler. The paper's point leaves out its handshake.",
  );
}
