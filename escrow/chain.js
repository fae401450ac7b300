// anvil on loopback, with the escrow at the standard's addresses and a token of play money.
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { BATCH_SETTLEMENT_ADDRESS, ERC3009_DEPOSIT_COLLECTOR_ADDRESS } from "@x402/evm";
import { createTestClient, http, parseEther, parseUnits, publicActions, walletActions } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { foundry } from "viem/chains";
import { scratch, start } from "../rigs/process.js";
import { compile } from "./compile.js";
import { deploy } from "./deploy.js";

export const NETWORK = `eip155:${foundry.id}`;
export const ESCROW = BATCH_SETTLEMENT_ADDRESS;
export const TOKEN = "0x0000000000000000000000000000000000003009";
export const MULTICALL = "0xcA11bde05977b3631167028862bE2a173976CA11";

/** Starts a chain that mines each transaction at once. */
export async function startChain() {
  const { Escrow, Collector, Multicall, ProofEscrow, Token } = compile();
  const anvil = createRequire(import.meta.url).resolve("@foundry-rs/anvil/bin.mjs");
  const args = [anvil, "--host", "127.0.0.1", "--port", "0", "--accounts", "0"];
  const { match, stop } = await start(process.execPath, args, { ready: /Listening on (\S+)/ });
  const url = `http://${match[1]}`;

  /** A viem client with every kind of action, which sends as `account`. */
  const clientOf = (account) =>
    createTestClient({
      mode: "anvil",
      chain: foundry,
      transport: http(url),
      pollingInterval: 25,
      cacheTime: 0,
      account,
    })
      .extend(publicActions)
      .extend(walletActions);

  const client = clientOf(undefined);
  const giveGas = (address) => client.setBalance({ address, value: parseEther("1") });
  /** An account for one transaction, so that transactions made at once share no nonce. */
  async function stranger() {
    const account = privateKeyToAccount(generatePrivateKey());
    await giveGas(account.address);
    return account;
  }
  await client.setCode({ address: ESCROW, bytecode: Escrow.code });
  await client.setCode({ address: ERC3009_DEPOSIT_COLLECTOR_ADDRESS, bytecode: Collector.code });
  await client.setCode({ address: MULTICALL, bytecode: Multicall.code });
  await client.setCode({ address: TOKEN, bytecode: Token.code });

  const contract = (address, abi) => ({
    read: (functionName, ...args) => client.readContract({ address, abi, functionName, args }),
    async write(account, functionName, ...args) {
      const hash = await clientOf(account).writeContract({ address, abi, functionName, args });
      return client.waitForTransactionReceipt({ hash });
    },
    events: (eventName, args) =>
      client.getContractEvents({ address, abi, eventName, args, fromBlock: 0n }),
  });
  const token = contract(TOKEN, Token.abi);

  return {
    url,
    client,
    clientOf,
    giveGas,
    stranger,
    token,
    escrow: contract(ESCROW, Escrow.abi),

    /** Deploys the escrow that checks proofs, as anyone would on a real chain. */
    async proofEscrow() {
      const address = await deploy(clientOf(await stranger()));
      return { address, ...contract(address, ProofEscrow.abi) };
    },

    /** Lets this many seconds pass. */
    async wait(seconds) {
      await client.increaseTime({ seconds });
      await client.mine({ blocks: 1 });
    },
    balanceOf: (address) => token.read("balanceOf", address),

    /** A new wallet that holds these dollars, and no ether. */
    async wallet(dollars) {
      const wallet = privateKeyToAccount(generatePrivateKey());
      await token.write(await stranger(), "mint", wallet.address, parseUnits(dollars, 6));
      return wallet;
    },

    /** A new operator: its signing account, the address that it is paid at, and `[x402]` for it. */
    async operator() {
      const [key, keyFile] = [generatePrivateKey(), join(scratch(), "key")];
      const account = privateKeyToAccount(key);
      const payTo = privateKeyToAccount(generatePrivateKey()).address;
      writeFileSync(keyFile, key, { mode: 0o600 });
      await giveGas(account.address);
      const usual = { network: NETWORK, rpc: url, token: TOKEN, pay_to: payTo, key_file: keyFile };
      // No block follows a transaction's own here.
      const local = { confirmations: 1, poll: 1 };
      const line = ([name, value]) => `${name} = ${JSON.stringify(value)}`;
      const table = (more) =>
        ["[x402]", ...Object.entries({ ...usual, ...local, ...more }).map(line)].join("\n");
      return { account, payTo, keyFile, table };
    },

    stop: () => stop("SIGTERM"),
  };
}

/** Prints what each of the named `holders` has, and gives that. */
export async function showBalances(chain, when, holders) {
  const read = async ([name, address]) => [name, await chain.balanceOf(address)];
  const balances = await Promise.all(Object.entries(holders).map(read));
  const show = ([name, units]) => `${name} ${(Number(units) / 1e6).toFixed(6).padStart(9)}`;
  console.log(`${when.padEnd(18)} ${balances.map(show).join("  ")}`);
  return Object.fromEntries(balances);
}
