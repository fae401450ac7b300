import { connectIn } from "./agent.js";
import type { Runtime } from "./runtime.js";
import type { Connect, VerifyReceipt } from "./types.js";
import { verifyIn } from "./verify.js";

/** The functions that an entry point exports, given where the WASM modules run. */
export function entry(runtime: Runtime): { connect: Connect; verifyReceipt: VerifyReceipt } {
  return {
    connect: (options) => connectIn(runtime, options),
    verifyReceipt: (...args) => verifyIn(runtime, ...args),
  };
}
