// The entry point for Node. The core runs on this thread, in short steps between messages.
import { readFile } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import { Core } from "../core/core.js";
import { hostHere, hostOn } from "../runtime/rpc.js";
import { nodeThread } from "../runtime/threads/node-thread.js";
import { get } from "../transport/node/tunnel.js";
import { dial } from "../transport/node/websocket.js";
import { entry } from "./entry.js";

export * from "./exports.js";

async function wasm(): Promise<Buffer> {
  try {
    return await readFile(new URL("../wasm/core_bg.wasm", import.meta.url));
  } catch (cause) {
    const fix = 'mark trusted-ari as external, or add the export condition "module"';
    throw new Error(`${(cause as Error).message}. If this is a bundle, ${fix}`, { cause });
  }
}

// The parent's flags may not suit a file, as `--input-type` does not.
const prover = () =>
  new Worker(new URL("../runtime/threads/node-prover.js", import.meta.url), { execArgv: [] });

export const { connect, verifyReceipt } = entry({
  core: (onEvent) => hostHere(Core.load(wasm, dial, onEvent)),
  prover: () => hostOn(nodeThread(prover())),
  peers: async () => (await import("../x402/peers.js")).loadPeers(),
  get,
});
