// Deploys the proof-checking escrow. It has no owner, so anyone may, once on each chain:
//
//   ARI_CHAIN_URL=https://… WALLET_KEY=0x… node escrow/deploy.js
import { pathToFileURL } from "node:url";
import {
  concat,
  createWalletClient,
  getContractAddress,
  http,
  publicActions,
  zeroHash,
} from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { compile } from "./compile.js";

/** The deterministic deployment proxy, which most chains have. An address then vouches for its code. */
const FACTORY = "0x4e59b44847b379578588920cA78FbF26c0B4956C";

/** Deploys it through `client`, unless it is there already. Gives its address. */
export async function deploy(client) {
  const bytecode = compile().ProofEscrow.initCode;
  const address = getContractAddress({
    opcode: "CREATE2",
    from: FACTORY,
    salt: zeroHash,
    bytecode,
  });
  if (await client.getCode({ address })) return address;
  if (!(await client.getCode({ address: FACTORY }))) {
    throw new Error(`this chain lacks the deterministic deployment proxy at ${FACTORY}`);
  }
  const hash = await client.sendTransaction({ to: FACTORY, data: concat([zeroHash, bytecode]) });
  const { status } = await client.waitForTransactionReceipt({ hash });
  if (status !== "success") throw new Error(`the deployment failed in ${hash}`);
  return address;
}

if (import.meta.url === pathToFileURL(process.argv[1] ?? "").href) {
  const { ARI_CHAIN_URL: url, WALLET_KEY: key } = process.env;
  try {
    if (!url || !key) throw new Error("set ARI_CHAIN_URL, and WALLET_KEY to a key that has gas");
    const account = privateKeyToAccount(key.trim());
    const client = createWalletClient({ account, transport: http(url) }).extend(publicActions);
    console.log(`The proof-checking escrow is at ${await deploy(client)}.`);
  } catch (error) {
    console.error(`error: ${error.shortMessage ?? error.message}`);
    process.exitCode = 1;
  }
}
