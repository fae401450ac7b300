// What an agent asks of whoever pays for its calls from a payment channel.

import { AriError } from "../api/errors.js";
import type { Dollars } from "../api/payments.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import type { FinalCallState } from "../core/types.js";
import { nanos } from "./amounts.js";
import type { Funding, Parts } from "./funding.js";

/** One call's hold, which the channel covers until the call has ended. In nanodollars. */
export interface Cover {
  readonly hold: bigint;
}

/** A call that the ARI has admitted. One without a cover is an earlier agent's. */
export interface CoveredCall {
  ticket: string;
  cover?: Cover;
}

export interface Payer {
  readonly funding: Funding;
  /** Makes room for one more hold. The cover must be ended or abandoned. */
  cover(hold: Dollars, tamper: TamperGuard): Promise<Cover>;
  /** Does what must be done between a call's admission and its request. */
  vouch?(call: CoveredCall): Promise<void>;
  /** Ends the cover of a call that was not sent. */
  abandon(cover: Cover, error: AriError): void;
  /** Notes the instance of the billing relation that was proven for a call. */
  proved?(call: CoveredCall, instance: Uint8Array): void;
  /** Enters a call's cost. Its ticket stays until this is done. */
  end(call: CoveredCall, billing: FinalCallState): void | Promise<void>;
  /** Notes that a call could not be settled. It may yet end. */
  stall?(call: CoveredCall, error: AriError): void;
  /** Releases what it has started, if it is not going to be closed. */
  stop?(): void;
  /** Pays what is owed, and has the rest sent back unless the channel is to be kept. */
  close(options: { keep: boolean }): Promise<void>;
}

/** How long an ARI may keep the hold of a call whose connection broke before it was sent. */
export const LINGER_MS = 120_000;

/** Refuses a hold above `maxHold`. The core does too, but only after money has been signed for. */
export function coverOf(dollars: Dollars, { options: { maxHold } }: Parts): Cover {
  if (maxHold !== undefined && nanos(dollars) > nanos(maxHold)) {
    throw new AriError("overcharged", `the call needs a hold of $${dollars}, above maxHold`);
  }
  return { hold: nanos(dollars) };
}

export function total(covers: Iterable<Cover>): bigint {
  return [...covers].reduce((sum, { hold }) => sum + hold, 0n);
}
