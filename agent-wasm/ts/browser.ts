// The entry point for browsers. Both modules run in Web Workers, so the page never waits on them.
import { connectIn } from "./agent.js";
import { hostOn, type Thread } from "./rpc.js";
import type { Runtime } from "./runtime.js";
import type { Connect, VerifyReceipt } from "./types.js";
import { verifyIn } from "./verify.js";

export * from "./api.js";

function thread(worker: Worker): Thread {
  return {
    post: (message) => worker.postMessage(message),
    listen: (receive) => worker.addEventListener("message", (event) => receive(event.data)),
    onCrash: (listener) =>
      worker.addEventListener("error", ({ message }) =>
        listener(message || "its script did not load; serve the package from the page's origin"),
      ),
    stop: () => worker.terminate(),
  };
}

// Bundlers find a worker's script only in exactly this form.
const runtime: Runtime = {
  peers: async () => (await import("./x402/peers.js")).loadPeers(),
  engine: (onEvent) =>
    hostOn(
      thread(new Worker(new URL("./threads/web-engine.js", import.meta.url), { type: "module" })),
      onEvent,
    ),
  prover: () =>
    hostOn(
      thread(new Worker(new URL("./threads/web-prover.js", import.meta.url), { type: "module" })),
    ),
};

export const connect: Connect = (options) => connectIn(runtime, options);
export const verifyReceipt: VerifyReceipt = (...args) => verifyIn(runtime, ...args);
