// Pays through the escrow that checks proofs.
//
// A voucher names the hold of each open call. The ARI can close the channel with any voucher that it
// was ever given, so a hold becomes a charge only once the caller has the statement that lowers it.
// While one of those is overdue, no further hold is signed.

import { AriError } from "../../api/errors.js";
import type { Dollars, ProofEscrowOptions } from "../../api/payments.js";
import type { TamperGuard } from "../../core/tamper-guard.js";
import type { FinalCallState } from "../../core/types.js";
import { deferred, Queue } from "../../util/async.js";
import { dollars, nanos, units } from "../amounts.js";
import { Funding, type Parts } from "../funding.js";
import { type Cover, type CoveredCall, coverOf, LINGER_MS, type Payer, total } from "../payer.js";
import type { Debt, NamedHold } from "../saved.js";
import { MAX_HOLDS } from "./contract.js";
import { ceilingOf, debtOf, ProofSigner } from "./signer.js";
import { type StartReader, Statements, type Witness } from "./statements.js";

export class ProofPayer implements Payer {
  readonly funding: Funding;
  readonly #parts: Parts;
  readonly #statements: Statements;
  readonly #debt: Debt;
  /** Orders all that changes the debt or the channel. */
  readonly #queue = new Queue();
  /** This agent's calls that have not ended: before the voucher names them, and after. */
  readonly #unnamed = new Set<Cover>();
  readonly #named = new Map<Cover, NamedHold>();
  readonly #witnesses = new WeakMap<NamedHold, Witness>();
  /** Set once the ARI has overcharged, or ignored a proof. */
  #verdict?: AriError;
  /** Resolves when one of them next ends. */
  #ending = deferred();

  static async open(parts: Parts, options: ProofEscrowOptions, start?: StartReader) {
    const { wallet } = parts;
    const peers = { ...parts.peers, ...(await parts.peers.loadTypedData()) };
    const statements = await Statements.start({ ...parts, peers }, options, start);
    try {
      const funding = await Funding.open(parts, (saved) => new ProofSigner(peers, wallet, saved));
      return new ProofPayer(parts, funding, statements);
    } catch (error) {
      statements.stop();
      throw error;
    }
  }

  private constructor(parts: Parts, funding: Funding, statements: Statements) {
    this.#parts = parts;
    this.funding = funding;
    this.#statements = statements;
    this.#debt = debtOf(funding.saved);
  }

  async cover(amount: Dollars, tamper: TamperGuard): Promise<Cover> {
    const cover = coverOf(amount, this.#parts);
    for (;;) {
      const { promise: ended } = this.#ending;
      if (await this.#queue.add(() => this.#reserve(cover, tamper))) return cover;
      await ended;
    }
  }

  /** Has the voucher name the call. The ARI forwards no request before that. */
  vouch({ cover, ticket }: CoveredCall): Promise<void> {
    const call: string = JSON.parse(ticket).id;
    return this.#queue.add(async () => {
      if (!cover || !this.#unnamed.has(cover)) return;
      if (this.#holdOf(call)) throw new AriError("tampered", `the ARI admitted ${call} twice`);
      const hold = { call, amount: dollars(cover.hold) };
      this.#unnamed.delete(cover);
      this.#named.set(cover, hold);
      this.#debt.holds.push(hold);
      await this.funding.sign(this.#ceiling);
    });
  }

  abandon(cover: Cover): void {
    const hold = this.#release(cover);
    if (hold) Object.assign(hold, { cost: "0", openUntil: Date.now() + LINGER_MS });
  }

  proved({ cover, ticket }: CoveredCall, instance: Uint8Array): void {
    const hold = cover && this.#named.get(cover);
    if (hold) this.#witnesses.set(hold, { instance, key: JSON.parse(ticket).key });
  }

  async end({ cover, ticket }: CoveredCall, billing: FinalCallState): Promise<void> {
    if (cover) this.#release(cover);
    const hold = this.#holdOf(JSON.parse(ticket).id);
    if (!hold) return;
    if (billing.state === "unproven") hold.unproven = true;
    else hold.cost = billing.state === "settled" ? billing.receipt.charge : "0";
    // If either fails, the next call tries again, and tells why.
    const storing = this.#queue.add(() => this.funding.record(this.#ceiling)).catch(() => {});
    this.#queue.add(() => this.#collect("due")).catch(() => {});
    await storing;
  }

  stall({ cover }: CoveredCall, error: AriError): void {
    if (cover) this.#release(cover);
    if (error.code === "overcharged") this.#verdict ??= error;
  }

  close({ keep }: { keep: boolean }): Promise<void> {
    const { consent, options } = this.#parts;
    return this.#queue.add(async () => {
      try {
        const missing = await this.#collect("all").catch((error: AriError) => error);
        // Without the channel's key, no later agent could ask for that statement again.
        const stays = keep || !consent.refundOnClose || Boolean(missing && options.storage);
        // Turning holds into charges lowers the voucher, which nothing else would then present.
        if (stays) await this.funding.sign(this.#ceiling);
        else await this.funding.close(this.#ceiling, { keep: false });
        if (missing) throw Object.assign(missing, { channel: this.funding.channel });
      } finally {
        this.stop();
      }
    });
  }

  stop(): void {
    this.#statements.stop();
  }

  /** Returns false if the voucher is full until another call ends. */
  async #reserve(cover: Cover, tamper: TamperGuard): Promise<boolean> {
    // A check may have failed while this call waited its turn.
    tamper.check();
    if (this.#verdict) {
      throw new AriError(
        "payment_refused",
        `this ARI gets no further call: ${this.#verdict.message}`,
      );
    }
    const needed = () => units(ceilingOf(this.#debt) + total(this.#unnamed) + cover.hold);
    const isFull = () => this.#debt.holds.length + this.#unnamed.size >= MAX_HOLDS;
    await this.#collect(isFull() || needed() > this.funding.balance ? "ended" : "due");
    if (isFull()) {
      if (this.#named.size + this.#unnamed.size > 0) return false;
      throw new AriError("rate_limited", `${MAX_HOLDS} earlier calls have yet to settle`);
    }
    await this.funding.ensure(needed());
    this.#unnamed.add(cover);
    return true;
  }

  /**
   * Turns holds into charges, and throws if one is left whose statement is due. `ended` also tries
   * those that the ARI may still have open, and `all` those whose cost the agent could not check.
   */
  async #collect(which: "due" | "ended" | "all"): Promise<void> {
    const running = new Set(this.#named.values());
    let failure: unknown;
    for (const hold of this.#debt.holds.filter((hold) => !running.has(hold))) {
      const { cost, unproven, openUntil = 0 } = hold;
      const due = cost !== undefined && openUntil <= Date.now();
      if (!{ due, ended: cost !== undefined || unproven, all: true }[which]) continue;
      try {
        const fee = await this.#statements.secure(this.funding, hold, this.#witnesses.get(hold));
        // What could not be checked stays a hold, which the ARI cannot claim at once.
        if (cost === undefined && !unproven && fee > 0n) continue;
        const owed = cost === undefined ? fee : nanos(cost);
        this.#debt.charged = dollars(nanos(this.#debt.charged) + owed);
        this.#debt.holds = this.#debt.holds.filter((other) => other !== hold);
        await this.funding.record(this.#ceiling);
      } catch (error) {
        if (due) failure ??= error;
      }
    }
    if (failure) throw failure;
  }

  get #ceiling(): bigint {
    return units(ceilingOf(this.#debt));
  }

  #holdOf(call: string): NamedHold | undefined {
    return this.#debt.holds.find((hold) => hold.call === call);
  }

  /** Notes that a call has ended, and gives its hold if the voucher names it. */
  #release(cover: Cover): NamedHold | undefined {
    const hold = this.#named.get(cover);
    this.#named.delete(cover);
    this.#unnamed.delete(cover);
    this.#ending.resolve();
    this.#ending = deferred();
    return hold;
  }
}
