// From `connect`'s options to the payer of the escrow that they choose.

import type { Wallet } from "../api/payments.js";
import type { ConnectOptions } from "../api/types.js";
import type { Settings } from "../core/types.js";
import type { Payer } from "./payer.js";
import type { Peers } from "./peers.js";
import { ProofPayer } from "./proofs/payer.js";
import type { StartReader } from "./proofs/statements.js";
import { type Get, PaymentRoute } from "./route.js";
import { StandardPayer } from "./standard/payer.js";
import { readConsent } from "./terms.js";

/** What paying needs of the runtime. */
interface Host {
  peers(): Promise<Peers>;
  get?: Get;
  prover?: StartReader;
}

export async function openPayer(
  host: Host,
  wallet: Wallet,
  options: ConnectOptions,
  settings: Settings,
): Promise<Payer> {
  const peers = await host.peers();
  const consent = readConsent(options.escrow);
  const route = new PaymentRoute(settings.url, settings.timeoutMs, host.get);
  const parts = { consent, route, peers, wallet, options };
  const proofs = options.escrow?.proofs;
  return proofs ? ProofPayer.open(parts, proofs, host.prover) : StandardPayer.open(parts);
}
