// A channel as it is kept between agents, so that one that crashes does not strand its deposit.
import { AriError } from "../api/errors.js";
import type { Dollars, PaymentChannel } from "../api/payments.js";
import type { TicketStorage } from "../api/types.js";
import type { Identity } from "./signer.js";
import type { Scheme } from "./terms.js";

/** What lasts of a channel. Amounts are the token's units. */
export interface Saved extends Identity {
  /** The key that its calls are made with. */
  key: string;
  /** The sum of the deposits that the wallet has signed, whatever became of them. */
  authorized: bigint;
  /** The most that the ARI can justly have charged: the highest voucher, or what was proven. */
  ceiling: bigint;
  /** The payment of a deposit whose outcome is not known, to be presented again. */
  pending?: string;
  /** What its voucher says, if the escrow checks proofs. */
  debt?: Debt;
}

/** The charges that the agent has checked, and the calls that are not among those. */
export interface Debt {
  charged: Dollars;
  holds: NamedHold[];
}

/** A call that the voucher names, until the ARI has given its statement. */
export interface NamedHold {
  call: string;
  amount: Dollars;
  /** What it cost, once the agent knows. */
  cost?: Dollars;
  /** The time until which the ARI may still have it open. */
  openUntil?: number;
  /** Set if it has no proven usage, and so costs whatever the ARI forfeits of it. */
  unproven?: true;
}

const FORMAT = 1;

/** The place of one wallet's channel at one ARI. */
export class ChannelStore {
  readonly #storage: TicketStorage;
  readonly #name: string;

  constructor(storage: TicketStorage, scheme: Scheme, url: string, payer: string) {
    this.#storage = storage;
    const kind = scheme === "batch-settlement" ? "x402" : "x402-proofs";
    this.#name = `trusted-ari.${kind}.${payer.toLowerCase()}.${url.replace(/[^\w.-]+/g, "_")}`;
  }

  read(): Promise<Saved | undefined> {
    return this.#guarded("read", async () => {
      const text = await this.#storage.get(this.#name);
      if (!text) return undefined;
      const { format, authorized, ceiling, ...rest } = JSON.parse(text);
      if (format !== FORMAT) throw new Error(`it has format ${format}; upgrade trusted-ari`);
      return { ...rest, authorized: BigInt(authorized), ceiling: BigInt(ceiling) };
    });
  }

  async write(saved: Saved): Promise<void> {
    await this.#guarded("write", () => this.#storage.set(this.#name, encode(saved)));
  }

  /** Copies a channel that may hold money to a name of its own, with what `withdraw` needs. */
  async setAside(saved: Saved, channel: PaymentChannel): Promise<void> {
    const text = encode(saved, { channel });
    await this.#guarded("copy", () => this.#storage.set(`${this.#name}.${channel.id}`, text));
  }

  async clear(): Promise<void> {
    await this.#guarded("delete", () => this.#storage.delete(this.#name));
  }

  async #guarded<T>(verb: string, access: () => T | Promise<T>): Promise<T> {
    try {
      return await access();
    } catch (cause) {
      // A parser's message would quote the secrets.
      const reason = cause instanceof SyntaxError ? "it is malformed" : cause;
      throw new AriError("storage_failed", `cannot ${verb} ${this.#name}: ${reason}`);
    }
  }
}

function encode(saved: Saved, more = {}): string {
  const amounts = { authorized: String(saved.authorized), ceiling: String(saved.ceiling) };
  return JSON.stringify({ format: FORMAT, ...saved, ...amounts, ...more });
}
