// Both billing proofs, for a short and a long reply.
import { both, PROVING } from "../calls.js";
import { size, table, target, time } from "../format.js";
import { AGENTS, LOOPBACK, median } from "../rig.js";
import { chat } from "../workloads.js";

export async function proofs(rig) {
  const [short, long] = [chat(100, 1e3), chat(100, 4e6)];
  const [rows, targets] = [[], []];
  for (const [proof, runs] of [
    ["online", 5],
    ["plonky2", 1],
  ]) {
    const results = await both(rig, LOOPBACK, { ...PROVING, proof }, async (agent) => {
      const prove = (work) =>
        median(
          runs,
          () => agent.call(work),
          (call) => call.proof.ms,
        );
      return {
        "1 KB, first call": await agent.call(short),
        "1 KB": await prove(short),
        "4 MB": await prove(long),
      };
    });
    if (Object.values(results.native).some(({ window }) => window !== 512)) {
      throw new Error("the replies no longer take a window of 512 bytes");
    }
    const memory = (call) => (proof === "online" ? call.memory : call.process);
    for (const kind of AGENTS) {
      for (const [reply, call] of Object.entries(results[kind])) {
        const { ms, up, down, trips } = call.proof;
        rows.push([proof, kind, reply, time(ms), size(up), size(down), trips, size(memory(call))]);
      }
    }

    const worst = (kind, of) => Math.max(of(results[kind]["1 KB"]), of(results[kind]["4 MB"]));
    const ms = (kind) => worst(kind, (call) => call.proof.ms);
    if (proof === "online") {
      targets.push(target("Online proof, either reply", ms("WASM"), 100, time));
    } else {
      targets.push(
        target("plonky2 proof, either reply", ms("WASM"), 20_000, time),
        target("plonky2 proof, memory of the whole process", worst("WASM", memory), 600e6, size),
        target("plonky2 proof, native", ms("native"), 3500, time),
      );
    }
  }
  const head = ["Proof", "Agent", "Reply", "Time", "Up", "Down", "Round trips", "Memory"];
  return { tables: { proofs: table(head, rows) }, targets };
}
