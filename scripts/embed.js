// Makes agent-wasm/dist/entrypoints/bundled/assets: what the SDK otherwise loads from files, as modules that
// any bundler can take in. Run it after `tsc`.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

const dist = fileURLToPath(new URL("../agent-wasm/dist", import.meta.url));

/** What `ws` and `debug` use if it is installed. */
const OPTIONAL = ["bufferutil", "utf-8-validate", "supports-color"];

const plugin = {
  name: "embed",
  setup({ onLoad, onResolve }) {
    onLoad({ filter: /\.wasm$/ }, ({ path }) => ({
      contents: gzipSync(readFileSync(path), { level: 9 }),
      loader: "base64",
    }));
    // An ES module has no `require`, so none may be left for the user's bundler to meet.
    onResolve({ filter: /^[^.]/ }, ({ path, kind }) => {
      if (kind !== "require-call") return undefined;
      if (isBuiltin(path)) return { path: path.replace("node:", ""), namespace: "builtin" };
      return OPTIONAL.includes(path) ? { path, namespace: "absent" } : undefined;
    });
    onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => ({
      contents: `import builtin from "node:${path}"; module.exports = builtin;`,
    }));
    onLoad({ filter: /./, namespace: "absent" }, () => ({ contents: "module.exports = null;" }));
  },
};

/** Bundles `source`, with the licences of the packages that it takes in. */
async function bundle(source, platform, format) {
  const { outputFiles, metafile } = await build({
    stdin: { contents: source, resolveDir: dist },
    absWorkingDir: dist,
    bundle: true,
    minifyWhitespace: true,
    platform,
    format,
    define: { "process.env.WS_NO_BUFFER_UTIL": '"1"', "process.env.WS_NO_UTF_8_VALIDATE": '"1"' },
    plugins: [plugin],
    metafile: true,
    write: false,
  });
  const inputs = Object.keys(metafile.inputs);
  const packages = new Set(inputs.flatMap((path) => path.match(/.*node_modules\/[^/]+/) ?? []));
  return [...packages].map((path) => licence(join(dist, path))).join("") + outputFiles[0].text;
}

function licence(directory) {
  const read = (name) => readFileSync(join(directory, name), "utf8");
  const { name, version } = JSON.parse(read("package.json"));
  const file = readdirSync(directory).find((entry) => /^licen[cs]e/i.test(entry));
  return `/*! ${name} ${version}\n\n${read(file)}*/\n`;
}

/** A thread's whole script, as a string literal. */
async function script(name, platform, format) {
  return JSON.stringify(
    await bundle(`import "./entrypoints/bundled/threads/${name}.js";`, platform, format),
  );
}

const web = `export const core = ${await script("web-core", "browser", "iife")};
export const prover = ${await script("web-prover", "browser", "iife")};`;

const node = `export { get } from "./transport/node/tunnel.js";
export { dial } from "./transport/node/websocket.js";
export { default as core } from "./wasm/core_bg.wasm";
export const prover = ${await script("node-prover", "node", "cjs")};`;

mkdirSync(join(dist, "entrypoints/bundled/assets"), { recursive: true });
writeFileSync(join(dist, "entrypoints/bundled/assets/web.js"), web);
writeFileSync(join(dist, "entrypoints/bundled/assets/node.js"), await bundle(node, "node", "esm"));
