// Runs `ari-dispute`. Groth16 would take minutes and a gigabyte in WASM, so the prover is native.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import type { DisputeRecord, Hex } from "../../api/payments.js";
import { say } from "../terminal.js";

/** A proof as the contract takes it. */
export interface Proof {
  verifyingKey: Hex[];
  points: Hex[];
  usage: Hex[];
}

/** Proves each record that one of the keys is for. A key that fails holds up no other. */
export async function proveAll(program: string, provingKeys: string[], records: DisputeRecord[]) {
  const proven = new Map<DisputeRecord, Proof>();
  for (const provingKey of provingKeys) {
    const left = records.filter((record) => !proven.has(record));
    if (left.length === 0) break;
    try {
      const { proofs } = await runProver(program, provingKey, left);
      for (const [index, record] of left.entries()) {
        if (proofs[index]) proven.set(record, proofs[index]);
      }
    } catch (error) {
      say((error as Error).message);
    }
  }
  return proven;
}

/** Checks a proving key, and proves the records that are for it. The progress bar is the prover's. */
export async function runProver(
  program: string,
  provingKey: string,
  records: DisputeRecord[],
): Promise<{ circuit: unknown; proofs: (Proof | null)[] }> {
  const child = spawn(program, ["prove", "--", provingKey], { stdio: ["pipe", "pipe", "inherit"] });
  const calls = records.map(({ statement, key }) => ({ ...statement, key }));
  // TLS keys go by a pipe, since others can read a command line.
  child.stdin.on("error", () => {});
  child.stdin.end(JSON.stringify(calls));
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, "close")]).catch(
    (error) => {
      const hint = "`make build` makes it, as target/release/ari-dispute; name it with --prover";
      throw new Error(`cannot run ${program} (${error.code}): ${hint}`);
    },
  );
  if (status !== 0) throw new Error(`${program} made no proof`);
  const { circuit, verifyingKey, proofs } = JSON.parse(output);
  return { circuit, proofs: proofs.map((proof?: Proof) => proof && { ...proof, verifyingKey }) };
}
