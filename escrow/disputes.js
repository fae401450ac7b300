// An ARI with the escrow that checks proofs, a payer, and an operator that claims more than its due.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { connect } from "trusted-ari";
import { keccak256, parseUnits, toHex } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { built, eventually, root, run, scratch } from "../rigs/process.js";
import { startAri } from "../rigs/stack.js";
import { NETWORK, TOKEN } from "./chain.js";

/** The operator's set-up. Gives the key's file, and the circuit that is written beside it. */
export async function makeProvingKey(...options) {
  const file = join(scratch(), "proving.key");
  await run(built("ari-dispute"), ["setup", file, ...options]);
  return { file, circuit: JSON.parse(readFileSync(`${file}.json`, "utf8")) };
}

/** Runs `trusted-ari dispute`. With `progress`, its bar is drawn on this terminal. */
export function dispute(args, env = {}, { progress = false } = {}) {
  const command = join(root, "agent-wasm/dist/cli/main.js");
  const all = [command, "dispute", ...args, "--prover", built("ari-dispute")];
  const stdio = ["ignore", "pipe", progress ? "inherit" : "pipe"];
  const child = spawn(process.execPath, all, { stdio, env: { ...process.env, ...env } });
  const streams = [child.stdout, child.stderr].map((stream) => (stream ? text(stream) : ""));
  const ended = Promise.all([once(child, "close"), ...streams]);
  return ended.then(([[status], stdout, stderr]) => ({ status, stdout, stderr }));
}

/** Starts an ARI that offers both escrows. */
export async function startProofAri(chain, provider, provingKey, { x402, toml = "", revise } = {}) {
  const escrow = await chain.proofEscrow();
  const [operator, second] = [await chain.operator(), await chain.operator()];
  const proofs = `[x402.proofs]\ncircuit = '${provingKey.file}.json'\nkey_file = '${second.keyFile}'`;
  const ari = await startAri(provider, [toml, operator.table(x402), proofs].join("\n"), revise);

  /** A wallet with ten dollars and some gas, and a file for its records. */
  async function payer() {
    const key = generatePrivateKey();
    const [wallet, file] = [privateKeyToAccount(key), join(scratch(), "calls.jsonl")];
    await chain.token.write(await chain.stranger(), "mint", wallet.address, 10_000_000n);
    await chain.giveGas(wallet.address);
    const records = [];
    const keep = (record) => {
      records.push(record);
      appendFileSync(file, `${JSON.stringify(record)}\n`);
    };
    const local = { network: NETWORK, token: TOKEN, proofs: { circuit: provingKey.circuit, keep } };
    const options = { url: ari.url, wallet, extraRoots: [provider.caPem] };
    const env = { ARI_CHAIN_URL: chain.url, WALLET_KEY: key };
    return {
      wallet,
      records,
      file,
      env,
      /** A call's record is kept just after its receipt has come. */
      recorded: (count) => eventually(() => records.length >= count, `${count} records`),
      connect: (more = {}) =>
        connect({ ...options, ...more, escrow: { ...local, ...more.escrow } }),
      dispute: (how) => dispute([file, "--proving-key", provingKey.file], env, how),
    };
  }

  /** Closes a channel for the whole of a voucher, as an ARI that cheats would. */
  async function claimAll({ channelConfig, voucher }) {
    const [total, signed] = [BigInt(voucher.maxClaimableAmount), forContract(voucher)];
    await escrow.write(second.account, "close", channelConfig, signed, total);
    return total;
  }
  return { ...ari, escrow, payTo: operator.payTo, account: second.account, payer, claimAll };
}

/** A voucher of a payment, as the contract takes it. */
export function forContract({ debt, signature }) {
  const nanos = (dollars) => parseUnits(dollars, 9);
  const hold = ([call, amount]) => ({ call: keccak256(toHex(call)), amount: nanos(amount) });
  return { charged: nanos(debt.charged), holds: debt.holds.map(hold), signature };
}

/** Runs `work`, and gives every payment that an ARI has got meanwhile. */
export async function recordPayments(work) {
  const [{ fetch }, payments] = [globalThis, []];
  globalThis.fetch = (url, init) => {
    const payment = init?.headers?.["payment-signature"];
    if (payment) payments.push(JSON.parse(atob(payment)).payload);
    return fetch(url, init);
  };
  try {
    await work();
  } finally {
    globalThis.fetch = fetch;
  }
  return payments;
}
