// What the caller agrees to, and whether an ARI's payment requirement lies within it.
import { AriError } from "../api/errors.js";
import type { EscrowOptions, Hex } from "../api/payments.js";
import { money, nanos, UNIT } from "./amounts.js";

/** x402's standard escrow, and the one that checks proofs. */
export type Scheme = "batch-settlement" | "proof-settlement";

/** The caller's options, checked. Amounts are the token's units. */
export interface Consent {
  scheme: Scheme;
  /** The hash of the only key that disputes may be proven under. */
  verifyingKey?: Hex;
  deposit: bigint;
  limit: bigint;
  network?: string;
  token?: string;
  minWithdrawDelay: number;
  maxWithdrawDelay: number;
  refundOnClose: boolean;
}

/** An x402 requirement, with only the members that were checked. */
export interface Requirement {
  scheme: Scheme;
  network: `eip155:${string}`;
  asset: Hex;
  payTo: Hex;
  maxTimeoutSeconds: number;
  extra: {
    receiverAuthorizer: Hex;
    withdrawDelay: number;
    name: string;
    version: string;
    minDeposit: string;
  };
}

/** Finds a token among the dollar tokens that x402 lists for a network. */
export type FindToken = (asset: string, network: Requirement["network"]) => unknown;

const matches = (pattern: RegExp) => (value: unknown) =>
  typeof value === "string" && pattern.test(value);
const isAddress = matches(/^0x[0-9a-f]{40}$/i);
const isNetwork = matches(/^eip155:[1-9]\d{0,14}$/);
const isText = matches(/^.{1,256}$/);
const isDollars = (value: unknown) =>
  matches(/^\d{1,7}(\.\d{1,6})?$/)(value) && nanos(String(value)) > 0n;
const isSeconds = (value: unknown) => Number.isSafeInteger(value) && Number(value) > 0;

/** Whether `value` is a whole number of units as x402 writes it. */
export const isUnits = matches(/^\d{1,38}$/);

function isProofs(value: unknown): boolean {
  const { circuit, keep, ...unknown } = Object(value);
  const isHash = matches(/^0x[0-9a-f]{64}$/)(circuit?.verifyingKey);
  return isHash && typeof keep === "function" && Object.keys(unknown).length === 0;
}

const RULES: Record<keyof EscrowOptions, [expected: string, test: (value: unknown) => boolean]> = {
  deposit: ['dollars as a string with at most six decimals, such as "1.00"', isDollars],
  limit: ['dollars as a string with at most six decimals, such as "20.00"', isDollars],
  network: ['a network such as "eip155:8453"', isNetwork],
  token: ["an address", isAddress],
  minWithdrawDelay: ["a whole number of seconds", isSeconds],
  maxWithdrawDelay: ["a whole number of seconds", isSeconds],
  refundOnClose: ["true or false", (value) => typeof value === "boolean"],
  proofs: [
    "`{ circuit, keep }`: what `trusted-ari dispute --check` prints, and a function",
    isProofs,
  ],
};

/** Checks `connect`'s `escrow` option. A misspelt limit would cost money, so none is ignored. */
export function readConsent(options: EscrowOptions = {}): Consent {
  const invalid = (message: string) => new AriError("invalid_request", message);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) throw invalid(`there is no option escrow.${name}`);
    const [expected, test] = RULES[name as keyof EscrowOptions];
    if (value !== undefined && !test(value)) throw invalid(`escrow.${name} must be ${expected}`);
  }
  const { deposit = "1", limit = deposit, network, token, proofs } = options;
  if (nanos(limit) < nanos(deposit)) throw invalid("escrow.limit is less than escrow.deposit");
  if (token && !network) throw invalid("escrow.token needs escrow.network");
  return {
    scheme: proofs ? "proof-settlement" : "batch-settlement",
    verifyingKey: proofs?.circuit.verifyingKey,
    deposit: nanos(deposit) / UNIT,
    limit: nanos(limit) / UNIT,
    network,
    token,
    minWithdrawDelay: options.minWithdrawDelay ?? (proofs ? 3 * 3600 : 0),
    maxWithdrawDelay: options.maxWithdrawDelay ?? 24 * 3600,
    refundOnClose: options.refundOnClose ?? true,
  };
}

/** Picks out the scheme's requirement. Nothing else of the ARI's reaches the wallet. */
export function readRequirement(required: unknown, { scheme, verifyingKey }: Consent): Requirement {
  const { x402Version, accepts } = (required ?? {}) as { x402Version?: unknown; accepts?: unknown };
  const offer: Partial<Requirement> | undefined = Array.isArray(accepts)
    ? accepts.find((offer) => offer?.scheme === scheme)
    : undefined;
  const { network, asset, payTo, maxTimeoutSeconds } = offer ?? {};
  const { receiverAuthorizer, withdrawDelay, name, version, minDeposit = "1" } = offer?.extra ?? {};
  const sound =
    x402Version === 2 &&
    isNetwork(network) &&
    [asset, payTo, receiverAuthorizer].every(isAddress) &&
    [maxTimeoutSeconds, withdrawDelay].every(isSeconds) &&
    [name, version].every(isText) &&
    isUnits(minDeposit);
  if (!sound) throw refusal(`it offers no ${scheme} payment of x402 version 2`);
  if (verifyingKey && Object(offer?.extra).verifyingKey !== verifyingKey) {
    throw refusal("its proving key is not the one of escrow.proofs.circuit; check its current key");
  }
  return {
    scheme,
    network,
    asset,
    payTo,
    maxTimeoutSeconds: Math.min(Number(maxTimeoutSeconds), 3600),
    extra: { receiverAuthorizer, withdrawDelay, name, version, minDeposit },
  } as Requirement;
}

/** Throws unless the caller has agreed to these terms. */
export function checkTerms(terms: Requirement, consent: Consent, findToken: FindToken): void {
  const { network, asset, extra } = terms;
  if (consent.network && consent.network !== network) {
    throw refusal(`it asks to be paid on ${network}, not ${consent.network}`);
  }
  if (consent.token && consent.token.toLowerCase() !== asset.toLowerCase()) {
    throw refusal(`it asks for the token ${asset}, not ${consent.token}`);
  }
  // Prices are dollars, so an ARI that could name any token would name a dearer one.
  if (!consent.token && !findToken(asset, network)) {
    throw refusal(
      `${asset} on ${network} is not a dollar token that x402 lists; ` +
        "to pay in it, name it in escrow.token and escrow.network",
    );
  }
  if (extra.withdrawDelay > consent.maxWithdrawDelay) {
    throw refusal(
      `its withdrawal delay of ${extra.withdrawDelay} s is above escrow.maxWithdrawDelay`,
    );
  }
  if (extra.withdrawDelay < consent.minWithdrawDelay) {
    throw refusal(`its delay of ${extra.withdrawDelay} s is below escrow.minWithdrawDelay`);
  }
  if (BigInt(extra.minDeposit) > consent.deposit) {
    throw refusal(`its least deposit is ${money(BigInt(extra.minDeposit))}; raise escrow.deposit`);
  }
}

function refusal(reason: string): AriError {
  return new AriError("payment_refused", `this ARI was not paid: ${reason}`);
}
