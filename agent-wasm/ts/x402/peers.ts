// The official x402 client and viem, which are optional peers of this package.
import { AriError } from "../api/errors.js";

/** The parts of the peers that are used. */
export type Peers = Awaited<ReturnType<typeof loadPeers>>;

export async function loadPeers() {
  // Bundlers let a missing package pass only where its import is awaited inside a `try`.
  try {
    const { decodePaymentRequiredHeader, encodePaymentSignatureHeader } = await import(
      "@x402/core/http"
    );
    const { findDefaultAsset } = await import("@x402/evm");
    const { BatchSettlementEvmScheme, computeChannelId } = await import(
      "@x402/evm/batch-settlement/client"
    );
    const { generatePrivateKey, privateKeyToAccount } = await import("viem/accounts");
    return {
      BatchSettlementEvmScheme,
      computeChannelId,
      decodePaymentRequiredHeader,
      encodePaymentSignatureHeader,
      findDefaultAsset,
      generatePrivateKey,
      loadTypedData,
      privateKeyToAccount,
    };
  } catch (cause) {
    throw missing(cause);
  }
}

/** What the escrow that checks proofs needs besides. */
export type ProofPeers = Peers & Awaited<ReturnType<typeof loadTypedData>>;

async function loadTypedData() {
  try {
    const { encodeAbiParameters, hashTypedData, keccak256, recoverTypedDataAddress, toHex } =
      await import("viem/utils");
    return { encodeAbiParameters, hashTypedData, keccak256, recoverTypedDataAddress, toHex };
  } catch (cause) {
    throw missing(cause);
  }
}

function missing(cause: unknown): AriError {
  const message = "paying with a wallet needs more packages: npm install @x402/core @x402/evm viem";
  return new AriError("unsupported", message, { cause });
}
