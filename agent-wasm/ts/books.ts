import type { Standing } from "./engine.js";
import { AriError, toAriError } from "./errors.js";
import type { LateProofs } from "./late.js";
import type { Kept, Tickets } from "./tickets.js";
import type { Receipt } from "./types.js";
import type { Purse } from "./x402/purse.js";

/** How a call ended. Neither member is set if it cost nothing. */
export interface Conclusion {
  receipt?: Receipt;
  error?: AriError;
}

/** Receipts are dropped, oldest first, beyond this much JSON, so that a proxy can run for ever. */
const MAX_RECEIPT_BYTES = 16 * 1024 * 1024;

/** Asking again would get the same answer. */
const VERDICTS = ["overcharged", "tampered", "invalid_request"];

/** Follows every call until it is paid for. */
export class Books {
  readonly #tickets: Tickets;
  readonly #late: LateProofs;
  readonly #purse?: Purse;
  readonly #outstanding = new Set<Promise<unknown>>();
  readonly #receipts: { order: number; receipt: Receipt; size: number }[] = [];
  #receiptBytes = 0;
  #admitted = 0;
  /** Calls that could not be settled, but still may be. */
  #postponed: { kept: Kept; order: number }[] = [];
  #failure?: AriError;

  constructor(tickets: Tickets, late: LateProofs, purse?: Purse) {
    this.#tickets = tickets;
    this.#late = late;
    this.#purse = purse;
  }

  /** Makes {@link idle} wait for `work`. */
  track(work: Promise<unknown>): void {
    const done: Promise<unknown> = work.catch(() => {}).then(() => this.#outstanding.delete(done));
    this.#outstanding.add(done);
  }

  /** Starts to settle the calls that earlier agents left. */
  async adopt(): Promise<void> {
    for (const kept of await this.#tickets.leftOver()) {
      this.track(this.conclude(kept, this.nextOrder()));
    }
  }

  /** A call's place among the receipts. */
  nextOrder(): number {
    return this.#admitted++;
  }

  /**
   * Settles a call, given what became of it on its connection: a standing, an error, or nothing
   * known.
   */
  async conclude(kept: Kept, order: number, known?: Standing | AriError): Promise<Conclusion> {
    try {
      if (known instanceof AriError && VERDICTS.includes(known.code)) throw known;
      const start = known instanceof AriError ? undefined : known;
      const standing = await this.#late.finish(kept.ticket, start);
      this.#purse?.end(kept.cover, standing);
      await this.#tickets.discard(kept);
      if (standing.state === "released") return {};
      if (standing.state === "unproven") {
        return { error: new AriError("unproven", standing.reason, { sent: true }) };
      }
      this.#file(order, standing.receipt);
      return { receipt: standing.receipt };
    } catch (thrown) {
      const { code, message } = toAriError(thrown);
      const error = new AriError(code, `a call did not settle: ${message}`, { sent: true });
      if (VERDICTS.includes(code)) await this.#tickets.discard(kept);
      // Where plonky2 cannot run, the ticket stays in storage for an agent that can.
      else if (code !== "unsupported") this.#postponed.push({ kept, order });
      // A verdict on the ARI must not hide behind a mere outage.
      if (!VERDICTS.includes(this.#failure?.code ?? "")) this.#failure = error;
      return { error };
    }
  }

  /** Waits for the calls that are under way now. Later ones cannot keep it waiting. */
  async idle(): Promise<void> {
    await Promise.all(this.#outstanding);
  }

  /** Tries the postponed calls again, waits, and throws a failure since the last time. */
  async settled(): Promise<Receipt[]> {
    const postponed = this.#postponed.splice(0);
    // The new attempt speaks for them.
    if (postponed.length > 0 && !VERDICTS.includes(this.#failure?.code ?? "")) {
      this.#failure = undefined;
    }
    for (const { kept, order } of postponed) this.track(this.conclude(kept, order));
    await this.idle();
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    return this.#receipts.map(({ receipt }) => receipt);
  }

  #file(order: number, receipt: Receipt): void {
    const size = JSON.stringify(receipt).length;
    const before = this.#receipts.findLastIndex((filed) => filed.order < order);
    this.#receipts.splice(before + 1, 0, { order, receipt, size });
    this.#receiptBytes += size;
    while (this.#receiptBytes > MAX_RECEIPT_BYTES) {
      this.#receiptBytes -= this.#receipts.shift()?.size ?? 0;
    }
  }
}
