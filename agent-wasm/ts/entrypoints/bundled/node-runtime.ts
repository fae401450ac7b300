// Runs both modules from their embedded copies, so that a bundle needs no file beside it.
import { Worker } from "node:worker_threads";
import { Core } from "../../core/core.js";
import { hostHere, hostOn } from "../../runtime/rpc.js";
import type { Runtime } from "../../runtime/runtime.js";
import { nodeThread } from "../../runtime/threads/node-thread.js";
import { core, dial, get, prover } from "./assets/node.js";
import { inflate } from "./inflate.js";

const startProver = (script: string) => new Worker(script, { eval: true, execArgv: [] });

export const embedded: Omit<Runtime, "peers"> = {
  core: (onEvent) => hostHere(Core.load(() => inflate(core), dial, onEvent)),
  prover: () => hostOn(nodeThread(startProver(prover))),
  get,
};
