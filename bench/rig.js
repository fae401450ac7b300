// agent ── relay ── ari-server ── tap ── stand-in, each but the relays in a process of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { built } from "../rigs/process.js";
import { startAri, startProvider } from "../rigs/stack.js";
import { now, startRelay } from "./relay.js";
import { HOSTS, PROVIDERS } from "./workloads.js";

const link = (mbits, rtt, name = `${mbits} Mbit/s, ${rtt} ms`) => ({ name, mbits, rtt });

export const LOOPBACK = link(Infinity, 0, "loopback");
/** The link that the targets are set for. */
export const BROADBAND = link(100, 50);
/** The paper's four, and the targets' link with 50 ms read as a round trip and as one way. */
export const LINKS = [
  LOOPBACK,
  link(5000, 0),
  link(1000, 1),
  link(200, 10),
  link(200, 50),
  BROADBAND,
  link(100, 100),
];

/** The command of each agent. */
const PROGRAMS = {
  WASM: () => [process.execPath, fileURLToPath(new URL("wasm-agent.js", import.meta.url))],
  native: () => [built("examples/bench-agent")],
};
export const AGENTS = Object.keys(PROGRAMS);

const portOf = (address) => Number(address.split(":").at(-1));

/** The run of `count` whose `ms` is the median. */
export async function median(count, run, ms = (result) => result.reply.ms) {
  const results = [];
  while (results.length < count) results.push(await run());
  return results.sort((a, b) => ms(a) - ms(b))[count >> 1];
}

export async function startRig() {
  const provider = await startProvider({ history: 0 });
  const tap = await startRelay(portOf(provider.addr), LOOPBACK);
  const limits = "limits = { unpaid_handshakes = 1000, handshakes_per_minute = 1000 }";
  const ari = await startAri(
    { ...provider, addr: `127.0.0.1:${tap.port}` },
    `${limits}\n${PROVIDERS}`,
  );
  const key = await ari.createKey("1000");
  const expect = ({ reply }) => provider.script({ status: 200, pieces: [reply] });

  /** Starts a fresh agent behind `link`, and gives it to `use`. */
  async function withAgent(kind, link, options, use) {
    const relay = await startRelay(portOf(ari.url), link);
    const url = `ws://127.0.0.1:${relay.port}`;
    const settings = { url, key, extraRoots: [provider.caPem], hosts: HOSTS, proof: "online" };
    const [program, ...args] = [...PROGRAMS[kind](), JSON.stringify({ ...settings, ...options })];
    const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
    const exited = once(child, "exit");
    const answers = createInterface(child.stdout)[Symbol.asyncIterator]();

    async function order(verb, { template, args, count }) {
      child.stdin.write(`${JSON.stringify({ verb, template, args, count })}\n`);
      const { value, done } = await answers.next();
      if (done) throw new Error(`the ${kind} agent failed at "${verb} ${template}"`);
      return JSON.parse(value);
    }

    async function warm(work) {
      const answer = await order("warm", work);
      await relay.quiet();
      return answer;
    }

    try {
      return await use({
        layout: (work) => order("layout", work),
        /** Sets a connection up, and prepares it for a call. */
        async handshake(work) {
          const { start, ready, memory } = await warm(work);
          const [hello, finished] = tap.log.filter(({ at, way }) => at > start && way === "up");
          return { ...relay.between(start, ready), wait: finished.at - hello.at, memory };
        },
        /** Makes a call, and gives the size and cost of its billing proof. Native only. */
        async examine(work) {
          await expect(work);
          const { window, cost } = await order("examine", work);
          return { window, ...cost };
        },
        /** Makes and settles `count` streamed calls at once, at 50 tokens a second. WASM only. */
        async streams(work, count) {
          const before = await provider.connections();
          const headers = [["content-type", "text/event-stream"]];
          const pieces = work.events.map((text, at) => ({ text, delayMs: at && 20 }));
          for (let i = 0; i < count; i++) await provider.script({ status: 200, headers, pieces });
          const { start, starts, end, memory } = await order("streams", { ...work, count });
          await warm(work);
          return {
            first: Math.min(...starts) - start,
            last: Math.max(...starts) - start,
            all: relay.between(start, end),
            connections: (await provider.connections()) - before,
            memory,
          };
        },
        /** Makes and settles a call, then does the idle work that makes up for what it used. */
        async call(work) {
          await expect(work);
          const { start, reply, arrived = reply, end, window } = await order("call", work);
          const { end: rested, memory, process } = await warm(work);
          return {
            reply: relay.between(start, reply),
            proof: relay.between(arrived, end),
            idle: { ...relay.between(end, now()), ms: rested - end },
            all: relay.between(start, now()),
            settled: relay.between(start, end),
            window,
            memory,
            process,
          };
        },
      });
    } finally {
      child.stdin.end();
      await exited;
      relay.stop();
    }
  }

  /** An OpenAI call straight to the provider over `link`, with Node's own TLS and HTTP/2. */
  async function direct(link, work) {
    const relay = await startRelay(portOf(provider.addr), link);
    let session;
    async function call() {
      await expect(work);
      const start = now();
      session ??= connectHttp2(`https://127.0.0.1:${relay.port}`, {
        servername: "api.openai.com",
        ca: provider.caPem,
      });
      const request = session.request({
        ":method": "POST",
        ":authority": "api.openai.com",
        ":path": "/v1/chat/completions",
        authorization: `Bearer ${provider.key}`,
        "content-type": "application/json",
      });
      await once(request.end(JSON.stringify(work.args)).resume(), "end");
      return { reply: relay.between(start, now()) };
    }
    const result = { cold: await call(), warm: await median(3, call) };
    session.destroy();
    relay.stop();
    return result;
  }

  async function stop() {
    tap.stop();
    await Promise.all([ari.stop(), provider.stop()]);
  }
  return { withAgent, direct, stop };
}
