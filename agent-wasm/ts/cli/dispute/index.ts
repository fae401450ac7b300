// `trusted-ari dispute`: lowers what an ARI claims of a channel to what its calls cost.

import { parseArgs } from "node:util";
import { AriError } from "../../api/errors.js";
import type { DisputeRecord } from "../../api/payments.js";
import { dollars, least, money, nanos, units } from "../../x402/amounts.js";
import { printable, UsageError, variable } from "../terminal.js";
import type { Chain, Closing } from "./chain.js";
import { type Proof, proveAll, runProver } from "./prover.js";
import { byChannel, readRecords } from "./records.js";

export const help = `Prove to an escrow contract what calls cost, if the ARI claims more.

Usage: trusted-ari dispute FILE ... --proving-key KEY
       trusted-ari dispute --check KEY

A file has the records that escrow.proofs.keep was given, one JSON object on each line. For each of
their channels, this reads the chain, and disputes what the ARI claims beyond the calls' fees. Run
it at least once within each channel's withdrawDelay, until it says that the channel is empty.

  ARI_CHAIN_URL      The chain's JSON-RPC endpoint
  WALLET_KEY         The private key of the wallet that paid, in hex. It pays the gas
  --proving-key KEY  The file that the ARI's operator publishes. It is checked before each use.
                     Repeat it if the operator has changed keys
  --check KEY        Only check that file, and print the circuit for escrow.proofs
  --prover PROGRAM   The native prover. The default is ari-dispute, on the PATH

Exit status: 0 if no claim is left above what the calls cost, 1 otherwise, 2 for a wrong command line.`;

/** A hold that can be lowered, by its place in the voucher. */
interface Dispute {
  index: number;
  record: DisputeRecord;
}

type Prove = (records: DisputeRecord[]) => Promise<Map<DisputeRecord, Proof>>;

export async function run(args: string[]): Promise<number> {
  const text = { type: "string" } as const;
  const options = {
    "proving-key": { ...text, multiple: true },
    check: text,
    prover: text,
  } as const;
  const { values, positionals: paths } = parseArgs({ args, options, allowPositionals: true });
  const { prover = "ari-dispute", check, "proving-key": keys = [] } = values;
  if (check !== undefined && paths.length === 0) {
    console.log(JSON.stringify((await runProver(prover, check, [])).circuit));
    return 0;
  }
  if (paths.length === 0 || keys.length === 0 || check !== undefined) {
    throw new UsageError("expected FILE ... --proving-key KEY, or --check KEY alone");
  }
  const url = variable("ARI_CHAIN_URL", "the chain's JSON-RPC endpoint");
  const key = variable("WALLET_KEY", "the private key of the wallet that paid");
  const records = (await Promise.all(paths.map(readRecords))).flat();
  const { Chain } = await import("./chain.js").catch((cause) => {
    throw new AriError("unsupported", "a dispute needs one more package: npm install viem", {
      cause,
    });
  });
  const chain = new Chain(url, key);
  const prove: Prove = (records) => proveAll(prover, keys, records);

  let status = 0;
  for (const [id, own] of byChannel(records)) {
    const tell = (line: string) => console.log(printable(`${id}: ${line}`));
    // One channel's trouble must not let another's time run out.
    const isFair = await defend(chain, own, prove, tell).catch((error) => {
      tell(`FAILED: ${reasonOf(error)}`);
      return false;
    });
    if (!isFair) status = 1;
  }
  return status;
}

/** Takes the next step for one channel. Returns false if the ARI is left with more than its due. */
async function defend(
  chain: Chain,
  records: [DisputeRecord, ...DisputeRecord[]],
  prove: Prove,
  tell: (line: string) => void,
): Promise<boolean> {
  const [{ channel }] = records;
  const closing = await chain.closing(channel);
  if (!closing) {
    const isEmpty = (await chain.unclaimed(channel)) === 0n;
    tell(isEmpty ? "it is empty, and its records can go" : "it is open, and no hold is claimed");
    return true;
  }

  const { disputes, due, unstated } = assess(closing, records, chain);
  const claimed = least(closing.total, units(closing.ceiling));
  const verdict = `${money(claimed)}, and the records show ${money(due)}`;
  if (claimed <= due)
    tell(`the ARI claims ${money(claimed)}, which is no more than the calls cost`);
  else tell(closing.isOpen ? `the ARI claims ${verdict}` : `TOO LATE: the ARI has ${verdict}`);
  let isFair = claimed <= due;
  if (!isFair) {
    for (const amount of unstated) tell(`no record is given for a hold of $${dollars(amount)}`);
  }

  if (!isFair && closing.isOpen) {
    isFair = unstated.length === 0;
    const proofs = await prove(disputes.map(({ record }) => record).filter(({ key }) => key));
    for (const { index, record } of disputes) {
      try {
        if (record.key && !proofs.has(record)) throw new Error("no proving key could prove it");
        const gas = await chain.dispute(closing, index, record, proofs.get(record));
        tell(`call ${record.call} now costs $${record.fee} (${gas} gas)`);
      } catch (error) {
        tell(`call ${record.call} FAILED: ${reasonOf(error)}`);
        isFair = false;
      }
    }
  }

  if (!closing.isOpen && (await chain.unclaimed(channel)) > 0n) await chain.withdraw(channel);
  if ((await chain.unclaimed(channel)) === 0n) tell("it is empty, and its records can go");
  else tell(`run this again from ${closing.deadline.toISOString()} to get the rest back`);
  return isFair;
}

/** The holds that records can lower, those that have no record, and the units that the rest is worth. */
function assess(closing: Closing, records: DisputeRecord[], chain: Chain) {
  const [disputes, unstated]: [Dispute[], bigint[]] = [[], []];
  let due = closing.ceiling;
  for (const [index, { call, amount, isDisputed }] of closing.holds.entries()) {
    if (isDisputed) continue;
    const record = records.find((record) => chain.names(record, call));
    if (record) disputes.push({ index, record });
    else unstated.push(amount);
    due -= amount - least(nanos(record?.fee ?? "0"), amount);
  }
  return { disputes, unstated, due: units(due) };
}

/** viem's whole message would quote the endpoint's address, which often holds an API key. */
function reasonOf(error: unknown): string {
  const { shortMessage, message } = error as Error & { shortMessage?: string };
  return shortMessage ?? message;
}
