// The entry point for browsers, under bundlers that copy no worker or WASM file, such as esbuild.

import { hostOn } from "../../runtime/rpc.js";
import { webThread } from "../../runtime/threads/web-thread.js";
import { entry } from "../entry.js";
import { core, prover } from "./assets/web.js";

export * from "../exports.js";

const urls = new Map<string, string>();

function thread(script: string) {
  const url =
    urls.get(script) ?? URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
  urls.set(script, url);
  return webThread(() => new Worker(url), "add blob: to worker-src in the Content-Security-Policy");
}

export const { connect, verifyReceipt } = entry({
  core: (onEvent) => hostOn(thread(core), onEvent),
  prover: () => hostOn(thread(prover)),
  peers: async () => (await import("../../x402/peers.js")).loadPeers(),
});
