// What a channel needs signed, whichever escrow holds it.

import { AriError } from "../api/errors.js";
import type { Hex, PaymentChannel } from "../api/payments.js";
import type { Requirement } from "./terms.js";

/** The secrets and terms that make one channel. */
export interface Identity {
  terms: Requirement;
  salt: Hex;
  /** Signs vouchers, so that the wallet is asked only for deposits. */
  voucherKey: Hex;
}

/** Makes the `PAYMENT-SIGNATURE` headers of one channel. Amounts are the token's units. */
export interface Signer {
  readonly channel: PaymentChannel;
  /** Lets the ARI claim up to `ceiling` in all. */
  voucher(ceiling: bigint): Promise<string>;
  /** Adds `amount` to a channel that holds `balance`, with a voucher that needs it. */
  deposit(ceiling: bigint, balance: bigint, amount: bigint): Promise<string>;
  /** Asks for all that is not owed, with a last voucher. */
  refund(ceiling: bigint): Promise<string>;
}

/** Throws the error of a wallet that would not sign. */
export function unsigned(cause?: { shortMessage?: string; message?: string }): never {
  const reason = cause?.shortMessage ?? cause?.message ?? cause;
  throw new AriError("payment_refused", `the wallet did not sign: ${reason}`, { cause });
}

/** Whether the authorisation in a payment from `Signer.deposit` can no longer be used. */
export function hasExpired(payment: string): boolean {
  const { authorization } = JSON.parse(atob(payment)).payload.deposit;
  return Number(authorization.erc3009Authorization.validBefore) * 1000 <= Date.now();
}
