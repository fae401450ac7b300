// The money in one channel: deposits, the vouchers that the ARI has taken, and the refund.

import { AriError, toAriError } from "../api/errors.js";
import type { PaymentChannel, Wallet } from "../api/payments.js";
import type { ConnectOptions } from "../api/types.js";
import { least, money, most, UNIT } from "./amounts.js";
import type { Peers } from "./peers.js";
import { type ChannelState, type PaymentRoute, Refusal } from "./route.js";
import { ChannelStore, type Saved } from "./saved.js";
import { hasExpired, type Signer } from "./signer.js";
import { type Consent, checkTerms, readRequirement } from "./terms.js";

/** What a channel is opened with. */
export interface Parts {
  consent: Consent;
  route: PaymentRoute;
  peers: Peers;
  wallet: Wallet;
  options: ConnectOptions;
}

/** Takes one request at a time. Amounts are the token's units, unless they say otherwise. */
export class Funding {
  /** What lasts of the channel. It is stored before each signature leaves. */
  readonly saved: Saved;
  readonly #parts: Parts;
  readonly #store: ChannelStore;
  readonly #signer: Signer;
  /** The channel's balance, and the highest voucher that the ARI has taken. */
  #balance = 0n;
  #accepted = 0n;
  #inherited = 0n;
  #resumed = false;

  /** Takes up the channel that an earlier agent left in storage, or deposits into a new one. */
  static async open(parts: Parts, signer: (saved: Saved) => Signer): Promise<Funding> {
    const { consent, route, peers, wallet, options } = parts;
    const storage = options.storage ?? new Map();
    const store = new ChannelStore(storage, consent.scheme, route.url, wallet.address);
    const saved = await store.read();
    if (saved) {
      checkTerms(saved.terms, consent, peers.findDefaultAsset);
      const funding = new Funding(parts, store, saved, signer(saved));
      if (await funding.#resume()) return funding;
    }
    const terms = readRequirement(decode(peers, await route.requirement()), consent);
    checkTerms(terms, consent, peers.findDefaultAsset);
    const random = peers.generatePrivateKey;
    const secrets = { salt: random(), voucherKey: random(), key: `ari_${random().slice(2)}` };
    const fresh = { terms, ...secrets, authorized: 0n, ceiling: 0n };
    const funding = new Funding(parts, store, fresh, signer(fresh));
    await funding.#fund();
    return funding;
  }

  private constructor(parts: Parts, store: ChannelStore, saved: Saved, signer: Signer) {
    this.#parts = parts;
    this.#store = store;
    this.saved = saved;
    this.#signer = signer;
  }

  get channel(): PaymentChannel {
    return this.#signer.channel;
  }

  get balance(): bigint {
    return this.#balance;
  }

  get accepted(): bigint {
    return this.#accepted;
  }

  /** What earlier agents' calls have cost or still hold, in nanodollars. */
  get inherited(): bigint {
    return this.#inherited;
  }

  /** Brings the balance up to `needed`. */
  async ensure(needed: bigint): Promise<void> {
    const short = () => needed > this.#balance;
    // What the wallet has signed already may arrive late, or even after a refusal.
    if (short() && this.saved.pending) await this.#confirm(this.saved.pending);
    if (short() && this.saved.authorized > this.#balance) await this.#takeStock();
    if (short()) await this.#deposit(needed);
  }

  /** Presents a voucher. */
  async sign(ceiling: bigint): Promise<ChannelState> {
    await this.record(ceiling);
    const stated = await this.#pay(await this.#signer.voucher(ceiling));
    this.#accepted = ceiling;
    return stated;
  }

  /** Stores the channel, as owing up to `ceiling`. */
  record(ceiling: bigint): Promise<void> {
    this.saved.ceiling = most(this.saved.ceiling, ceiling);
    return this.#store.write(this.saved);
  }

  /** Pays what is owed, and has the rest sent back unless the channel is to be kept. */
  async close(owed: bigint, { keep }: { keep: boolean }): Promise<void> {
    const last = least(owed, this.#balance);
    if (keep || !this.#parts.consent.refundOnClose) {
      if (last > this.#accepted) await this.sign(last);
      return;
    }
    try {
      await this.#pay(await this.#signer.refund(last));
    } catch (cause) {
      const message = `${toAriError(cause).message}; withdraw(client, agent.channel) needs no ARI`;
      throw new AriError("refund_failed", `the deposit is still in escrow: ${message}`, { cause });
    }
    await this.#store.clear();
  }

  #pay(payment: string): Promise<ChannelState> {
    return this.#parts.route.pay(payment, this.saved.key);
  }

  /** Ends a `connect` that failed. Gives its error, with the channel unless that was refunded. */
  async giveUp(thrown: unknown): Promise<AriError> {
    const { consent, options } = this.#parts;
    const error = toAriError(thrown);
    // An earlier agent's calls may need the key, and the next agent can await a slow deposit.
    const keep = this.#resumed || Boolean(options.storage && this.saved.pending);
    try {
      await this.close(0n, { keep });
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
      if (this.saved.pending) throw await this.giveUp(thrown);
      // It was never signed, so the channel is empty.
      await this.#store.clear().catch(() => {});
      throw thrown;
    }
  }

  /** Asks where a stored channel stands. Returns false only if another can be stored in its place. */
  async #resume(): Promise<boolean> {
    const { consent } = this.#parts;
    const { ceiling, pending } = this.saved;
    this.#resumed = true;
    try {
      // Only the first deposit has no voucher to cover. A top-up can wait until a call needs it.
      const refusal = pending && ceiling === 0n && (await this.#confirm(pending));
      if (refusal) {
        // The same authorisation will do once the wallet has the money.
        const isWanted = this.saved.authorized === consent.deposit && !hasExpired(pending);
        if (isWanted && refusal.code === "insufficient_credit") throw refusal;
        await this.#store.setAside(this.saved, this.channel);
        return false;
      }
      const stated = await this.#takeStock();
      if (stated) {
        // The earlier receipts are gone, but the ARI's word counts only as far as it could claim anyway.
        this.#inherited = least(stated.charged + stated.held, ceiling) * UNIT;
        return true;
      }
      // A deposit or a refund may still be on its way. This is answered once neither is.
      await this.#pay(await this.#signer.refund(0n));
      return false;
    } catch (thrown) {
      if (toAriError(thrown).code !== "unauthorized") throw await this.giveUp(thrown);
      // The ARI never got the deposit, or has lost its ledger. Only the chain could tell which.
      await this.#store.setAside(this.saved, this.channel);
      return false;
    }
  }

  /**
   * Learns the balance, by presenting no more than the ceiling that is on record already. Gives
   * nothing if the channel has no money to spend.
   */
  async #takeStock(): Promise<ChannelState | undefined> {
    const { ceiling, authorized } = this.saved;
    const present = (amount: bigint) => this.sign(amount).catch(balanceExceeded);
    const signed = least(ceiling, authorized);
    const first = await present(signed);
    // A top-up that has not arrived leaves the ceiling above the balance, and so does a withdrawal.
    const stated = typeof first === "bigint" ? await present(least(first, signed)) : first;
    if (typeof stated === "bigint") return undefined;
    this.#balance = least(stated.balance, authorized);
    const drained = this.#balance < signed && this.#balance <= stated.charged && !stated.held;
    return this.#balance === 0n || drained ? undefined : stated;
  }

  /** Deposits enough for a voucher of `ceiling`. */
  async #deposit(ceiling: bigint): Promise<void> {
    const { consent } = this.#parts;
    const short = ceiling - this.#balance;
    const amount = least(most(consent.deposit, short), consent.limit - this.saved.authorized);
    if (amount < most(short, BigInt(this.saved.terms.extra.minDeposit))) {
      const lack = `the deposit is ${money(short)} short of this call's hold`;
      throw new AriError("insufficient_credit", `${lack}, and escrow.limit allows no more`);
    }
    const pending = await this.#signer.deposit(ceiling, this.#balance, amount);
    // An ARI that says that a deposit failed could make it all the same, so each counts once signed.
    const authorized = this.saved.authorized + amount;
    const signed = { pending, authorized, ceiling: most(this.saved.ceiling, ceiling) };
    // One that cannot be stored never leaves, and so does not count.
    await this.#store.write({ ...this.saved, ...signed });
    Object.assign(this.saved, signed);
    const refusal = await this.#confirm(pending);
    if (refusal) throw refusal;
    this.#accepted = ceiling;
  }

  /**
   * Presents the pending deposit, and gives the refusal if there is one. It stays pending if this
   * throws, and so does a first deposit that is refused.
   */
  async #confirm(payment: string): Promise<Refusal | undefined> {
    let refusal: Refusal | undefined;
    try {
      const stated = await this.#pay(payment);
      this.#balance = least(stated.balance, this.saved.authorized);
    } catch (thrown) {
      if (!(thrown instanceof Refusal)) throw thrown;
      if (this.saved.ceiling === 0n) return thrown;
      refusal = thrown;
    }
    this.saved.pending = undefined;
    // If it stays in storage, the next agent just gets the same answer.
    await this.#store.write(this.saved).catch(() => {});
    return refusal;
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
