// Everything that is signed for the escrow that checks proofs.

import type { PaymentChannel, Wallet } from "../../api/payments.js";
import { nanos, units } from "../amounts.js";
import type { ProofPeers } from "../peers.js";
import type { Debt, Saved } from "../saved.js";
import { type Signer, unsigned } from "../signer.js";
import { chainId, members, PROOF_ESCROW, typedData } from "./contract.js";

/** How far the chain's clock may be behind this one, in seconds. */
const SKEW = 600;

const RECEIVE = members(
  "address from",
  "address to",
  "uint256 value",
  "uint256 validAfter",
  "uint256 validBefore",
  "bytes32 nonce",
);

/** A channel's debt, which starts as nothing. */
export function debtOf(saved: Saved): Debt {
  saved.debt ??= { charged: "0", holds: [] };
  return saved.debt;
}

/** The most that a debt can come to, in nanodollars. */
export function ceilingOf({ charged, holds }: Debt): bigint {
  return holds.reduce((sum, { amount }) => sum + nanos(amount), nanos(charged));
}

/** Each voucher states the channel's debt as it then is, whatever ceiling it is asked for. */
export class ProofSigner implements Signer {
  readonly channel: PaymentChannel;
  readonly #peers: ProofPeers;
  readonly #wallet: Wallet;
  readonly #saved: Saved;
  readonly #voucherSigner: Wallet;

  constructor(peers: ProofPeers, wallet: Wallet, saved: Saved) {
    this.#peers = peers;
    this.#wallet = wallet;
    this.#saved = saved;
    this.#voucherSigner = peers.privateKeyToAccount(saved.voucherKey);
    const { network, payTo, asset, extra } = saved.terms;
    const config = {
      payer: wallet.address,
      payerAuthorizer: this.#voucherSigner.address,
      receiver: payTo,
      receiverAuthorizer: extra.receiverAuthorizer,
      token: asset,
      withdrawDelay: extra.withdrawDelay,
      salt: saved.salt,
    };
    const id = peers.hashTypedData(typedData(network, "ChannelConfig", config) as never);
    this.channel = { id, network, contract: PROOF_ESCROW, config };
  }

  voucher(): Promise<string> {
    return this.#payment({ type: "voucher" });
  }

  refund(): Promise<string> {
    return this.#payment({ type: "refund" });
  }

  async deposit(_ceiling: bigint, _balance: bigint, amount: bigint): Promise<string> {
    const { encodeAbiParameters, generatePrivateKey, keccak256 } = this.#peers;
    const { network, asset, extra, maxTimeoutSeconds } = this.#saved.terms;
    const [salt, now] = [generatePrivateKey(), Math.floor(Date.now() / 1000)];
    const [validAfter, validBefore] = [BigInt(now - SKEW), BigInt(now + maxTimeoutSeconds)];
    const pair = members("bytes32 channel", "bytes32 salt");
    const nonce = keccak256(encodeAbiParameters(pair, [this.channel.id, salt]));
    const { name, version } = extra;
    const from = this.#wallet.address;
    const signing = this.#wallet.signTypedData({
      domain: { name, version, chainId: chainId(network), verifyingContract: asset },
      types: { ReceiveWithAuthorization: RECEIVE },
      primaryType: "ReceiveWithAuthorization",
      message: { from, to: PROOF_ESCROW, value: amount, validAfter, validBefore, nonce },
    });
    const erc3009Authorization = {
      validAfter: String(validAfter),
      validBefore: String(validBefore),
      salt,
      signature: await signing.catch(unsigned),
    };
    const deposit = { amount: String(amount), authorization: { erc3009Authorization } };
    return this.#payment({ type: "deposit", deposit });
  }

  async #payment(kind: object): Promise<string> {
    const { encodePaymentSignatureHeader, keccak256, toHex } = this.#peers;
    const { id: channelId, network, config: channelConfig } = this.channel;
    // A copy, since calls go on ending while this waits for the signature.
    const debt = structuredClone(debtOf(this.#saved));
    const holds = debt.holds.map(({ call, amount }) => ({
      call: keccak256(toHex(call)),
      amount: nanos(amount),
    }));
    const message = { channelId, charged: nanos(debt.charged), holds };
    const voucher = {
      channelId,
      maxClaimableAmount: String(units(ceilingOf(debt))),
      debt: { charged: debt.charged, holds: debt.holds.map(({ call, amount }) => [call, amount]) },
      signature: await this.#voucherSigner.signTypedData(typedData(network, "Voucher", message)),
    };
    const accepted = { ...this.#saved.terms, amount: "0" };
    const payload = { ...kind, channelConfig, voucher };
    return encodePaymentSignatureHeader({ x402Version: 2, accepted, payload });
  }
}
