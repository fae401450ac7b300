// What every runtime's entry point exports, beside its own `connect` and `verifyReceipt`.
export { AriError, type AriErrorCode } from "./errors.js";
export type * from "./types.js";
export type * from "./x402/types.js";
export { withdraw } from "./x402/withdraw.js";
