// The npm package in a process of its own. It answers as tests/examples/bench-agent.rs does.
import { createInterface } from "node:readline";
import { connect } from "trusted-ari";
import core from "../agent-wasm/dist/wasm/core.js";
import { now } from "./relay.js";

const { timeProofs, ...settings } = JSON.parse(process.argv[2]);
let agent;
let ready;
let arrived;

function onProgress({ stage }) {
  if (stage === "ready") ready = now();
}

function onWire({ phase, direction }) {
  if (phase === "reply" && direction === "received") arrived = now();
}

/** Makes and settles a streamed call. Gives the time of its first bytes. */
async function readStream(template, args) {
  const response = await agent.call(template, args);
  let first;
  for await (const _ of response.body) first ??= now();
  const { error } = await agent.report(response);
  if (error) throw error;
  return first;
}

async function obey({ verb, template, args, count }) {
  const start = now();
  agent ??= await connect({ ...settings, onProgress, ...(timeProofs && { onWire }) });
  if (verb === "warm") {
    await agent.warm(template.split(".")[0]);
    return { start, ready, end: now() };
  }
  if (verb === "streams") {
    const calls = Array.from({ length: count }, () => readStream(template, args));
    return { start, starts: await Promise.all(calls), end: now() };
  }
  const response = await agent.call(template, args);
  await response.arrayBuffer();
  if (!response.ok) throw new Error(`the provider answered ${response.status}`);
  const reply = now();
  const { error, proof } = await agent.report(response);
  if (error || proof !== settings.proof) throw error ?? new Error(`the proof was ${proof}`);
  return { start, arrived, reply, end: now() };
}

for await (const line of createInterface(process.stdin)) {
  const times = await obey(JSON.parse(line));
  // Linear memory never shrinks, so its size is its peak.
  const memory = (await core()).memory.buffer.byteLength;
  console.log(JSON.stringify({ ...times, memory, process: process.resourceUsage().maxRSS * 1024 }));
}
await agent?.close();
