// The sizes of the npm package's WASM modules.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { root } from "../../rigs/process.js";
import { size, table, target } from "../format.js";

function sizesOf(name) {
  const bytes = readFileSync(join(root, `agent-wasm/dist/wasm/${name}_bg.wasm`));
  return { name, plain: bytes.length, gzipped: gzipSync(bytes).length };
}

export function modules() {
  const [core, receipt] = ["core", "receipt"].map(sizesOf);
  const rows = [core, receipt].map(({ name, plain, gzipped }) => [
    name,
    size(plain),
    size(gzipped),
  ]);
  return {
    tables: { modules: table(["Module", "Size", "Gzipped"], rows) },
    targets: [target("The core module, gzipped", core.gzipped, 750e3, size)],
  };
}
