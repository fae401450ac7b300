// The entry point for browsers. Both modules run in Web Workers, so the page never waits on them.
import { entry } from "./entry.js";
import { workers } from "./threads/web-files.js";

export * from "./api.js";

export const { connect, verifyReceipt } = entry({
  ...workers,
  peers: async () => (await import("./x402/peers.js")).loadPeers(),
});
