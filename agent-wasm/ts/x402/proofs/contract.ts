// What is signed for escrow/contracts/ProofEscrow.sol (EIP-712).

import type { Hex } from "../../api/payments.js";

/** The contract has this address on every chain, and the address follows from its code. */
export const PROOF_ESCROW: Hex = "0x854039347b66b1D4140a866bAC3ea1c8340DB5F8";

/** The most holds that it takes in a voucher. */
export const MAX_HOLDS = 64;

/** The members of a struct, from their declarations. */
export function members(...declarations: string[]): { type: string; name: string }[] {
  return declarations.map((declaration) => {
    const [type = "", name = ""] = declaration.split(" ");
    return { type, name };
  });
}

const TYPES = {
  ChannelConfig: members(
    ...["payer", "payerAuthorizer", "receiver", "receiverAuthorizer", "token"].map(
      (name) => `address ${name}`,
    ),
    "uint40 withdrawDelay",
    "bytes32 salt",
  ),
  Hold: members("bytes32 call", "uint128 amount"),
  Voucher: members("bytes32 channelId", "uint128 charged", "Hold[] holds"),
  Statement: members(
    "bytes32 channelId",
    "bytes32 call",
    "bytes32 verifyingKey",
    "uint256[] ciphertext",
    "uint256[] tariff",
  ),
};

export function chainId(network: string): number {
  return Number(network.split(":")[1]);
}

/** One of the contract's messages, on a network such as `eip155:8453`. */
export function typedData(
  network: string,
  primaryType: keyof typeof TYPES,
  message: Record<string, unknown>,
) {
  const name = "TrustedARI Proof Escrow";
  const domain = { name, version: "1", chainId: chainId(network), verifyingContract: PROOF_ESCROW };
  return { domain, types: TYPES as Record<string, unknown>, primaryType, message };
}
