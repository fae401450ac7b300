// What every runtime's entry point exports, beside its own `connect` and `verifyReceipt`.
export { AriError, type AriErrorCode } from "../api/errors.js";
export type * from "../api/payments.js";
export type * from "../api/types.js";
export { withdraw } from "../x402/withdraw.js";
