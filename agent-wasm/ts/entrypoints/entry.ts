import { connectIn } from "../agent/agent.js";
import { verifyIn } from "../agent/verify.js";
import type { Connect, VerifyReceipt } from "../api/types.js";
import type { Runtime } from "../runtime/runtime.js";

/** The functions that an entry point exports, given where the WASM modules run. */
export function entry(runtime: Runtime): { connect: Connect; verifyReceipt: VerifyReceipt } {
  return {
    connect: (options) => connectIn(runtime, options),
    verifyReceipt: (...args) => verifyIn(runtime, ...args),
  };
}
