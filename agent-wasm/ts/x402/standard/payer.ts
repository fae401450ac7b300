// Pays through x402's `batch-settlement` escrow.
//
// The ARI can claim whatever the agent has signed, so the agent signs for no more than the charges
// of the receipts that it has checked, plus the holds of the calls that are in flight.

import type { AriError } from "../../api/errors.js";
import type { Dollars } from "../../api/payments.js";
import type { TamperGuard } from "../../core/tamper-guard.js";
import type { FinalCallState } from "../../core/types.js";
import { Queue } from "../../util/async.js";
import { least, most, nanos, units } from "../amounts.js";
import { Funding, type Parts } from "../funding.js";
import { type Cover, type CoveredCall, coverOf, LINGER_MS, type Payer, total } from "../payer.js";
import { StandardSigner } from "./signer.js";

/** An ARI that answers so has placed no hold. */
const DECLINED = [
  "insufficient_credit",
  "exposure_limit",
  "forbidden",
  "rate_limited",
  "unauthorized",
];

export class StandardPayer implements Payer {
  readonly funding: Funding;
  readonly #parts: Parts;
  readonly #queue = new Queue();
  readonly #covers = new Set<Cover>();
  #lingering: { hold: bigint; until: number }[] = [];
  /** What the calls that have ended cost, in nanodollars. */
  #spent: bigint;

  static async open(parts: Parts): Promise<Payer> {
    const { peers, wallet } = parts;
    const funding = await Funding.open(parts, (saved) => new StandardSigner(peers, wallet, saved));
    return new StandardPayer(parts, funding);
  }

  private constructor(parts: Parts, funding: Funding) {
    this.#parts = parts;
    this.funding = funding;
    this.#spent = funding.inherited;
  }

  /** Raises the voucher over the hold. */
  async cover(dollars: Dollars, tamper: TamperGuard): Promise<Cover> {
    const cover = coverOf(dollars, this.#parts);
    await this.#queue.add(async () => {
      // A check may have failed while this call waited its turn.
      tamper.check();
      await this.#raise(cover.hold);
      this.#covers.add(cover);
    });
    return cover;
  }

  abandon(cover: Cover, { code }: AriError): void {
    if (this.#covers.delete(cover) && !DECLINED.includes(code)) {
      this.#lingering.push({ hold: cover.hold, until: Date.now() + LINGER_MS });
    }
  }

  /** The hold of an earlier agent's call is counted already. */
  end({ cover }: CoveredCall, billing: FinalCallState): void {
    if (cover && !this.#covers.delete(cover)) return;
    if (billing.state === "unproven") this.#spent += cover?.hold ?? 0n;
    if (billing.state === "settled") {
      const counted = cover ? 0n : nanos(String(billing.receipt.hold));
      this.#spent += most(nanos(billing.receipt.charge) - counted, 0n);
    }
    // Usage above a hold is owed before any voucher says so, and the next agent must know it.
    if (units(this.#spent) > this.funding.saved.ceiling) {
      this.#queue.add(() => this.funding.record(units(this.#spent))).catch(() => {});
    }
  }

  close(options: { keep: boolean }): Promise<void> {
    return this.#queue.add(() => this.funding.close(units(this.#spent), options));
  }

  async #raise(hold: bigint): Promise<void> {
    const { funding } = this;
    const needed = this.#spent + total(this.#covers) + hold;
    await funding.ensure(units(needed));
    this.#lingering = this.#lingering.filter(({ until }) => until > Date.now());
    const ceiling = least(units(needed + total(this.#lingering)), funding.balance);
    if (ceiling > funding.accepted) await funding.sign(ceiling);
  }
}
