// The entry point for Node. The core runs on this thread, in short steps between messages.
import { readFile } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import WebSocket from "ws";
import { connectIn } from "./agent.js";
import { Engine } from "./engine.js";
import { hostHere, hostOn } from "./rpc.js";
import type { Runtime } from "./runtime.js";
import { MAX_FRAME, type WebSocketLike } from "./socket.js";
import type { Connect, VerifyReceipt } from "./types.js";
import { verifyIn } from "./verify.js";

export * from "./api.js";

// A dead ARI never answers a close, and by default that would keep the process alive for 30 s.
const SOCKET_OPTIONS = { maxPayload: MAX_FRAME, perMessageDeflate: false, closeTimeout: 1000 };

// Node 20 has no WebSocket of its own, and the later one cannot refuse an oversized message.
const dial = (url: string) => new WebSocket(url, SOCKET_OPTIONS) as WebSocketLike;

const core = () => readFile(new URL("./wasm/core_bg.wasm", import.meta.url));

const runtime: Runtime = {
  peers: async () => (await import("./x402/peers.js")).loadPeers(),
  engine: (onEvent) => hostHere(Engine.load(core, dial, onEvent)),
  prover() {
    // The parent's flags may not suit a file, as `--input-type` does not.
    const worker = new Worker(new URL("./threads/node-prover.js", import.meta.url), {
      execArgv: [],
    });
    return hostOn({
      post: (message) => worker.postMessage(message),
      listen: (receive) => worker.on("message", receive),
      onCrash: (listener) => worker.on("error", (error) => listener(error.message)),
      stop: () => void worker.terminate(),
    });
  },
};

export const connect: Connect = (options) => connectIn(runtime, options);
export const verifyReceipt: VerifyReceipt = (...args) => verifyIn(runtime, ...args);
