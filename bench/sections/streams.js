// Streams: many at once from cold, and the first token of one that is warm.
import { HANDOVER } from "../calls.js";
import { size, table, target, time } from "../format.js";
import { BROADBAND, median } from "../rig.js";
import { chat, stream } from "../workloads.js";

export async function streams(rig) {
  const [rows, targets] = [[], []];
  for (const count of [1, 5, 20, 32]) {
    const { first, last, all, memory, connections } = await rig.withAgent(
      "WASM",
      BROADBAND,
      HANDOVER,
      (agent) => agent.streams(stream(1e3, 100), count),
    );
    const traffic = [all.up, all.down, all.bytes, memory].map(size);
    rows.push([count, connections, time(first), time(last), time(all.ms), ...traffic]);
    if (count === 20) {
      targets.push(target("Twenty parallel streams from cold, traffic", all.bytes, 22e6, size));
    }
  }
  for (const length of [1e4, 1e5]) {
    const { first } = await rig.withAgent("WASM", BROADBAND, HANDOVER, async (agent) => {
      const one = () => agent.streams(stream(length, 5), 1);
      await one();
      return median(5, one, ({ first }) => first);
    });
    const direct = await rig.direct(BROADBAND, chat(length));
    const what = `Warm first token for a ${length / 1e3} KB prompt, ${BROADBAND.name}`;
    targets.push(target(`${what}, beyond direct TLS`, first - direct.warm.reply.ms, 80, time));
  }
  const head = ["Streams", "Handshakes", "First starts", "Last starts", "All settled"];
  return { tables: { streams: table([...head, "Up", "Down", "In all", "Memory"], rows) }, targets };
}
