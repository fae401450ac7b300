// The entry point for Node, under a bundler.
import { entry } from "../entry.js";
import { embedded } from "./node-runtime.js";

export * from "../exports.js";

export const { connect, verifyReceipt } = entry({
  ...embedded,
  peers: async () => (await import("../../x402/peers.js")).loadPeers(),
});
