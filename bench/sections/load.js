// One node's memory and CPU time with many agents, through ari-server/benches/load.rs.
import { root, run } from "../../rigs/process.js";
import { count, size, table, target, time } from "../format.js";

const AGENTS = (process.env.LOAD_AGENTS ?? "100,1000").split(",");

export async function load() {
  // The Makefile's packages, so that Cargo uses what that has built.
  const packages = ["ari-server", "ari-stand-in", "ari-tests"].flatMap((name) => ["-p", name]);
  const args = ["bench", "--quiet", ...packages, "--bench", "load", "--", ...AGENTS];
  const reports = (await run("cargo", args, { cwd: root })).match(/^\{.*/gm)?.map(JSON.parse);
  if (!reports) return { tables: {} };

  const head = [
    "Agents",
    "Memory",
    "For each agent",
    "Peak",
    "CPU for a handshake",
    "CPU for a warm call",
    "Calls timed",
  ];
  const rows = reports.map(({ agents, idle, memory, peak, handshake, call, calls }) => [
    count(agents),
    size(memory),
    size((memory - idle) / agents),
    size(peak),
    time(handshake),
    time(call),
    count(calls),
  ]);
  const { agents, idle, memory, call } = reports.at(-1);
  const crowd = `${count(agents)} warm connections`;
  return {
    tables: { load: `${table(head, rows)}\n\nWithout agents, the server takes ${size(idle)}.` },
    targets: [
      target(`Server memory with ${crowd}`, memory, 2e9, size),
      target(`Server CPU for a warm call, with ${crowd}`, call, 10, time),
    ],
  };
}
