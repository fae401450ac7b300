// Time and traffic on the hand-over lane, as the prompt grows.
import {
  both,
  coldAndWarm,
  HANDOVER,
  JOINT,
  laterCalls,
  paperCallsOn,
  WASM_MEMORY,
} from "../calls.js";
import { size, table, target, time, trip } from "../format.js";
import { plotCalls } from "../plots/calls.js";
import { BROADBAND, LOOPBACK } from "../rig.js";
import { chat } from "../workloads.js";

const PROMPTS = [1e3, 1e4, 1e5, 1e6];

/** The length and traffic of the paper's OpenAI call on the joint lane, to plot beside them. */
async function jointCall(rig) {
  const work = (await paperCallsOn(rig)).find(({ name }) => name === "OpenAI");
  const { warm } = await rig.withAgent("WASM", LOOPBACK, JOINT, coldAndWarm(work));
  return [work.layout.size, warm.all.bytes];
}

export async function prompts(rig) {
  const [times, traffic, targets, points] = [[], [], [], []];
  for (const link of [LOOPBACK, BROADBAND]) {
    for (const length of PROMPTS) {
      const { WASM, native } = await both(rig, link, HANDOVER, coldAndWarm(chat(length)));
      const direct = await rig.direct(link, chat(length));
      const columns = ["cold", "warm"].flatMap((state) =>
        [WASM, native, direct].map((of) => trip(of[state].reply)),
      );
      times.push([link.name, size(length), ...columns]);
      if (link === LOOPBACK) continue;

      const { cold, warm } = WASM;
      const later = await rig.withAgent("WASM", LOOPBACK, HANDOVER, laterCalls(chat(length)));
      const extra = later.bytes - length;
      traffic.push([
        size(length),
        size(cold.all.up),
        size(cold.all.down),
        size(later.up),
        size(later.down),
        size(extra),
        size(later.memory),
        size(native.warm.memory),
      ]);
      points.push({ length, cold, warm: { ...warm, all: later }, direct });
      if (length === 1e4 || length === 1e5) {
        const reply = `a ${length / 1e3} KB prompt, ${link.name}`;
        const lag = warm.reply.ms - direct.warm.reply.ms;
        targets.push(
          target(`Cold reply to ${reply}`, cold.reply.ms, 2800, time),
          target(`Warm reply to ${reply}, beyond direct TLS`, lag, 80, time),
        );
      }
      if (length === 1e3) {
        targets.push(
          target("Cold call with a 1 KB prompt, traffic", cold.all.bytes, 17.5e6, size),
          target("Cold call with a 1 KB prompt, upload", cold.all.up, 1.2e6, size),
          target("Warm call with a 1 KB prompt, traffic with proof", later.bytes, 0.1e6, size),
        );
      } else if (length === 1e5) {
        targets.push(
          target("Cold call with a 100 KB prompt, traffic", cold.all.bytes, 26e6, size),
          target("Warm call, traffic beyond a 100 KB prompt", extra, 1e6, size),
        );
      } else if (length === 1e6) {
        targets.push(
          target("Warm call, traffic beyond a 1 MB prompt", extra, 4e6, size),
          target("Memory after calls with a 1 MB prompt", later.memory, WASM_MEMORY, size),
        );
      }
    }
  }
  const tables = {
    "prompt-times": table(
      [
        "Link",
        "Prompt",
        "Cold: WASM",
        "native",
        "direct TLS",
        "Warm: WASM",
        "native",
        "direct TLS",
      ],
      times,
    ),
    "prompt-traffic": table(
      [
        "Prompt",
        "Cold: up",
        "down",
        "Warm: up",
        "down",
        "beyond the prompt",
        "Memory: WASM",
        "native",
      ],
      traffic,
    ),
  };
  return { tables, targets, plots: { "performance.svg": plotCalls(points, await jointCall(rig)) } };
}
