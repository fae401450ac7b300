// The official x402 client, when the chain is slow and when it has lost what it knew.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { x402Client } from "@x402/core/client";
import { toClientEvmSigner } from "@x402/evm";
import { BatchSettlementEvmScheme } from "@x402/evm/batch-settlement/client";
import { wrapFetchWithPayment } from "@x402/fetch";
import { connect } from "trusted-ari";
import { NETWORK, TOKEN } from "../../escrow/chain.js";
import { eventually } from "../../rigs/process.js";
import { billedChat } from "../support/calls.js";
import { FUNDS, owed, startMarket } from "./market.js";

const market = await startMarket();
after(market.stop);
const { chain } = market;
const ari = await market.open();

/** A client that knows nothing but its wallet. `sent` fills with its payments. */
function start(wallet, sent = []) {
  const scheme = new BatchSettlementEvmScheme(toClientEvmSigner(wallet, chain.client));
  const client = x402Client.fromConfig({
    schemes: [{ network: NETWORK, client: scheme }],
    spendControls: { allowedAssets: [{ network: NETWORK, asset: TOKEN }] },
  });
  const paying = wrapFetchWithPayment((request) => {
    if (request.headers.has("payment-signature")) sent.push(request.headers);
    return fetch(request);
  }, client);
  async function pay(key) {
    const response = await paying(
      ari.route,
      key && { headers: { authorization: `Bearer ${key}` } },
    );
    return { status: response.status, ...(await response.json()) };
  }
  return { pay, refund: () => scheme.refund(ari.route) };
}

async function call(key) {
  const agent = await connect({ ...ari.options, key });
  await billedChat(agent);
  await agent.close();
  return agent.settled();
}

test("a client that was told to ask again deposits once", async (t) => {
  const wallets = [await chain.wallet("10"), await chain.wallet("1")];
  const [hasty, patient] = wallets.map((wallet) => start(wallet));
  const resume = await market.pauseMining(t);
  const first = await Promise.all([hasty.pay(), patient.pay()]);
  assert.deepEqual([first[0].status, first[1].status], [202, 202]);

  // One signs again while its deposit waits, and the other once it has arrived.
  const again = hasty.pay(first[0].key);
  await sleep(1000);
  await resume();
  await eventually(async () => (await ari.row({ id: first[1].channelId }))?.balance === "1");
  const second = [await again, await patient.pay()];
  for (const { status, balance } of second) assert.deepEqual([status, balance], [200, "1000000"]);
  await hasty.pay(first[0].key);
  await patient.pay(second[1].key);
  await call(second[1].key);
  assert.equal((await patient.pay(second[1].key)).status, 200);
  const left = await Promise.all(wallets.map(({ address }) => chain.balanceOf(address)));
  assert.deepEqual(left, [FUNDS - 1_000_000n, 0n]);
});

test("a client that calls before it asks again is put right, and deposits no more", async (t) => {
  const wallet = await chain.wallet("10");
  const client = start(wallet);
  const resume = await market.pauseMining(t);
  const { status, key, channelId } = await client.pay();
  assert.equal(status, 202);
  await resume();
  await eventually(async () => (await ari.row({ id: channelId }))?.balance === "1");
  await call(key);
  for (const _ of [1, 2]) assert.equal((await client.pay(key)).status, 200);
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);
});

test("a client that restarts without its key gets a new one, and its refund", async () => {
  const [wallet, sent, receipts] = [await chain.wallet("10"), [], []];
  let { key, channelId } = await start(wallet).pay();
  for (const calls of [0, 1, 0, 1]) {
    if (calls) receipts.push(...(await call(key)));
    const recovered = await start(wallet, sent).pay();
    assert.deepEqual([recovered.status, recovered.balance], [200, "1000000"]);
    await assert.rejects(connect({ ...ari.options, key }), { code: "unauthorized" });
    key = recovered.key;
  }

  // Whoever copies one of those payments gets neither a key nor a refund.
  for (const headers of sent) {
    const payment = JSON.parse(atob(headers.get("payment-signature")));
    for (const type of ["voucher", "refund"]) {
      const copy = btoa(JSON.stringify({ ...payment, payload: { ...payment.payload, type } }));
      const response = await fetch(ari.route, { headers: { "payment-signature": copy } });
      assert.deepEqual([response.status, (await response.json()).key], [402, undefined]);
    }
  }
  receipts.push(...(await call(key)));

  assert.equal(BigInt((await start(wallet).refund()).amount), 1_000_000n - owed(receipts));
  await market.assertPaid({ id: channelId, config: { payer: wallet.address } }, owed(receipts));
});
