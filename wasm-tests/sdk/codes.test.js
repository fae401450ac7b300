import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { root } from "../../rigs/process.js";

const read = (...path) => readFileSync(join(root, ...path), "utf8");

test("every code that the TypeScript throws is in AriErrorCode and in the manual", () => {
  const files = readdirSync(join(root, "agent-wasm/ts"), { recursive: true });
  const source = files.filter((file) => file.endsWith(".ts")).map((f) => read("agent-wasm/ts", f));
  const thrown = new Set(source.join().match(/(?<=new AriError\(\s*")\w+/g));
  assert.ok(thrown.has("closed"));

  const type = read("agent-wasm/ts/api/errors.ts");
  const manual = read("docs/sdk.md") + read("docs/payments.md");
  const firstCells = manual.match(/^\|[^|]+/gm).join();
  const listed = (code) => type.includes(`| "${code}"`) && firstCells.includes(`\`${code}\``);
  assert.deepEqual(
    [...thrown].filter((code) => !listed(code)),
    [],
  );
});
