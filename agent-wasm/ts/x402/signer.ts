// Everything that is signed, by way of the official x402 client.
import { AriError } from "../api/errors.js";
import type { Hex, PaymentChannel, Wallet } from "../api/payments.js";
import type { Peers } from "./peers.js";
import type { Requirement } from "./terms.js";

/** The secrets and terms that make one channel. */
export interface Identity {
  terms: Requirement;
  salt: Hex;
  /** Signs vouchers, so that the wallet is asked only for deposits. */
  voucherKey: Hex;
}

/** Makes the `PAYMENT-SIGNATURE` headers of one channel. Amounts are the token's units. */
export class Signer {
  readonly channel: PaymentChannel;
  readonly #peers: Peers;
  readonly #wallet: Wallet;
  readonly #identity: Identity;
  readonly #voucherSigner: Wallet;

  constructor(peers: Peers, wallet: Wallet, identity: Identity) {
    this.#peers = peers;
    this.#wallet = wallet;
    this.#identity = identity;
    this.#voucherSigner = peers.privateKeyToAccount(identity.voucherKey);
    const { network } = identity.terms;
    const config = this.#scheme(0n, 0n).buildChannelConfig(this.#accepted);
    this.channel = { id: peers.computeChannelId(config, network), network, config };
  }

  /** Lets the ARI claim up to `ceiling` in all. */
  voucher(ceiling: bigint): Promise<string> {
    return this.#sign(this.#scheme(ceiling, ceiling));
  }

  /** Adds `amount` to a channel that holds `balance`, with a voucher that needs it. */
  deposit(ceiling: bigint, balance: bigint, amount: bigint): Promise<string> {
    return this.#sign(this.#scheme(ceiling, balance, amount));
  }

  /** Asks for all that is not owed, with a last voucher. */
  refund(ceiling: bigint): Promise<string> {
    return this.#sign(this.#scheme(ceiling, ceiling), { type: "refund" });
  }

  /**
   * The official client signs for the charges that it has on record plus the requirement's amount,
   * one request at a time. Calls overlap here, so the whole ceiling goes on record, and the amount
   * is zero.
   */
  get #accepted() {
    return { ...this.#identity.terms, amount: "0" };
  }

  #scheme(ceiling: bigint, balance: bigint, deposit?: bigint) {
    const record = { chargedCumulativeAmount: String(ceiling), balance: String(balance) };
    return new this.#peers.BatchSettlementEvmScheme(this.#wallet, {
      salt: this.#identity.salt,
      voucherSigner: this.#voucherSigner,
      storage: { get: async () => record, set: async () => {}, delete: async () => {} },
      depositStrategy: () => deposit ?? false,
    });
  }

  async #sign(scheme: InstanceType<Peers["BatchSettlementEvmScheme"]>, more = {}): Promise<string> {
    const accepted = this.#accepted;
    const { payload } = await scheme.createPaymentPayload(2, accepted).catch((cause) => {
      const reason = cause?.shortMessage ?? cause?.message ?? cause;
      throw new AriError("payment_refused", `the wallet did not sign: ${reason}`, { cause });
    });
    const payment = { x402Version: 2, accepted, payload: { ...payload, ...more } };
    return this.#peers.encodePaymentSignatureHeader(payment);
  }
}

/** Whether the authorisation in a payment from `Signer.deposit` can no longer be used. */
export function hasExpired(payment: string): boolean {
  const { authorization } = JSON.parse(atob(payment)).payload.deposit;
  return Number(authorization.erc3009Authorization.validBefore) * 1000 <= Date.now();
}
