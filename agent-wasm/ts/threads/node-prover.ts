import { readFile } from "node:fs/promises";
import { parentPort } from "node:worker_threads";
import { loadProver } from "../prover.js";
import { type Port, serve } from "../rpc.js";

const parent: Port = {
  post: (message) => parentPort?.postMessage(message),
  listen: (receive) => parentPort?.on("message", receive),
};

serve(parent, () => loadProver(readFile(new URL("../wasm/receipt_bg.wasm", import.meta.url))));
