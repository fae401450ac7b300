// The packed tarball under esbuild and webpack. Each bundle runs far from any node_modules.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { after, test } from "node:test";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import * as esbuild from "esbuild";
import webpack from "webpack";
import { root, run, scratch } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { launchBrowser } from "../support/browser.js";
import { BILLED_CALL, billedBy, installPacked } from "../support/consumer.js";

const [consumer, stack, browser] = await Promise.all([
  installPacked(),
  startStack(),
  launchBrowser(),
]);
after(() => Promise.all([stack.stop(), browser.close()]));
const assertBilled = billedBy(stack);

const PROGRAM = `${BILLED_CALL}
const wallet = { address: "0x" + "1".repeat(40), signTypedData() {} };
const tasks = {
  call: billedCall,
  pay: ({ url }) => connect({ url, wallet }),
};
globalThis.perform = (task, input) => tasks[task](input).catch(({ message }) => message);`;
consumer.write("page.js", PROGRAM);
consumer.write(
  "main.js",
  `${PROGRAM}
  const [task, input] = process.argv.slice(2);
  perform(task, JSON.parse(input)).then((result) => console.log(JSON.stringify(result)));`,
);

async function byEsbuild(entry, options) {
  const outfile = join(scratch(), options.format === "esm" ? "main.mjs" : "main.js");
  const entryPoints = [join(consumer.cwd, entry)];
  const { warnings } = await esbuild.build({ entryPoints, outfile, bundle: true, ...options });
  assert.deepEqual(warnings, []);
  return outfile;
}

async function byWebpack(entry, options) {
  const path = scratch();
  const stats = await promisify(webpack)({
    mode: "production",
    context: consumer.cwd,
    entry: `./${entry}`,
    output: { path },
    optimization: { minimize: false },
    performance: { assetFilter: (name) => !name.endsWith(".wasm") },
    ...options,
  });
  const { errors, warnings } = stats.toJson("errors-warnings");
  assert.deepEqual([...errors, ...warnings], []);
  return join(path, "main.js");
}

const inNode = (file) => async (task, input) =>
  JSON.parse(await run(process.execPath, [file, task, JSON.stringify(input)]));

async function inChromium(t, file, headers = {}) {
  const types = { ".wasm": "application/wasm", ".js": "text/javascript" };
  const server = createServer(async ({ url }, response) => {
    const script = `<script ${file.endsWith(".mjs") ? 'type="module"' : ""} src="/main.js"></script>`;
    if (url === "/")
      return response.writeHead(200, { "content-type": "text/html", ...headers }).end(script);
    const body = await readFile(url === "/main.js" ? file : join(file, "..", url)).catch(() => {});
    response.writeHead(body ? 200 : 404, { "content-type": types[extname(url)] ?? "" }).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const page = await browser.newPage();
  t.after(() => page.close().then(() => server.close()));
  await page.goto(`http://127.0.0.1:${server.address().port}/`);
  return (...args) => page.evaluate((given) => globalThis.perform(...given), args);
}

const NO_PEERS = /npm install @x402\/core @x402\/evm viem/;

for (const [name, start] of Object.entries({
  "esbuild, as CommonJS for Node": async () =>
    inNode(await byEsbuild("main.js", { platform: "node", minify: true })),
  "esbuild, as an ES module for Node": async () =>
    inNode(await byEsbuild("main.js", { platform: "node", format: "esm" })),
  "esbuild, for a browser": async (t) => inChromium(t, await byEsbuild("page.js", {})),
  "webpack, for Node": async () =>
    inNode(await byWebpack("main.js", { target: "node", performance: undefined })),
  "webpack, for a browser": async (t) => inChromium(t, await byWebpack("page.js")),
})) {
  test(`a bundle by ${name} makes a billed call`, async (t) => {
    const perform = await start(t);
    await assertBilled(await perform("call", stack.options));
    assert.match(await perform("pay", stack.options), NO_PEERS);
  });
}

test("the embedded prover answers, in Node and in Chromium", async (t) => {
  const assets = (name) => import(`../../agent-wasm/dist/entrypoints/bundled/assets/${name}.js`);
  // Only the WASM module can refuse this, and a proof would take seconds.
  const invocation = { id: 0, method: "verify", args: [[]] };
  const thread = new Worker((await assets("node")).prover, { eval: true, execArgv: [] });
  const page = await browser.newPage();
  t.after(() => Promise.all([thread.terminate(), page.close()]));

  thread.postMessage(invocation);
  const [fromNode] = await once(thread, "message");
  const fromPage = await page.evaluate(
    ([script, message]) =>
      new Promise((resolve) => {
        const worker = new globalThis.Worker(URL.createObjectURL(new Blob([script])));
        worker.onmessage = ({ data }) => resolve(data);
        worker.postMessage(message);
      }),
    [(await assets("web")).prover, invocation],
  );
  for (const { error } of [fromNode, fromPage]) assert.match(error.message, /the plonky2 module/);
});

test("webpack takes the wallet's packages in where they are installed", async () => {
  const resolve = { modules: ["node_modules", join(root, "node_modules")] };
  const file = await byWebpack("main.js", {
    target: "node",
    resolve,
    mode: "development",
    performance: false,
  });
  // This ARI takes no payments, so it is the ARI that refuses.
  assert.match(await inNode(file)("pay", stack.options), /the ARI did not take the payment/);
});

test("a bundle that cannot work names the fix", async (t) => {
  // With conditions of the user's own, esbuild leaves "module" out.
  const plain = {
    conditions: [],
    logLevel: "silent",
    logOverride: { "empty-import-meta": "silent" },
  };
  const node = inNode(await byEsbuild("main.js", { ...plain, platform: "node" }));
  assert.match(await node("call", stack.options), /as external, or add the export condition/);
  for (const format of ["iife", "esm"]) {
    const page = await inChromium(t, await byEsbuild("page.js", { ...plain, format }));
    assert.match(await page("call", stack.options), /with the export condition "module"/);
  }
  const policy = { "content-security-policy": "worker-src 'self'" };
  const strict = await inChromium(t, await byEsbuild("page.js", {}), policy);
  assert.match(await strict("call", stack.options), /add blob: to worker-src/);
});
