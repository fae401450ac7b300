// The entry point for Node. The core runs on this thread, in short steps between messages.
import { readFile } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import { connectIn } from "./agent.js";
import { Engine } from "./engine.js";
import { get } from "./node/tunnel.js";
import { NodeWebSocket } from "./node/websocket.js";
import { hostHere, hostOn } from "./rpc.js";
import type { Runtime } from "./runtime.js";
import type { WebSocketLike } from "./socket.js";
import type { Connect, VerifyReceipt } from "./types.js";
import { verifyIn } from "./verify.js";

export * from "./api.js";

const dial = (url: string) => new NodeWebSocket(url) as WebSocketLike;

const core = () => readFile(new URL("./wasm/core_bg.wasm", import.meta.url));

const runtime: Runtime = {
  get,
  peers: async () => (await import("./x402/peers.js")).loadPeers(),
  engine: (onEvent) => hostHere(Engine.load(core, dial, onEvent)),
  prover() {
    // The parent's flags may not suit a file, as `--input-type` does not.
    const worker = new Worker(new URL("./threads/node-prover.js", import.meta.url), {
      execArgv: [],
    });
    // The thread answers each message once, and keeps the process alive only while it owes one.
    let owed = 0;
    return hostOn({
      post(message) {
        worker.postMessage(message);
        if (owed++ === 0) worker.ref();
      },
      listen(receive) {
        worker.on("message", (message) => {
          if (--owed === 0) worker.unref();
          receive(message);
        });
        worker.unref();
      },
      onCrash: (listener) => worker.on("error", (error) => listener(error.message)),
      stop: () => void worker.terminate(),
    });
  },
};

export const connect: Connect = (options) => connectIn(runtime, options);
export const verifyReceipt: VerifyReceipt = (...args) => verifyIn(runtime, ...args);
