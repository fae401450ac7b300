// Dependencies run one way: between a crate's top-level modules, and between the SDK's folders.
// Biome's noImportCycles does the same for single files of JavaScript and TypeScript.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { test } from "node:test";
import { root } from "../rigs/process.js";

/** Each file below `directory` that has this ending, as its path from there and its text. */
function sources(directory, ending) {
  return readdirSync(join(root, directory), { recursive: true })
    .filter((path) => path.endsWith(ending))
    .map((path) => [path.replaceAll(sep, "/"), readFileSync(join(root, directory, path), "utf8")]);
}

const topOf = (path) => path.split(/[/.]/)[0];

/** The first name of each `crate::` path, with those of groups such as `crate::{a, b::{c, d}}`. */
function namesInCrate(code) {
  const grouped = [...code.matchAll(/\bcrate::\{([^;]*)\};/g)].flatMap(([, group]) => {
    let flat = group;
    while (flat.includes("{")) flat = flat.replace(/\{[^{}]*\}/g, "");
    return flat.split(",").flatMap((item) => item.match(/\w+/) ?? []);
  });
  return [...grouped, ...(code.match(/(?<=\bcrate::)\w+/g) ?? [])];
}

/** Who uses whom, outside tests. A name that `lib.rs` exports counts for the module that has it. */
function rustEdges(crate) {
  const files = sources(`${crate}/src`, ".rs")
    .filter(([path]) => !/\btests\b/.test(path))
    .map(([path, text]) => [topOf(path), text.replace(/\/\/.*/g, "")]);
  const [, lib] = files.find(([module]) => module === "lib");
  const homes = new Map();
  for (const [, module, names] of lib.matchAll(/\buse (?:self::|crate::)?(\w+)::([^;]+);/g)) {
    for (const name of names.match(/\w+(?=\s*(?:[,}]|$))/g) ?? []) homes.set(name, module);
  }
  for (const [module] of files) homes.set(module, module);
  return files.flatMap(([module, text]) => {
    const [code] = text.split(/#\[cfg\(test\)\]\s*mod \w+ \{/);
    return namesInCrate(code).map((name) => [module, homes.get(name)]);
  });
}

function sdkEdges() {
  return sources("agent-wasm/ts", ".ts").flatMap(([path, text]) =>
    (text.match(/(?<=(?:from |import\()")\.[^"]+/g) ?? []).map((imported) => [
      topOf(path),
      topOf(posix.join(path, "..", imported)),
    ]),
  );
}

/** The edges that lie on a circle, each as "a -> b". */
function circular(edges) {
  function reaches(start, goal) {
    const seen = new Set([start]);
    for (const module of seen) for (const [from, to] of edges) if (from === module) seen.add(to);
    return seen.has(goal);
  }
  const found = edges.filter(([from, to]) => from !== to).filter(([from, to]) => reaches(to, from));
  return [...new Set(found.map((edge) => edge.join(" -> ")))];
}

test("a circle is found, also through a group of imports", () => {
  const fromA = namesInCrate("use crate::{b::{self, d}, e};").map((name) => ["a", name]);
  const edges = [...fromA, ["b", "c"], ["c", "a"], ["d", "a"]];
  assert.deepEqual(circular(edges), ["a -> b", "b -> c", "c -> a"]);
});

const shared = readdirSync(join(root, "shared")).map((name) => `shared/${name}`);
for (const crate of ["ari-server", "ari-server/stand-in", "escrow/dispute", ...shared]) {
  test(`the modules of ${crate} form no circle`, () => {
    assert.deepEqual(circular(rustEdges(crate)), []);
  });
}

test("the SDK's folders form no circle", () => {
  assert.deepEqual(circular(sdkEdges()), []);
});
