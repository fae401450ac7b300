// The packed tarball, installed outside the checkout, in every runtime that it promises.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { gzipSync } from "node:zlib";
import { Miniflare } from "miniflare";
import { build, createServer, preview } from "vite";
import { root, run } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { launchBrowser } from "../support/browser.js";
import { BILLED_CALL, billedBy, installPacked } from "../support/consumer.js";
import { bundleWorker, watchHeap } from "../support/workerd.js";

const consumer = await installPacked();
const installed = join(consumer.cwd, "node_modules/trusted-ari");
const stack = await startStack();
after(stack.stop);

const assertBilled = billedBy(stack);

test("the core module is at most 750 KB gzipped", (t) => {
  const { length } = gzipSync(readFileSync(join(installed, "dist/wasm/core_bg.wasm")));
  t.diagnostic(`${length} bytes`);
  assert.ok(length <= 750_000, `${length} bytes`);
});

test("the root's manifest mirrors the package's, for installs from a git URL", () => {
  const [outer, inner] = [root, installed].map((path) =>
    JSON.parse(readFileSync(join(path, "package.json"), "utf8")),
  );
  const members = ["name", "version", "engines", "exports", "bin", "files", "dependencies"];
  for (const member of [...members, "peerDependencies", "peerDependenciesMeta"]) {
    const unnested = JSON.stringify(outer[member] ?? null).replaceAll("agent-wasm/", "");
    assert.deepEqual(JSON.parse(unnested), inner[member] ?? null, member);
  }
});

test("its types check in a strict project", async () => {
  consumer.write(
    "typed.ts",
    `import { type Receipt, AriError, connect } from "trusted-ari";
    const agent = await connect({ url: "ws://127.0.0.1", key: "key", storage: new Map() });
    export const drop: typeof fetch = agent.fetch;
    export const receipts: Receipt[] = await agent.settled();
    export const sent = (error: unknown) => error instanceof AriError && error.sent;
    // @ts-expect-error
    await connect({ url: "ws://127.0.0.1", key: "key", lane: "fast" });`,
  );
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022"];
  const tsc = join(root, "node_modules/.bin/tsc");
  assert.equal(await run(tsc, [...flags, "typed.ts"], { cwd: consumer.cwd }), "");
});

test("Node makes a billed call", async () => {
  await assertBilled(await consumer.callFromNode(stack.options));
});

test("Vite's build and its dev server make billed calls in Chromium", async (t) => {
  consumer.write("index.html", '<!doctype html><script type="module" src="/page.js"></script>');
  consumer.write("page.js", `${BILLED_CALL}\nglobalThis.billedCall = billedCall;`);
  const config = { root: consumer.cwd, logLevel: "error", configFile: false };
  const address = { host: "127.0.0.1", port: 0 };
  await build(config);
  const built = await preview({ ...config, preview: address });
  const dev = await (await createServer({ ...config, server: address })).listen();
  const browser = await launchBrowser();
  t.after(() => browser.close().then(() => Promise.all([built.close(), dev.close()])));

  const page = await browser.newPage();
  const modules = [];
  page.context().on("request", (request) => {
    modules.push(...(request.url().match(/\w+(?=_bg.*\.wasm)/) ?? []));
  });
  async function call(server, options) {
    await page.goto(server.resolvedUrls.local[0]);
    await page.waitForFunction("globalThis.billedCall");
    return page.evaluate((given) => globalThis.billedCall(given), options);
  }

  await page.addInitScript(() => delete globalThis.WebAssembly);
  await assertBilled(await call(built, stack.options));
  assert.equal(await page.evaluate("crossOriginIsolated"), false);
  assert.deepEqual(modules, ["core"], "the prover loads only when it is used");
  await assertBilled(await call(built, { ...stack.options, proof: "plonky2" }), "plonky2");
  assert.deepEqual(modules, ["core", "core", "receipt"]);
  await assertBilled(await call(dev, stack.options));
});

test("workerd makes billed calls within 128 MB", async (t) => {
  consumer.write(
    "worker.js",
    `${BILLED_CALL}
    const memories = [];
    const instantiate = WebAssembly.instantiate;
    WebAssembly.instantiate = async (...args) => {
      const instance = await instantiate(...args);
      memories.push(instance.exports.memory);
      return instance;
    };
    export default {
      async fetch(request) {
        const { options, padding } = await request.json();
        const result = await billedCall(options, padding).catch(({ code }) => ({ code }));
        return Response.json({ ...result, wasm: memories.map(({ buffer }) => buffer.byteLength) });
      },
    };`,
  );
  consumer.write(
    "wrangler.json",
    JSON.stringify({ name: "test", main: "worker.js", compatibility_date: "2026-04-26" }),
  );
  const bundle = await bundleWorker(consumer.cwd);
  const worker = new Miniflare({
    cf: false,
    modulesRoot: bundle,
    // Listed as a deployment lists them. Miniflare's own search stops at our optional imports.
    modules: [
      { type: "ESModule", path: join(bundle, "worker.js") },
      ...readdirSync(bundle)
        .filter((name) => name.endsWith(".wasm"))
        .map((name) => ({ type: "CompiledWasm", path: join(bundle, name) })),
    ],
    compatibilityDate: "2026-04-26",
    inspectorPort: 0,
  });
  t.after(() => worker.dispose());
  const heap = await watchHeap(worker);
  async function call(options, padding) {
    const body = JSON.stringify({ options: { ...stack.options, ...options }, padding });
    return (await worker.dispatchFetch("http://worker/", { method: "POST", body })).json();
  }

  await assertBilled(await call({ lane: "joint" }, 600));
  const result = await call({ lane: "handover" }, 1_000_000);
  await assertBilled(result);
  assert.equal((await call({ proof: "plonky2" })).code, "unsupported");

  // workerd itself enforces no limit. WASM memory never shrinks, so its last size is its peak.
  const [[wasm, another], javascript] = [result.wasm, await heap.stop()];
  t.diagnostic(`${wasm} bytes of WASM memory, ${javascript} of heap and buffers`);
  assert.ok(wasm > 0 && wasm < 64 << 20 && another === undefined);
  assert.ok(javascript > 0 && wasm + javascript <= 128e6);
});
