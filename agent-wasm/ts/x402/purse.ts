// Pays for an agent's calls from an x402 payment channel.
//
// The ARI can claim whatever the agent has signed, so the agent signs for no more than the charges
// of the receipts that it has checked, plus the holds of the calls that are in flight.
import { Queue } from "../async.js";
import { AriError, toAriError } from "../errors.js";
import type { Final } from "../late.js";
import type { Settings } from "../options.js";
import type { ConnectOptions, Dollars } from "../types.js";
import { least, money, most, nanos, UNIT, units } from "./amounts.js";
import type { Peers } from "./peers.js";
import { PaymentRoute } from "./route.js";
import { type Saved, Slot } from "./saved.js";
import { Signer } from "./signer.js";
import { type Consent, checkTerms, readConsent, readRequirement } from "./terms.js";
import type { PaymentChannel, Wallet } from "./types.js";

/** One call's hold, which the voucher covers until the call has ended. In nanodollars. */
export interface Cover {
  readonly hold: bigint;
}

/** How long an ARI may keep the hold of a call whose connection broke before it was sent. */
const LINGER_MS = 120_000;

/** An ARI that answers so has placed no hold. */
const DECLINED = ["insufficient_credit", "forbidden", "rate_limited", "unauthorized"];

interface Parts {
  consent: Consent;
  route: PaymentRoute;
  slot: Slot;
  peers: Peers;
  wallet: Wallet;
  options: ConnectOptions;
}

export class Purse {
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

  /** Takes up the channel that an earlier agent left in storage, or deposits into a new one. */
  static async open(
    peers: Peers,
    wallet: Wallet,
    options: ConnectOptions,
    settings: Settings,
  ): Promise<Purse> {
    const consent = readConsent(options.escrow);
    const route = new PaymentRoute(settings.url, settings.timeoutMs);
    const slot = new Slot(options.storage ?? new Map(), route.url, wallet.address);
    const parts = { consent, route, slot, peers, wallet, options };

    const saved = await slot.read();
    if (saved) {
      checkTerms(saved.terms, consent, peers.findDefaultAsset);
      const purse = new Purse(parts, saved);
      if (await purse.#resume()) return purse;
    }
    const terms = readRequirement(decode(peers, await route.requirement()));
    checkTerms(terms, consent, peers.findDefaultAsset);
    const random = peers.generatePrivateKey;
    const secrets = { salt: random(), voucherKey: random(), key: `ari_${random().slice(2)}` };
    const purse = new Purse(parts, { terms, ...secrets, authorized: 0n, ceiling: 0n });
    await purse.#deposit(0n);
    return purse;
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
  async cover(dollars: Dollars): Promise<Cover> {
    const cover = { hold: nanos(dollars) };
    const { maxHold } = this.#parts.options;
    // The core checks this too, but only after the voucher has gone.
    if (maxHold !== undefined && cover.hold > nanos(maxHold)) {
      throw new AriError("overcharged", `the call needs a hold of $${dollars}, above maxHold`);
    }
    await this.#queue.add(async () => {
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
  end(cover: Cover | undefined, standing: Final): void {
    if (cover && !this.#covers.delete(cover)) return;
    if (standing.state === "unproven") this.#spent += cover?.hold ?? 0n;
    if (standing.state === "settled") {
      const counted = cover ? 0n : nanos(String(standing.receipt.hold));
      this.#spent += most(nanos(standing.receipt.charge) - counted, 0n);
    }
    // Usage above a hold is owed before any voucher says so, and the next agent must know it.
    if (units(this.#spent) > this.#saved.ceiling) {
      this.#queue.add(() => this.#record(units(this.#spent))).catch(() => {});
    }
  }

  /** Pays what is owed, and has the rest sent back unless the channel is to be kept. */
  close(): Promise<void> {
    const { consent, route, slot, options } = this.#parts;
    return this.#queue.add(async () => {
      const owed = least(units(this.#spent), this.#balance);
      // A call that is not proven yet costs its hold, unless the next agent proves it with this key.
      if (!consent.refundOnClose || (options.storage && this.#covers.size > 0)) {
        return owed > this.#accepted ? this.#sign(owed) : undefined;
      }
      try {
        await route.pay(await this.#signer.refund(owed), this.key);
      } catch (cause) {
        const message = `${toAriError(cause).message}; withdraw(client, agent.channel) needs no ARI`;
        throw new AriError("refund_failed", `the deposit is still in escrow: ${message}`, {
          cause,
        });
      }
      await slot.clear();
    });
  }

  /** Asks where a stored channel stands, and returns whether it can still be used. */
  async #resume(): Promise<boolean> {
    const { ceiling, authorized } = this.#saved;
    try {
      const signed = least(ceiling, authorized);
      const stated = await this.#parts.route.pay(await this.#signer.voucher(signed), this.key);
      this.#balance = least(stated.balance, authorized);
      this.#accepted = signed;
      // The earlier receipts are gone, but the ARI's word counts only as far as it could claim anyway.
      this.#spent = least(stated.charged + stated.held, ceiling) * UNIT;
      return this.#balance > 0n;
    } catch (thrown) {
      if (["unauthorized", "insufficient_credit"].includes(toAriError(thrown).code)) return false;
      throw thrown;
    }
  }

  async #raise(hold: bigint): Promise<void> {
    const sum = (all: Cover[]) => all.reduce((total, cover) => total + cover.hold, 0n);
    const needed = this.#spent + sum([...this.#covers]) + hold;
    if (units(needed) > this.#balance) await this.#deposit(units(needed));
    this.#lingering = this.#lingering.filter(({ until }) => until > Date.now());
    const ceiling = least(units(needed + sum(this.#lingering)), this.#balance);
    if (ceiling > this.#accepted) await this.#sign(ceiling);
  }

  async #sign(ceiling: bigint): Promise<void> {
    await this.#record(ceiling);
    await this.#parts.route.pay(await this.#signer.voucher(ceiling), this.key);
    this.#accepted = ceiling;
  }

  /** Deposits enough for a voucher of `ceiling`. */
  async #deposit(ceiling: bigint): Promise<void> {
    const { consent, route } = this.#parts;
    const short = ceiling - this.#balance;
    const amount = least(most(consent.deposit, short), consent.limit - this.#saved.authorized);
    if (amount < most(short, BigInt(this.#saved.terms.extra.minDeposit))) {
      const lack = `the deposit is ${money(short)} short of this call's hold`;
      throw new AriError("insufficient_credit", `${lack}, and escrow.limit allows no more`);
    }
    const payment = await this.#signer.deposit(ceiling, this.#balance, amount);
    // An ARI that says that a deposit failed could make it all the same, so each counts once signed.
    this.#saved.authorized += amount;
    await this.#record(ceiling);
    const stated = await route.pay(payment, this.key);
    this.#balance = least(stated.balance, this.#saved.authorized);
    this.#accepted = ceiling;
  }

  /** Stores the channel before a signature leaves. */
  #record(ceiling: bigint): Promise<void> {
    this.#saved.ceiling = most(this.#saved.ceiling, ceiling);
    return this.#parts.slot.write(this.#saved);
  }
}

function decode(peers: Peers, header: string): unknown {
  try {
    return peers.decodePaymentRequiredHeader(header);
  } catch {
    return undefined;
  }
}
