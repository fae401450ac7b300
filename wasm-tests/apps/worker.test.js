// The Cloudflare Worker example, bundled by wrangler from its own configuration, in workerd.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { Miniflare } from "miniflare";
import OpenAI from "openai";
import { eventually, root, run, scratch } from "../support/process.js";
import { startStack } from "../support/stack.js";
import { CLAUDE, GPT, HELLO } from "./scripted.js";

const TOKEN = "a-token-of-enough-length";
const example = join(root, "web-demo");
const config = JSON.parse(readFileSync(join(example, "wrangler.json"), "utf8"));
const bundle = scratch();
await run(join(root, "node_modules/.bin/wrangler"), ["deploy", "--dry-run", "--outdir", bundle], {
  cwd: example,
  // These keep wrangler off the network, and out of the home directory.
  env: {
    ...process.env,
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_HIDE_BANNER: "true",
    XDG_CONFIG_HOME: scratch(),
  },
});

const wasm = readdirSync(bundle).find((name) => name.endsWith(".wasm"));

const stack = await startStack();
after(stack.stop);

async function startWorker(t, secrets) {
  const { url, key, extraRoots } = stack.options;
  const [{ name, class_name: className }] = config.durable_objects.bindings;
  const worker = new Miniflare({
    cf: false,
    modulesRoot: bundle,
    modules: [
      { type: "ESModule", path: join(bundle, "index.js") },
      { type: "CompiledWasm", path: join(bundle, wasm) },
    ],
    compatibilityDate: config.compatibility_date,
    durableObjects: { [name]: { className, useSQLite: true } },
    bindings: {
      ARI_URL: url,
      ARI_KEY: key,
      ARI_OPTIONS: JSON.stringify({ extraRoots }),
      ...secrets,
    },
    handleRuntimeStdio: (...streams) => streams.map((stream) => stream.resume()),
  });
  t.after(() => worker.dispose());
  const baseURL = new URL("/v1", await worker.ready).href;
  return (apiKey) => new OpenAI({ baseURL, apiKey, maxRetries: 0 });
}

test("it serves nobody without its token, or before one is set", async (t) => {
  const ask = (client) => client.chat.completions.create({ model: GPT, messages: HELLO });
  await assert.rejects(ask((await startWorker(t, { ACCESS_TOKEN: TOKEN }))("guess")), {
    status: 401,
  });
  await assert.rejects(ask((await startWorker(t, {}))("undefined")), { status: 503 });
  assert.equal(await stack.provider.connections(), 0);
});

test("its requests share one connection, and each is billed", async (t) => {
  const { chat } = (await startWorker(t, { ACCESS_TOKEN: TOKEN }))(TOKEN);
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
