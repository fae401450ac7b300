// The entry point for browsers. Both modules run in Web Workers, so the page never waits on them.

import { workers } from "../runtime/threads/web-files.js";
import { entry } from "./entry.js";

export * from "./exports.js";

export const { connect, verifyReceipt } = entry({
  ...workers,
  peers: async () => (await import("../x402/peers.js")).loadPeers(),
});
