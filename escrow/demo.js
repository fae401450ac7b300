// A deposit, three calls, settlement and a refund, on a local chain. It fails unless the chain
// agrees with the receipts to the token's smallest unit.
import assert from "node:assert/strict";
import OpenAI from "openai";
import { connect, verifyReceipt } from "trusted-ari";
import { formatUnits, parseUnits } from "viem";
import { startAri, startProvider } from "../rigs/stack.js";
import { ESCROW, NETWORK, showBalances, startChain, TOKEN } from "./chain.js";

const PROMPTS = ["Hello!", "Please count to 12.", "Who else can read this?"];

const [chain, provider] = await Promise.all([startChain(), startProvider()]);
const operator = await chain.operator();
const ari = await startAri(provider, operator.table());
const wallet = await chain.wallet("10");

const holders = { agent: wallet.address, escrow: ESCROW, ARI: operator.payTo };
const balances = (when) => showBalances(chain, when, holders);

try {
  console.log("The chain is local, the dollars are play money, and the provider is a stand-in.\n");
  const before = await balances("At the start:");
  const agent = await connect({
    url: ari.url,
    wallet,
    escrow: { deposit: "1.00", network: NETWORK, token: TOKEN },
    extraRoots: [provider.caPem],
  });
  await balances("After the deposit:");

  const block = await chain.client.getBlockNumber();
  const openai = new OpenAI({ apiKey: "unused", fetch: agent.fetch });
  for (const content of PROMPTS) {
    const messages = [{ role: "user", content }];
    const reply = await openai.chat.completions.create({ model: "gpt-4o-mini", messages });
    console.log(`\n  > ${content}\n  < ${reply.choices[0].message.content}`);
  }
  const receipts = await agent.settled();
  assert.equal(receipts.length, PROMPTS.length);
  assert.equal(await chain.client.getBlockNumber(), block, "calls must need no transaction");

  console.log();
  let total = 0n;
  for (const receipt of receipts) {
    await verifyReceipt(receipt, { signer: agent.catalog.receiptKey });
    total += parseUnits(receipt.charge, 9);
    console.log(`  Receipt ${receipt.id}: $${receipt.charge}`);
  }
  const owed = (total + 999n) / 1000n;
  console.log(
    `  Their sum, $${formatUnits(total, 9)}, is rounded up once to a millionth of a dollar:`,
    `$${formatUnits(owed, 6)}\n`,
  );

  await agent.close();
  const after = await balances("After the refund:");
  assert.ok(owed > 0n);
  assert.deepEqual(after, { agent: before.agent - owed, escrow: 0n, ARI: owed });
  console.log("\nThe balances on the chain equal the receipts.");
} finally {
  await Promise.all([ari.stop(), provider.stop(), chain.stop()]);
}
