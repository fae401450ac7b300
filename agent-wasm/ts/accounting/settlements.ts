import { AriError, toAriError } from "../api/errors.js";
import type { Receipt } from "../api/types.js";
import type { CallState } from "../core/types.js";
import type { Payer } from "../x402/payer.js";
import type { DeferredProofs } from "./deferred-proofs.js";
import type { StoredTicket, Tickets } from "./tickets.js";

/** How a call ended. Neither member is set if it cost nothing. */
export interface Conclusion {
  receipt?: Receipt;
  error?: AriError;
}

/** Receipts are dropped, oldest first, beyond this much JSON, so that a proxy can run for ever. */
const MAX_RECEIPT_BYTES = 16 * 1024 * 1024;

/** This agent does not ask again after one of these. */
const VERDICTS = ["overcharged", "tampered", "invalid_request"];

/** How long a retry that nobody asked for waits for the ARI, so that it cannot hold up `close`. */
const BRIEF_MS = 5000;

/** Follows every call until it is paid for. */
export class Settlements {
  readonly #tickets: Tickets;
  readonly #deferredProofs: DeferredProofs;
  readonly #payer?: Payer;
  readonly #outstanding = new Set<Promise<unknown>>();
  readonly #receipts: { order: number; receipt: Receipt; size: number }[] = [];
  #receiptBytes = 0;
  #admitted = 0;
  /** Calls that could not be settled, but still may be, each with its latest failure. */
  readonly #postponed = new Map<StoredTicket, { order: number; error: AriError }>();
  readonly #retrying = new Map<StoredTicket, Promise<unknown>>();
  /** Why a call was given up, until `settled` has told of it. */
  #failure?: AriError;
  #leftForLater = false;

  constructor(tickets: Tickets, deferredProofs: DeferredProofs, payer?: Payer) {
    this.#tickets = tickets;
    this.#deferredProofs = deferredProofs;
    this.#payer = payer;
  }

  /** Whether a call has ended unsettled, and left its ticket for a later agent. */
  get leavesTickets(): boolean {
    return this.#leftForLater || this.#postponed.size > 0;
  }

  /** Makes {@link idle} wait for `work`. */
  track(work: Promise<unknown>): void {
    const done: Promise<unknown> = work.catch(() => {}).then(() => this.#outstanding.delete(done));
    this.#outstanding.add(done);
  }

  /** Starts to settle the calls that earlier agents left. */
  async adopt(): Promise<void> {
    for (const stored of await this.#tickets.leftOver()) {
      this.track(this.conclude(stored, this.nextOrder()));
    }
  }

  /** A call's place among the receipts. */
  nextOrder(): number {
    return this.#admitted++;
  }

  /**
   * Settles a call, given what became of it on its connection: a billing state, an error, or nothing
   * known.
   */
  async conclude(
    stored: StoredTicket,
    order: number,
    known?: CallState | AriError,
  ): Promise<Conclusion> {
    const conclusion = await this.#settle(stored, order, known);
    // A receipt shows that the ARI is back, and a program may never ask for `settled`.
    if (conclusion.receipt) void this.#retry(BRIEF_MS);
    return conclusion;
  }

  /** Waits for the calls that are under way now. Later ones cannot keep it waiting. */
  async idle(): Promise<void> {
    await Promise.all(this.#outstanding);
  }

  /** Tries the postponed calls again, waits, and throws a failure since the last time. */
  async settled(): Promise<Receipt[]> {
    this.track(this.#retry());
    await this.idle();
    await Promise.all(this.#retrying.values());
    const failure = this.#failure ?? [...this.#postponed.values()].at(-1)?.error;
    this.#failure = undefined;
    if (failure) throw failure;
    return this.#receipts.map(({ receipt }) => receipt);
  }

  /** Waits for the calls under way, and gives the postponed ones a last try if the ARI is there. */
  async drain(): Promise<void> {
    await this.idle();
    // A call that the provider refused may have left a proof behind.
    await this.idle();
    if (this.#postponed.size > 0 && (await this.#deferredProofs.reachable(BRIEF_MS))) {
      await this.#retry(BRIEF_MS);
    }
  }

  async #settle(
    stored: StoredTicket,
    order: number,
    known?: CallState | AriError,
    limitMs?: number,
  ): Promise<Conclusion> {
    try {
      if (known instanceof AriError && VERDICTS.includes(known.code)) throw known;
      const start = known instanceof AriError ? undefined : known;
      const billing = await this.#deferredProofs.finish(stored, start, limitMs);
      await this.#payer?.end(stored, billing);
      await this.#tickets.discard(stored);
      this.#postponed.delete(stored);
      if (billing.state === "released") return {};
      if (billing.state === "unproven") {
        return { error: new AriError("unproven", billing.reason, { sent: true }) };
      }
      this.#file(order, billing.receipt);
      return { receipt: billing.receipt };
    } catch (thrown) {
      const { code, message } = toAriError(thrown);
      const error = new AriError(code, `a call did not settle: ${message}`, { sent: true });
      this.#payer?.stall?.(stored, error);
      // This agent cannot settle the call, but one that connects anew may.
      if (code === "tampered") this.#leftForLater = true;
      else if (VERDICTS.includes(code)) await this.#tickets.discard(stored);
      if (VERDICTS.includes(code)) {
        this.#postponed.delete(stored);
        // A verdict on the ARI must not hide behind a lesser failure.
        if (!VERDICTS.includes(this.#failure?.code ?? "")) this.#failure = error;
      } else {
        this.#postponed.set(stored, { order, error });
      }
      return { error };
    }
  }

  /** Tries each postponed call again, unless that is being done, and waits for them all. */
  async #retry(limitMs?: number): Promise<void> {
    for (const [stored, { order }] of this.#postponed) {
      if (this.#retrying.has(stored)) continue;
      const attempt = this.#settle(stored, order, undefined, limitMs);
      this.#retrying.set(
        stored,
        attempt.then(() => this.#retrying.delete(stored)),
      );
    }
    await Promise.all(this.#retrying.values());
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
