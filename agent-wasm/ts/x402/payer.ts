// Pays for an agent's calls from an x402 payment channel.
//
// The ARI can claim whatever the agent has signed, so the agent signs for no more than the charges
// of the receipts that it has checked, plus the holds of the calls that are in flight.

import { AriError, toAriError } from "../api/errors.js";
import type { Dollars, PaymentChannel, Wallet } from "../api/payments.js";
import type { ConnectOptions } from "../api/types.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import type { FinalBillingState, Settings } from "../core/types.js";
import { Queue } from "../util/async.js";
import { least, money, most, nanos, UNIT, units } from "./amounts.js";
import type { Peers } from "./peers.js";
import { type Get, PaymentRoute, Refusal, type Statement } from "./route.js";
import { ChannelStore, type Saved } from "./saved.js";
import { hasExpired, Signer } from "./signer.js";
import { type Consent, checkTerms, readConsent, readRequirement } from "./terms.js";

/** One call's hold, which the voucher covers until the call has ended. In nanodollars. */
export interface Cover {
  readonly hold: bigint;
}

/** How long an ARI may keep the hold of a call whose connection broke before it was sent. */
const LINGER_MS = 120_000;

/** An ARI that answers so has placed no hold. */
const DECLINED = [
  "insufficient_credit",
  "exposure_limit",
  "forbidden",
  "rate_limited",
  "unauthorized",
];

interface Parts {
  consent: Consent;
  route: PaymentRoute;
  store: ChannelStore;
  peers: Peers;
  wallet: Wallet;
  options: ConnectOptions;
}

export class Payer {
  readonly #parts: Parts;
  readonly #saved: Saved;
  readonly #signer: Signer;
  readonly #queue = new Queue();
  readonly #covers = new Set<Cover>();
  #lingering: { hold: bigint; until: number }[] = [];
  /** What the calls that have ended cost, in nanodollars. */
  #spent = 0n;
  /** The channel's balance, and the highest voucher that the ARI has taken, in units. */
  #balance = 0n;
  #accepted = 0n;
  #resumed = false;

  /** Takes up the channel that an earlier agent left in storage, or deposits into a new one. */
  static async open(
    peers: Peers,
    wallet: Wallet,
    options: ConnectOptions,
    settings: Settings,
    get?: Get,
  ): Promise<Payer> {
    const consent = readConsent(options.escrow);
    const route = new PaymentRoute(settings.url, settings.timeoutMs, get);
    const store = new ChannelStore(options.storage ?? new Map(), route.url, wallet.address);
    const parts = { consent, route, store, peers, wallet, options };

    const saved = await store.read();
    if (saved) {
      checkTerms(saved.terms, consent, peers.findDefaultAsset);
      const payer = new Payer(parts, saved);
      if (await payer.#resume()) return payer;
    }
    const terms = readRequirement(decode(peers, await route.requirement()));
    checkTerms(terms, consent, peers.findDefaultAsset);
    const random = peers.generatePrivateKey;
    const secrets = { salt: random(), voucherKey: random(), key: `ari_${random().slice(2)}` };
    const payer = new Payer(parts, { terms, ...secrets, authorized: 0n, ceiling: 0n });
    await payer.#fund();
    return payer;
  }

  private constructor(parts: Parts, saved: Saved) {
    this.#parts = parts;
    this.#saved = saved;
    this.#signer = new Signer(parts.peers, parts.wallet, saved);
  }

  /** The key that calls are made with. */
  get key(): string {
    return this.#saved.key;
  }

  get channel(): PaymentChannel {
    return this.#signer.channel;
  }

  /** Raises the voucher over one more hold. The cover must be ended or abandoned. */
  async cover(dollars: Dollars, tamper: TamperGuard): Promise<Cover> {
    const cover = { hold: nanos(dollars) };
    const { maxHold } = this.#parts.options;
    // The core checks this too, but only after the voucher has gone.
    if (maxHold !== undefined && cover.hold > nanos(maxHold)) {
      throw new AriError("overcharged", `the call needs a hold of $${dollars}, above maxHold`);
    }
    await this.#queue.add(async () => {
      // A check may have failed while this call waited its turn.
      tamper.check();
      await this.#raise(cover.hold);
      this.#covers.add(cover);
    });
    return cover;
  }

  /** Ends the cover of a call that was not sent. */
  abandon(cover: Cover, { code }: AriError): void {
    if (this.#covers.delete(cover) && !DECLINED.includes(code)) {
      this.#lingering.push({ hold: cover.hold, until: Date.now() + LINGER_MS });
    }
  }

  /** Enters a call's cost. One without a cover is an earlier agent's, whose hold is counted. */
  end(cover: Cover | undefined, billing: FinalBillingState): void {
    if (cover && !this.#covers.delete(cover)) return;
    if (billing.state === "unproven") this.#spent += cover?.hold ?? 0n;
    if (billing.state === "settled") {
      const counted = cover ? 0n : nanos(String(billing.receipt.hold));
      this.#spent += most(nanos(billing.receipt.charge) - counted, 0n);
    }
    // Usage above a hold is owed before any voucher says so, and the next agent must know it.
    if (units(this.#spent) > this.#saved.ceiling) {
      this.#queue.add(() => this.#record(units(this.#spent))).catch(() => {});
    }
  }

  /** Pays what is owed, and has the rest sent back unless the channel is to be kept. */
  close({ keep }: { keep: boolean }): Promise<void> {
    const { consent, route, store } = this.#parts;
    return this.#queue.add(async () => {
      const owed = least(units(this.#spent), this.#balance);
      if (keep || !consent.refundOnClose) {
        if (owed > this.#accepted) await this.#sign(owed);
        return;
      }
      try {
        await route.pay(await this.#signer.refund(owed), this.key);
      } catch (cause) {
        const message = `${toAriError(cause).message}; withdraw(client, agent.channel) needs no ARI`;
        throw new AriError("refund_failed", `the deposit is still in escrow: ${message}`, {
          cause,
        });
      }
      await store.clear();
    });
  }

  /** Ends a `connect` that failed. Gives its error, with the channel unless that was refunded. */
  async giveUp(thrown: unknown): Promise<AriError> {
    const { consent, options } = this.#parts;
    const error = toAriError(thrown);
    // An earlier agent's calls may need the key, and the next agent can await a slow deposit.
    const keep = this.#resumed || Boolean(options.storage && this.#saved.pending);
    try {
      await this.close({ keep });
      if (!keep && consent.refundOnClose) return error;
    } catch {
      // The first failure is the one to tell of.
    }
    return Object.assign(error, { channel: this.channel });
  }

  /** Makes the first deposit. */
  async #fund(): Promise<void> {
    try {
      await this.#deposit(0n);
    } catch (thrown) {
      // Whoever has seen the authorisation can use it until it expires, whatever the ARI says.
      if (thrown instanceof Refusal) throw Object.assign(thrown, { channel: this.channel });
      if (this.#saved.pending) throw await this.giveUp(thrown);
      // It was never signed, so the channel is empty.
      await this.#parts.store.clear().catch(() => {});
      throw thrown;
    }
  }

  /** Asks where a stored channel stands. Returns false only if another can be stored in its place. */
  async #resume(): Promise<boolean> {
    const { consent, route, store } = this.#parts;
    const { ceiling, pending } = this.#saved;
    this.#resumed = true;
    try {
      // Only the first deposit has no voucher to cover. A top-up can wait until a call needs it.
      const refusal = pending && ceiling === 0n && (await this.#confirm(pending));
      if (refusal) {
        // The same authorisation will do once the wallet has the money.
        const isWanted = this.#saved.authorized === consent.deposit && !hasExpired(pending);
        if (isWanted && refusal.code === "insufficient_credit") throw refusal;
        await store.setAside(this.#saved, this.channel);
        return false;
      }
      const stated = await this.#takeStock();
      if (stated) {
        // The earlier receipts are gone, but the ARI's word counts only as far as it could claim anyway.
        this.#spent = least(stated.charged + stated.held, ceiling) * UNIT;
        return true;
      }
      // A deposit or a refund may still be on its way. This is answered once neither is.
      await route.pay(await this.#signer.refund(0n), this.key);
      return false;
    } catch (thrown) {
      if (toAriError(thrown).code !== "unauthorized") throw await this.giveUp(thrown);
      // The ARI never got the deposit, or has lost its ledger. Only the chain could tell which.
      await store.setAside(this.#saved, this.channel);
      return false;
    }
  }

  /**
   * Learns the balance, by presenting no more than the ceiling that is on record already. Gives
   * nothing if the channel has no money to spend.
   */
  async #takeStock(): Promise<Statement | undefined> {
    const { ceiling, authorized } = this.#saved;
    const present = (amount: bigint) => this.#sign(amount).catch(balanceExceeded);
    const signed = least(ceiling, authorized);
    const first = await present(signed);
    // A top-up that has not arrived leaves the ceiling above the balance, and so does a withdrawal.
    const stated = typeof first === "bigint" ? await present(least(first, signed)) : first;
    if (typeof stated === "bigint") return undefined;
    this.#balance = least(stated.balance, authorized);
    const drained = this.#balance < signed && this.#balance <= stated.charged && !stated.held;
    return this.#balance === 0n || drained ? undefined : stated;
  }

  async #raise(hold: bigint): Promise<void> {
    const sum = (all: Cover[]) => all.reduce((total, cover) => total + cover.hold, 0n);
    const needed = this.#spent + sum([...this.#covers]) + hold;
    const short = () => units(needed) > this.#balance;
    // What the wallet has signed already may arrive late, or even after a refusal.
    if (short() && this.#saved.pending) await this.#confirm(this.#saved.pending);
    if (short() && this.#saved.authorized > this.#balance) await this.#takeStock();
    if (short()) await this.#deposit(units(needed));
    this.#lingering = this.#lingering.filter(({ until }) => until > Date.now());
    const ceiling = least(units(needed + sum(this.#lingering)), this.#balance);
    if (ceiling > this.#accepted) await this.#sign(ceiling);
  }

  async #sign(ceiling: bigint): Promise<Statement> {
    await this.#record(ceiling);
    const stated = await this.#parts.route.pay(await this.#signer.voucher(ceiling), this.key);
    this.#accepted = ceiling;
    return stated;
  }

  /** Deposits enough for a voucher of `ceiling`. */
  async #deposit(ceiling: bigint): Promise<void> {
    const { consent } = this.#parts;
    const short = ceiling - this.#balance;
    const amount = least(most(consent.deposit, short), consent.limit - this.#saved.authorized);
    if (amount < most(short, BigInt(this.#saved.terms.extra.minDeposit))) {
      const lack = `the deposit is ${money(short)} short of this call's hold`;
      throw new AriError("insufficient_credit", `${lack}, and escrow.limit allows no more`);
    }
    const pending = await this.#signer.deposit(ceiling, this.#balance, amount);
    // An ARI that says that a deposit failed could make it all the same, so each counts once signed.
    const authorized = this.#saved.authorized + amount;
    const signed = { pending, authorized, ceiling: most(this.#saved.ceiling, ceiling) };
    // One that cannot be stored never leaves, and so does not count.
    await this.#parts.store.write({ ...this.#saved, ...signed });
    Object.assign(this.#saved, signed);
    const refusal = await this.#confirm(pending);
    if (refusal) throw refusal;
    this.#accepted = ceiling;
  }

  /**
   * Presents the pending deposit, and gives the refusal if there is one. It stays pending if this
   * throws, and so does a first deposit that is refused.
   */
  async #confirm(payment: string): Promise<Refusal | undefined> {
    const { route, store } = this.#parts;
    let refusal: Refusal | undefined;
    try {
      const stated = await route.pay(payment, this.key);
      this.#balance = least(stated.balance, this.#saved.authorized);
    } catch (thrown) {
      if (!(thrown instanceof Refusal)) throw thrown;
      if (this.#saved.ceiling === 0n) return thrown;
      refusal = thrown;
    }
    this.#saved.pending = undefined;
    // If it stays in storage, the next agent just gets the same answer.
    await store.write(this.#saved).catch(() => {});
    return refusal;
  }

  /** Stores the channel before a signature leaves. */
  #record(ceiling: bigint): Promise<void> {
    this.#saved.ceiling = most(this.#saved.ceiling, ceiling);
    return this.#parts.store.write(this.#saved);
  }
}

/** The balance that a voucher was refused for exceeding. Any other failure is thrown on. */
function balanceExceeded(thrown: unknown): bigint {
  if (thrown instanceof Refusal && thrown.balance !== undefined) return thrown.balance;
  throw thrown;
}

function decode(peers: Peers, header: string): unknown {
  try {
    return peers.decodePaymentRequiredHeader(header);
  } catch {
    return undefined;
  }
}
