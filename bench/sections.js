// Each section measures one thing, and gives its tables by name and its rows of targets.
import { root, run } from "../wasm-tests/support/process.js";
import { size, table, target, time } from "./format.js";
import { ledger } from "./ledger.js";
import { AGENTS, BROADBAND, LINKS, LOOPBACK, median } from "./rig.js";
import { chat, paperCalls } from "./workloads.js";

const JOINT = { lane: "joint" };
const HANDOVER = { lane: "handover" };
const PROMPTS = [1e3, 1e4, 1e5, 1e6];
/** One round of OTs serves several calls, so a later call's traffic is the mean of this many. */
const LATER_CALLS = 40;
const WASM_MEMORY = 64 * 2 ** 20;

const trip = ({ ms, trips }) => `${time(ms)} (${trips})`;
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
const paperCallsOn = (rig) => rig.withAgent("native", LOOPBACK, JOINT, paperCalls);

/** The result of `use` for each agent, by name. */
async function both(rig, link, options, use) {
  const results = {};
  for (const kind of AGENTS) results[kind] = await rig.withAgent(kind, link, options, use);
  return results;
}

/** The first call on a connection, and the median of the next three. */
const coldAndWarm = (work) => async (agent) => ({
  cold: await agent.call(work),
  warm: await median(3, () => agent.call(work)),
});

async function links(rig) {
  const joint = (await paperCallsOn(rig)).find(({ name }) => name === "OpenAI");
  const prompt = chat(1e5);
  const [handshakes, calls, targets] = [[], [], []];
  for (const link of LINKS) {
    const short = await both(rig, link, JOINT, async (agent) => {
      const handshake = await agent.handshake(joint);
      // The first call tells the agent what size to prepare for.
      await agent.call(joint);
      return { handshake, call: await agent.call(joint) };
    });
    const long = await both(rig, link, HANDOVER, coldAndWarm(prompt));
    const direct = await rig.direct(link, prompt);

    for (const kind of AGENTS) {
      const { handshake: h, call } = short[kind];
      handshakes.push([
        link.name,
        kind,
        time(h.ms),
        time(h.wait),
        size(h.up),
        size(h.down),
        h.trips,
        size(h.memory),
      ]);
      calls.push([
        link.name,
        kind,
        trip(call.reply),
        trip(long[kind].cold.reply),
        trip(long[kind].warm.reply),
      ]);
    }
    calls.push([link.name, "direct TLS", "", trip(direct.cold.reply), trip(direct.warm.reply)]);
    if (link !== BROADBAND) continue;
    const [{ handshake }, { cold, warm }] = [short.WASM, long.WASM];
    targets.push(
      target("Handshake, traffic", handshake.bytes, 18e6, size),
      target(`The provider's wait for the handshake, ${link.name}`, handshake.wait, 1000, time),
      target(`Reply to a 100 KB prompt, cold, ${link.name}`, cold.reply.ms, 4000, time),
      target(`Reply to a 100 KB prompt, warm, ${link.name}`, warm.reply.ms, 250, time),
    );
  }
  const tables = {
    handshake: table(
      ["Link", "Agent", "Time", "Provider waits", "Up", "Down", "Round trips", "Memory"],
      handshakes,
    ),
    links: table(
      ["Link", "Agent", `Joint, ${joint.plan.size} B, warm`, "100 KB, cold", "100 KB, warm"],
      calls,
    ),
  };
  return { tables, targets };
}

async function apis(rig) {
  const works = await paperCallsOn(rig);
  const { WASM, native } = await both(rig, LOOPBACK, JOINT, async (agent) => {
    const results = [];
    for (const work of works) results.push((await coldAndWarm(work)(agent)).warm);
    return results;
  });
  const rows = works.map(({ name, plan, reply }, i) => {
    const times = [WASM[i], native[i]].map((c) =>
      [c.reply, c.proof, c.idle].map(({ ms }) => ms.toFixed(0)).join(" + "),
    );
    const { all, settled } = WASM[i];
    return [
      name,
      `${plan.size} B`,
      `${reply.length} B`,
      ...times,
      size(all.up),
      size(all.down),
      size(settled.bytes),
      settled.trips,
    ];
  });
  const [length, bytes] = [
    works.map(({ plan }) => plan.size),
    WASM.map(({ all }) => all.bytes),
  ].map(mean);
  const summary = `Mean: ${size(bytes)} for ${length.toFixed(0)} B. Memory after all ten: ${size(WASM.at(-1).memory)} in WASM, ${size(native.at(-1).memory)} native.`;
  const head = [
    "API",
    "Request",
    "Reply",
    "WASM, ms",
    "Native, ms",
    "Up",
    "Down",
    "Not in idle time",
    "Round trips",
  ];

  const at = works.findIndex(({ name }) => name === "OpenAI");
  const call = `Joint OpenAI call of ${works[at].plan.size} B`;
  return {
    tables: { apis: `${table(head, rows)}\n\n${summary}` },
    targets: [
      target(`${call}, traffic with proof and idle work`, WASM[at].all.bytes, 9e6, size),
      target(`${call}, warm, loopback`, WASM[at].reply.ms, 130, time),
      target("Memory after joint calls to ten providers", WASM.at(-1).memory, WASM_MEMORY, size),
    ],
    joint: [works[at].plan.size, WASM[at].all.bytes],
  };
}

async function planner(rig) {
  const cost = ({ bytes, ms }) => `${size(bytes)}, ${time(ms)}`;
  const rows = (await paperCallsOn(rig)).map(
    ({ name, plan: { segments, leftToRight, planned } }) => {
      const saved = `${(100 * (1 - planned.bytes / leftToRight.bytes)).toFixed(0)}%`;
      return [name, segments, cost(leftToRight), cost(planned), saved];
    },
  );
  return {
    tables: {
      planner: table(["API", "Segments", "Left to right", "Planned", "Traffic saved"], rows),
    },
    targets: [],
  };
}

async function proofs(rig) {
  const [short, long] = [chat(100, 1e3), chat(100, 4e6)];
  const [rows, targets] = [[], []];
  for (const [proof, runs] of [
    ["online", 5],
    ["plonky2", 1],
  ]) {
    const results = await both(rig, LOOPBACK, { ...HANDOVER, proof }, async (agent) => {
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

/** The mean traffic of the calls after the first, and the memory that they end with. */
const laterCalls = (work) => async (agent) => {
  await agent.call(work);
  const calls = [];
  while (calls.length < LATER_CALLS) calls.push(await agent.call(work));
  const [up, down] = ["up", "down"].map((way) => mean(calls.map(({ all }) => all[way])));
  return { up, down, bytes: up + down, memory: calls.at(-1).memory };
};

/** The paper's eight tools as proven requests. */
async function tools(rig) {
  const works = (await paperCallsOn(rig)).filter(({ args }) => !args.model);
  const [rows, targets] = [[], []];
  for (const work of works) {
    const { warm, later } = await rig.withAgent("WASM", LOOPBACK, HANDOVER, async (agent) => ({
      ...(await coldAndWarm(work)(agent)),
      later: await laterCalls(work)(agent),
    }));
    const times = [warm.reply, warm.proof].map(({ ms }) => time(ms));
    rows.push([work.name, ...times, size(later.up), size(later.down), size(later.bytes)]);
    if (["GitHub", "Tavily"].includes(work.name)) {
      targets.push(target(`Warm ${work.name} call, traffic with proofs`, later.bytes, 0.15e6, size));
    }
  }
  const head = ["API", "Reply", "Billing proof", "Up", "Down", "In all"];
  return { tables: { tools: table(head, rows) }, targets };
}

async function prompts(rig) {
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
  return { tables, targets, points };
}

/** The server's own load benchmark, which `make bench` has built. */
async function load() {
  const packages = ["ari-server", "ari-stand-in", "ari-tests"].flatMap((name) => ["-p", name]);
  const report = await run("cargo", ["bench", "--quiet", ...packages, "--bench", "load"], {
    cwd: root,
  });
  const calls = [...report.matchAll(/^After .*: (\d+) MB, ([\d.]+) ms/gm)];
  const most = (i) => Math.max(...calls.map((match) => Number(match[i])));
  const targets = [
    target("Server memory with 200 warm connections", most(1) * 1e6, 600e6, size),
    target("Server CPU for a warm hand-over call", most(2), 30, time),
  ];
  return { tables: { load: `\`\`\`\n${report}\`\`\`` }, targets: calls.length > 0 ? targets : [] };
}

export const SECTIONS = { links, apis, tools, planner, proofs, prompts, load, ledger };
