// An ARI claims the whole hold of a call that it served, and the payer proves the usage to the
// contract. It fails unless the balances end at the fee, to the token's smallest unit.
import assert from "node:assert/strict";
import OpenAI from "openai";
import { formatUnits, parseUnits } from "viem";
import { startProvider } from "../rigs/stack.js";
import { showBalances, startChain } from "./chain.js";
import { makeProvingKey, recordPayments, startProofAri } from "./disputes.js";

console.log("The chain is local, the dollars are play money, and the provider is a stand-in.");
console.log("The operator makes a proving key for OpenAI's replies, which takes a while.\n");
const provingKey = await makeProvingKey("--template", "openai.chat");
const [chain, provider] = await Promise.all([startChain(), startProvider()]);
const ari = await startProofAri(chain, provider, provingKey);
const payer = await ari.payer();
const holders = { agent: payer.wallet.address, escrow: ari.escrow.address, ARI: ari.payTo };
const balances = (when) => showBalances(chain, when, holders);

try {
  const before = await balances("At the start:");
  const agent = await payer.connect();
  await balances("After the deposit:");

  const payments = await recordPayments(async () => {
    const openai = new OpenAI({ apiKey: "unused", fetch: agent.fetch });
    const messages = [{ role: "user", content: "Hello!" }];
    const reply = await openai.chat.completions.create({ model: "gpt-4o-mini", messages });
    console.log(`\n  > Hello!\n  < ${reply.choices[0].message.content}`);
  });
  const [receipt] = await agent.settled();
  console.log(`  The call held $${receipt.hold}, and cost $${receipt.charge}.`);
  await payer.recorded(1);
  assert.notEqual(payer.records[0].statement.ciphertext.length, 0, "the fee must need a proof");

  await ari.stop();
  const claimed = await ari.claimAll(payments.at(-1));
  console.log(`  The ARI cheats: it asks the contract for the whole $${formatUnits(claimed, 6)}.`);
  console.log("\n$ trusted-ari dispute calls.jsonl --proving-key proving.key");
  const { status, stdout } = await payer.dispute({ progress: true });
  console.log(stdout.replaceAll(`${agent.channel.id}: `, "  "));
  assert.equal(status, 0);

  await ari.escrow.write(ari.account, "settle", ari.payTo, agent.channel.config.token);
  const after = await balances("After the dispute:");
  const fee = (parseUnits(receipt.charge, 9) + 999n) / 1000n;
  assert.ok(0n < fee && fee < claimed);
  assert.deepEqual(after, { agent: before.agent - fee, escrow: 0n, ARI: fee });
  console.log("\nThe ARI has the fee, rounded up to a millionth, and the agent has the rest.");
} finally {
  await Promise.all([ari.stop(), provider.stop(), chain.stop()]);
}
