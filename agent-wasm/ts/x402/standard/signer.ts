// Everything that is signed for the standard escrow, by way of the official x402 client.

import type { PaymentChannel, Wallet } from "../../api/payments.js";
import type { Peers } from "../peers.js";
import { type Identity, type Signer, unsigned } from "../signer.js";

export class StandardSigner implements Signer {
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

  voucher(ceiling: bigint): Promise<string> {
    return this.#sign(this.#scheme(ceiling, ceiling));
  }

  deposit(ceiling: bigint, balance: bigint, amount: bigint): Promise<string> {
    return this.#sign(this.#scheme(ceiling, balance, amount));
  }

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
    const { payload } = await scheme.createPaymentPayload(2, accepted).catch(unsigned);
    const payment = { x402Version: 2, accepted, payload: { ...payload, ...more } };
    return this.#peers.encodePaymentSignatureHeader(payment);
  }
}
