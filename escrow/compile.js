// Compiles contracts/ with solc. Loading solc takes seconds, so its output is kept under target/.
import { createHash } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { root, target } from "../rigs/process.js";

const require = createRequire(import.meta.url);

/** By name, each contract's `abi`, the `initCode` that deploys it, and the `code` that it then has. */
export function compile() {
  const directory = join(root, "escrow/contracts");
  const read = (name) => [name, { content: readFileSync(join(directory, name), "utf8") }];
  const files = readdirSync(directory, { recursive: true }).filter((name) => name.endsWith(".sol"));
  const input = JSON.stringify({
    language: "Solidity",
    sources: Object.fromEntries(files.sort().map(read)),
    settings: {
      evmVersion: "cancun",
      optimizer: { enabled: true },
      // The proof escrow's address follows from its code, which a comment must not change.
      metadata: { appendCBOR: false },
      outputSelection: {
        "*": { "*": ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"] },
      },
    },
  });
  const hash = createHash("sha256").update(require("solc/package.json").version + input);
  const kept = join(target, "escrow", `${hash.digest("hex")}.json`);
  if (existsSync(kept)) return JSON.parse(readFileSync(kept, "utf8"));

  const { errors = [], contracts } = JSON.parse(require("solc").compile(input));
  if (errors.length > 0) throw new Error(errors.map((error) => error.formattedMessage).join(""));
  const compiled = Object.fromEntries(
    Object.values(contracts)
      .flatMap(Object.entries)
      .map(([name, { abi, evm }]) => [
        name,
        { abi, initCode: `0x${evm.bytecode.object}`, code: `0x${evm.deployedBytecode.object}` },
      ]),
  );
  // Test files run side by side, and none may read half of this.
  mkdirSync(join(target, "escrow"), { recursive: true });
  writeFileSync(`${kept}.${process.pid}`, JSON.stringify(compiled));
  renameSync(`${kept}.${process.pid}`, kept);
  return compiled;
}
