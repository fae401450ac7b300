// The Cloudflare Worker example, bundled by wrangler from its own configuration, in workerd.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { Miniflare } from "miniflare";
import OpenAI from "openai";
import { connect } from "trusted-ari";
import { eventually, root, scratch } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { delta, events, STREAM_END } from "../support/calls.js";
import { assertCutOff, corruptTables, startRelay } from "../support/relay.js";
import { bundleWorker } from "../support/workerd.js";
import { CLAUDE, GPT, HELLO } from "./scripted.js";

const TOKEN = "a-token-of-enough-length";
const example = join(root, "web-demo");
const config = JSON.parse(readFileSync(join(example, "wrangler.json"), "utf8"));
const bundle = await bundleWorker(example);
const wasm = readdirSync(bundle).find((name) => name.endsWith(".wasm"));

/** The Worker, and at /extended the state of each promise that it gave to `waitUntil`. */
const WATCHER = `
import worker from "./index.js";
export * from "./index.js";
const states = [];
export default {
  fetch(request, env, ctx) {
    if (request.url.endsWith("/extended")) return Response.json(states);
    function waitUntil(promise) {
      const at = states.push("pending") - 1;
      ctx.waitUntil(promise.then(() => { states[at] = "done"; }));
    }
    return worker.fetch(request, env, { waitUntil });
  },
};`;

const stack = await startStack();
after(stack.stop);

async function startWorker(t, secrets, storage) {
  const { url, key, extraRoots } = stack.options;
  const [{ name, class_name: className }] = config.durable_objects.bindings;
  const worker = new Miniflare({
    cf: false,
    modulesRoot: bundle,
    modules: [
      { type: "ESModule", path: join(bundle, "watcher.js"), contents: WATCHER },
      { type: "ESModule", path: join(bundle, "index.js") },
      { type: "CompiledWasm", path: join(bundle, wasm) },
    ],
    compatibilityDate: config.compatibility_date,
    durableObjects: { [name]: { className, useSQLite: true } },
    durableObjectsPersist: storage,
    bindings: {
      [config.version_metadata.binding]: { id: "first" },
      ARI_URL: url,
      ARI_KEY: key,
      ARI_OPTIONS: JSON.stringify({ extraRoots }),
      ...secrets,
    },
    handleRuntimeStdio: (...streams) => streams.map((stream) => stream.resume()),
  });
  let disposed;
  const stop = () => (disposed ??= worker.dispose());
  t.after(stop);
  const baseURL = new URL("/v1", await worker.ready).href;
  return {
    stop,
    extended: async () => (await worker.dispatchFetch("http://worker/extended")).json(),
    client: (apiKey, more) => new OpenAI({ baseURL, apiKey, maxRetries: 0, ...more }),
  };
}

test("it serves nobody without its token, or before one is set", async (t) => {
  const ask = (client) => client.chat.completions.create({ model: GPT, messages: HELLO });
  await assert.rejects(ask((await startWorker(t, { ACCESS_TOKEN: TOKEN })).client("guess")), {
    status: 401,
  });
  await assert.rejects(ask((await startWorker(t, {})).client("undefined")), { status: 503 });
  assert.equal(await stack.provider.connections(), 0);
});

test("its requests share one connection, and each is billed", async (t) => {
  const { chat } = (await startWorker(t, { ACCESS_TOKEN: TOKEN })).client(TOKEN);
  const billed = (count) => eventually(async () => (await stack.ari.usage()).length === count);

  const plain = await chat.completions.create({ model: CLAUDE, messages: HELLO });
  assert.match(plain.choices[0].message.content, /You said: Hello/);
  await billed(1);
  const streamed = await chat.completions.stream({ model: CLAUDE, messages: HELLO }).finalContent();
  assert.match(streamed, /You said: Hello/);
  await billed(2);

  assert.equal(await stack.provider.connections(), 1);
  assert.ok((await stack.ari.usage()).every(({ proof }) => proof === "online"));
  const unknown = chat.completions.create({ model: "claude-0", messages: HELLO });
  await assert.rejects(unknown, { status: 400, code: "invalid_request" });
});

test("it stays alive until the proof has left, though the caller has gone", async (t) => {
  const { client, extended } = await startWorker(t, { ACCESS_TOKEN: TOKEN });
  const before = (await stack.ari.usage()).length;
  await stack.provider.script({ paceMs: 100 });
  const request = { model: GPT, messages: HELLO, stream: true };
  (await client(TOKEN).chat.completions.create(request)).controller.abort();

  await eventually(async () => (await extended())[0] === "done");
  const billed = (await stack.ari.usage()).slice(before);
  assert.deepEqual(
    billed.map(({ proof }) => proof),
    ["online"],
  );
});

/** Starts a stream whose end, with its usage, comes a second after its first words. */
async function beginStream({ client }) {
  await stack.provider.reset();
  const rest = { text: delta(", so good") + STREAM_END, delayMs: 1000 };
  await stack.provider.script(events([delta("So far"), rest]));
  const request = { model: GPT, messages: HELLO, stream: true };
  const chunks = (await client(TOKEN).chat.completions.create(request))[Symbol.asyncIterator]();
  const next = async () => (await chunks.next()).value?.choices[0].delta.content;
  assert.equal(await next(), "So far");
  return next;
}

/** Asserts that the provider got one request, and that it cost `key` its usage and no more. */
async function assertRecovered(key) {
  const agent = await connect({ ...stack.options, key });
  await eventually(async () => (await agent.balance()) !== "1").finally(agent.close);
  const { proof, charge } = (await stack.ari.usage()).at(-1);
  assert.deepEqual([proof, charge], ["online", "0.000021"]);
  assert.equal((await stack.provider.calls()).length, 1);
}

test("a reply whose socket is cut goes on, and is proven, on new sockets", async (t) => {
  const [relay, key] = [await startRelay(t, stack.ari.url), await stack.ari.createKey("1")];
  const secrets = { ACCESS_TOKEN: TOKEN, ARI_URL: relay.url, ARI_KEY: key };
  const next = await beginStream(await startWorker(t, secrets));
  relay.cut();
  assert.deepEqual([await next(), await next()], [", so good", undefined]);
  await assertRecovered(key);
});

test("a call that an eviction cuts off is proven, though no further request comes", async (t) => {
  const [key, storage] = [await stack.ari.createKey("1"), scratch()];
  const secrets = { ACCESS_TOKEN: TOKEN, ARI_KEY: key };
  const first = await startWorker(t, secrets, storage);
  await beginStream(first);
  const billed = (await stack.ari.usage()).length;
  await first.stop();
  assert.equal((await stack.ari.usage()).length, billed);

  await startWorker(t, secrets, storage);
  await assertRecovered(key);
});

test("a provider's retry-after arrives, and its account's headers do not", async (t) => {
  const { chat } = (await startWorker(t, { ACCESS_TOKEN: TOKEN })).client(TOKEN);
  const headers = Object.entries({ "retry-after": "17", "openai-organization": "the-operator" });
  for (const model of [GPT, CLAUDE]) {
    await stack.provider.script({ status: 429, headers, pieces: ['{"error":{"message":"Slow"}}'] });
    const error = await chat.completions.create({ model, messages: HELLO }).catch((e) => e);
    const got = headers.map(([name]) => error.headers.get(name));
    assert.deepEqual([error.status, ...got], [429, "17", null]);
  }
});

for (const [when, edit, sockets] of [
  ["in a handshake", corruptTables, 2],
  ["while connecting", () => () => "text", 1],
]) {
  test(`after a failed check ${when} it refuses until it is deployed again`, async (t) => {
    const relay = await startRelay(t, stack.ari.url, edit());
    const [secrets, storage] = [{ ACCESS_TOKEN: TOKEN, ARI_URL: relay.url }, scratch()];
    const fetch = t.mock.fn(globalThis.fetch);
    const ask = ({ client }) =>
      client(TOKEN, { fetch, maxRetries: 2 }).chat.completions.create({
        model: GPT,
        messages: HELLO,
      });
    const refusal = { status: 502, code: "tampered", message: /until it is deployed again/ };

    const first = await startWorker(t, secrets, storage);
    await assert.rejects(ask(first), refusal);
    relay.edit = (frame) => frame;
    await assert.rejects(ask(first), refusal);
    await assertCutOff(relay, sockets);
    await first.stop();

    // An eviction leaves only the storage.
    const evicted = await startWorker(t, secrets, storage);
    await assert.rejects(ask(evicted), refusal);
    assert.deepEqual([fetch.mock.callCount(), relay.sockets.length], [3, sockets]);
    await evicted.stop();

    const deployed = await startWorker(t, { ...secrets, VERSION: { id: "second" } }, storage);
    assert.equal((await deployed.client(TOKEN).models.list()).object, "list");
  });
}
