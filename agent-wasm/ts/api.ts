// What every runtime's entry point exports, beside its own `connect` and `verifyReceipt`.
export { AriError, type AriErrorCode } from "./errors.js";
export type * from "./types.js";
