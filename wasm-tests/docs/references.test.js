// What the manual points to exists, and so does what points to the manual.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { root, run } from "../../rigs/process.js";
import { blocks, pages } from "./manual.js";

const listed = await run("git", ["ls-files", "-zco", "--exclude-standard"], { cwd: root });
const files = listed.split("\0").filter((file) => file && existsSync(join(root, file)));
const folders = new Set(files.filter((file) => file.includes("/")).map((f) => f.split("/")[0]));

function exists(address) {
  const [path, anchor] = address.split("#");
  if (anchor === undefined) return existsSync(join(root, path));
  return pages.some((page) => page.path === path && page.anchors.includes(anchor));
}

for (const { path, links, anchors } of pages) {
  test(`${path} has no broken link, and no two headings with one anchor`, () => {
    const addresses = links
      .filter((link) => !/^https?:/.test(link))
      .map((link) => (link.startsWith("#") ? path + link : join(dirname(path), link)));
    const broken = addresses.filter((address) => !exists(address));
    const repeated = anchors.filter((anchor, at) => anchors.indexOf(anchor) < at);
    assert.deepEqual({ broken, repeated }, { broken: [], repeated: [] });
  });
}

test("the paths that the manual names exist", () => {
  const code = [...pages.flatMap(({ spans }) => spans), ...blocks.map(({ text }) => text)];
  const paths = code
    .flatMap((text) => text.split(/\s+/))
    .filter((word) => word.includes("/") && folders.has(word.split("/")[0]))
    .map((path) => path.replace(/\*.*/, ""));
  assert.ok(paths.includes("shared/mpc/"));
  assert.deepEqual(
    paths.filter((path) => !exists(path)),
    [],
  );
});

test("the pages that the code names exist", () => {
  const named = files
    .filter((file) => /\.(rs|ts|js|toml|yaml|sol|html)$|Makefile/.test(file))
    .flatMap((file) => readFileSync(join(root, file), "utf8").match(/\bdocs\/\w+\.md(#[\w-]+)?/g));
  assert.ok(named.includes("docs/security.md"));
  assert.deepEqual(
    named.filter((address) => address && !exists(address)),
    [],
  );
});

test("the README leads to every page", () => {
  const { links } = pages.find(({ path }) => path === "README.md");
  const unlisted = pages.filter(({ path }) => path.startsWith("docs/") && !links.includes(path));
  assert.deepEqual(
    unlisted.map(({ path }) => path),
    [],
  );
});
