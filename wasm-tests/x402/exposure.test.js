// Anyone can make a wallet, so its deposit must cover what its calls could cost.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { eventually } from "../../rigs/process.js";
import { chat, json } from "../support/calls.js";
import { FUNDS, startMarket } from "./market.js";

const market = await startMarket();
after(market.stop);
beforeEach(market.provider.reset);
const ari = await market.open({ min_deposit: "0.0001" });
// A full context then costs $0.60, and the 500 tokens of an answer $0.0003.
await ari.restart((text) => text.replace('output = "0.60"', "$&, context = 4000000"));

test("case 44: a wallet's first call must fit its deposit", async (t) => {
  const { agent } = await ari.connect(t, { escrow: { deposit: "0.50" } });
  const refusal = { code: "insufficient_credit", message: /up to \$0\.6003/, sent: false };
  await assert.rejects(chat(agent), refusal);
  assert.deepEqual(await market.provider.calls(), []);
});

test("case 44: its refund is withheld by the worst case of a call that it did not prove", async (t) => {
  const { agent, wallet } = await ari.connect(t);
  await market.provider.script(json({ choices: [] }));
  const { id } = await agent.report(await chat(agent));
  await agent.close();
  // The hold, and the rest of the worst case, are each rounded up to a unit.
  assert.equal(await market.chain.balanceOf(wallet.address), FUNDS - 600_301n);

  await ari.command("calls", "refund", id);
  await eventually(async () => (await market.chain.balanceOf(wallet.address)) === FUNDS);
});
