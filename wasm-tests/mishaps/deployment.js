// An agent, its link, ARI nodes and a provider, with every way in which the fault test breaks them.
import { fork } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startPostgres } from "../../rigs/postgres.js";
import { run, scratch } from "../../rigs/process.js";
import { startAri, startProvider } from "../../rigs/stack.js";
import { startNetwork } from "./network.js";

const CONFIG = `timeouts.lease = 5
limits = { unproven_calls = 1000, handshakes_per_minute = 1000, unpaid_handshakes = 1000 }`;

/** An agent that starts again whenever it is needed and has died. */
function caller(options) {
  const directory = scratch();
  const waiting = new Map();
  let child;
  let asked = 0;
  function start() {
    child = fork(new URL("caller.js", import.meta.url), [
      JSON.stringify({ directory, ...options }),
    ]);
    child.on("error", () => {});
    child.on("message", ({ id, ...answer }) => waiting.get(id)(answer));
    child.on("exit", () => {
      child = undefined;
      for (const answer of waiting.values()) answer({ error: { code: "died" } });
      waiting.clear();
    });
  }
  return {
    /** Gives `{ value }` or `{ error }`. */
    ask(name, request) {
      if (!child) start();
      child.send({ id: ++asked, name, request });
      return new Promise((resolve) => waiting.set(asked, resolve));
    },
    signal: (signal) => child?.kill(signal),
  };
}

/** Does `change(true)`, waits, and undoes it. */
const during = (change) => async (ms) => {
  change(true);
  await sleep(ms);
  change(false);
};

/** One node on SQLite, or two on PostgreSQL behind a load balancer. */
export async function startDeployment(t, database) {
  const provider = await startProvider({ paceMs: 2, history: 100_000 });
  const upstream = await startNetwork([provider.addr]);
  const postgres = database === "PostgreSQL" ? await startPostgres() : undefined;
  const revise = (text) => (postgres ? text.replace("sqlite://ari.db", postgres.url) : text);
  const startNode = () => startAri({ ...provider, addr: upstream.address }, CONFIG, revise);
  const nodes = postgres ? [await startNode(), await startNode()] : [await startNode()];
  const link = await startNetwork(nodes.map(({ url }) => url));
  const [ari] = nodes;
  const agent = caller({
    url: `ws://${link.address}`,
    key: await ari.createKey("100"),
    extraRoots: [provider.caPem],
    maxSockets: 3,
  });
  t.after(async () => {
    agent.signal("SIGKILL");
    for (const part of [link, upstream, ...nodes, provider, postgres]) await part?.stop();
  });

  const stopping = (signal) => during((on) => signal(on ? "SIGSTOP" : "SIGCONT"));
  const outage = (network) =>
    during((on) => {
      network.down = on;
      if (on) network.cut();
    });
  let turn = 0;
  const nextNode = () => nodes[turn++ % nodes.length];
  const sqlite = `import sqlite3, sys\nwith sqlite3.connect(sys.argv[1]) as db: db.execute(sys.argv[2])`;
  const sql = (statement) =>
    postgres?.sql(statement) ??
    run("python3", ["-c", sqlite, join(ari.directory, "ari.db"), statement]);
  return {
    agent,
    ari,
    provider,
    /** Each takes how long it lasts. */
    faults: {
      "kill the agent": () => agent.signal("SIGKILL"),
      "freeze the agent": stopping(agent.signal),
      "cut the link": link.cut,
      "freeze the link": during(link.freeze),
      "kill the link": outage(link),
      "kill a node": () => nextNode().restart(),
      "freeze a node": (ms) => {
        const pid = nextNode().pid();
        return stopping((signal) => process.kill(pid, signal))(ms);
      },
      "cut the provider": upstream.cut,
      "freeze the provider": during(upstream.freeze),
      "kill the provider": outage(upstream),
    },
    endGracePeriods: () => sql("UPDATE calls SET deadline = 0 WHERE state = 'stored'"),
  };
}
