// `trusted-ari verify`: checks receipts, and says how far that check goes.

import { parseArgs } from "node:util";
import type { VerifiedReceipt } from "../api/types.js";
import { verifyReceipt } from "../entrypoints/node.js";
import { printable, readTextFile, say, UsageError, usageInWords } from "./terminal.js";

export const help = `Check a receipt, offline.

Usage: trusted-ari verify FILE ... [--signer KEY]

A file holds one receipt or a JSON array of them, and - is standard input. A receipt's plonky2
proof is checked too, if it has one.

  --signer KEY   The ARI's public key, in hex. Without it, a receipt signed by anyone passes

Exit status: 0 if every receipt is valid, 1 if not, 2 for a wrong command line.`;

export async function run(args: string[]): Promise<number> {
  const { values, positionals: paths } = parseArgs({
    args,
    options: { signer: { type: "string" } },
    allowPositionals: true,
  });
  const signer = values.signer?.trim().toLowerCase();
  if (paths.length === 0) throw new UsageError("name the receipt's file: trusted-ari verify FILE");
  if (signer !== undefined && !/^[0-9a-f]{64}$/.test(signer)) {
    throw new UsageError("--signer must be 64 hexadecimal digits");
  }

  let status = 0;
  const reject = (place: string, error: unknown) => {
    say(`${place}: NOT VALID: ${(error as Error).message}`);
    status = 1;
  };
  for (const path of paths) {
    const receipts = await readReceipts(path).catch((error) => reject(path, error));
    for (const [place, json] of receipts ?? []) {
      try {
        const lines = explain(await verifyReceipt(json, { signer }), signer !== undefined);
        console.log([`${place}: valid`, ...lines].map(printable).join("\n"));
      } catch (error) {
        reject(place, error);
      }
    }
  }
  return status;
}

/** Each receipt's JSON, under a name for its place. */
async function readReceipts(path: string): Promise<[string, string][]> {
  const text = await readTextFile(path);
  if (!text.trimStart().startsWith("[")) return [[path, text]];
  const receipts: unknown[] = JSON.parse(text);
  if (receipts.length === 0) throw new Error("the file holds no receipt");
  return receipts.map((receipt, index) => [`${path}[${index}]`, JSON.stringify(receipt)]);
}

function explain({ receipt, signer, proofChecked }: VerifiedReceipt, pinned: boolean): string[] {
  const established = [`The key ${signer} signed this receipt as it stands.`];
  const open = ["What was asked or answered: a receipt reveals neither."];

  if (pinned) established.push("That is the key you named.");
  else
    open.push("Whose key that is. Anyone can sign a receipt, so pass the ARI's key as --signer.");

  if (receipt.proof !== "none")
    established.push("The charge does not exceed the stated usage at the stated prices.");

  if (proofChecked) {
    established.push(
      "Its plonky2 proof holds: the attached ciphertext decrypts to the billed values.",
    );
    open.push(
      "That the ciphertext came from the provider, which signs nothing. The ARI vouches for it.",
    );
  } else if (receipt.proof === "plonky2") {
    open.push("The usage. The receipt names a plonky2 proof, but this copy lacks it.");
  } else if (receipt.proof === "none") {
    open.push("The usage. None was proven, so the call was charged its hold.");
  } else {
    open.push("The usage. No proof is attached, so the ARI's signature alone vouches for it.");
  }

  const called = [receipt.template, receipt.model, receipt.status && `status ${receipt.status}`];
  return [
    `  Call    ${receipt.id} at ${receipt.time}`,
    `          ${called.filter(Boolean).join(", ")}`,
    `  Charge  $${receipt.charge} for ${usageInWords(receipt)}`,
    ...(receipt.refunded ? [`  Refund  $${receipt.refunded}`] : []),
    "  Established",
    ...established.map((line) => `    ${line}`),
    "  Not established",
    ...open.map((line) => `    ${line}`),
  ];
}
