// Escrow on a chain that reorganises, lags, throttles, pauses its token and raises its fees.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { withdraw } from "trusted-ari";
import {
  encodeAbiParameters,
  keccak256,
  parseGwei,
  parseTransaction,
  toFunctionSelector,
} from "viem";
import { ESCROW, MULTICALL } from "../../escrow/chain.js";
import { eventually } from "../../rigs/process.js";
import { billedChat, chat } from "../support/calls.js";
import { seeded } from "../support/seeded.js";
import { lagging, startEndpoint, throttled } from "./endpoint.js";
import { FUNDS, interceptPayments, owed, startMarket } from "./market.js";

const market = await startMarket();
after(market.stop);
const { chain, pauseMining, waiting } = market;
const { client } = chain;

/** An ARI behind a relay, for the length of a test. */
async function open(t, x402) {
  const endpoint = await startEndpoint(t, chain);
  const ari = await market.open({ rpc: endpoint.url, ...x402 });
  t.after(ari.stop);
  return { ...ari, endpoint };
}

async function wallets(count) {
  const made = [];
  while (made.length < count) made.push(await chain.wallet("10"));
  return made;
}

/** Replaces the newest blocks with empty ones. */
const reorganise = (depth) => client.request({ method: "anvil_reorg", params: [depth, []] });

/** Keeps the ARI's transactions from the chain. Gives a list that fills with them. */
function withhold({ endpoint }) {
  const withheld = [];
  endpoint.edit = async (call, forward) => {
    if (call.method !== "eth_sendRawTransaction") return forward(call);
    withheld.push(call);
    return { result: keccak256(call.params[0]) };
  };
  return withheld;
}

test("a deposit that is reorganised out and mined again is refunded before close succeeds", async (t) => {
  const ari = await open(t);
  const { agent } = await ari.connect(t);
  await billedChat(agent);
  const withheld = withhold(ari);
  await reorganise(1);
  await eventually(async () => (await agent.balance()).startsWith("-"));

  const closed = t.mock.fn();
  const closing = agent.close().then(closed);
  await eventually(() => withheld.length > 1);
  assert.equal(closed.mock.callCount(), 0);
  ari.endpoint.edit = ari.endpoint.forward;
  await closing;
  await market.assertPaid(agent.channel, owed(await agent.settled()));
});

test("an emptied channel is read until its block is final, and no longer", async (t) => {
  const ari = await open(t);
  const { agent, wallet } = await ari.connect(t);
  await agent.close();
  await reorganise(1);
  await eventually(async () => (await chain.balanceOf(wallet.address)) === FUNDS);
  await eventually(async () => !(await ari.row(agent.channel)));

  // Here the deposit's authorisation has expired too.
  const id = await client.snapshot();
  t.after(() => client.revert({ id }));
  await client.increaseTime({ seconds: 1000 });
  await client.mine({ blocks: 100 });
  let rounds = 0;
  ari.endpoint.edit = (call, forward) => {
    rounds += call.params[0] === "latest";
    if (JSON.stringify(call).includes(agent.channel.id.slice(2))) rounds = 0;
    return forward(call);
  };
  await eventually(() => rounds === 3);
});

test("an endpoint that lags by a block fails no deposit", async (t) => {
  const ari = await open(t);
  const payers = await wallets(2);
  const random = seeded(18);
  ari.endpoint.edit = lagging(chain, () => random(2));
  for (const wallet of payers) {
    const { agent } = await ari.connect(t, { wallet });
    assert.equal(await agent.balance(), "1");
    await agent.close();
    await market.assertPaid(agent.channel, 0n);
  }
});

test("a deposit is not tried in a block from before its wallet had money", async (t) => {
  const ari = await open(t);
  const wallet = await chain.wallet("10");
  let [checked, stale] = [false, 0];
  const lag = lagging(chain, () => checked && stale < 3);
  ari.endpoint.edit = async (call, forward) => {
    const answer = await lag(call, forward);
    stale += checked && call.params[0] === "latest";
    checked ||= call.method === "eth_estimateGas";
    return answer;
  };
  const { agent } = await ari.connect(t, { wallet });
  assert.deepEqual([await agent.balance(), stale >= 3], ["1", true]);
  await agent.close();
});

test("a deposit that was said to have failed names its channel, and counts if it arrives", async (t) => {
  const ari = await open(t);
  const [wallet, storage] = [await chain.wallet("10"), new Map()];
  const freeze = async (state) =>
    chain.token.write(await chain.stranger(), "freeze", wallet.address, state);
  const withheld = withhold(ari);
  const connecting = ari.connect(t, { wallet, storage }).catch((error) => error);
  await eventually(() => withheld.length > 0);
  await freeze(true);
  ari.endpoint.edit = ari.endpoint.forward;
  const { code, channel } = await connecting;
  assert.equal(code, "payment_refused");

  await freeze(false);
  const { data } = parseTransaction(withheld[0].params[0]);
  await chain.clientOf(await chain.stranger()).sendTransaction({ to: ESCROW, data });
  await eventually(async () => (await ari.row(channel))?.balance === "1");
  const { agent } = await ari.connect(t, { wallet, storage });
  assert.deepEqual(agent.channel, channel);
  await agent.close();
  await market.assertPaid(channel, 0n);
});

test("a wallet that was short signs once, however often it connects", async (t) => {
  const ari = await open(t);
  const [real, storage] = [await chain.wallet("0.5"), new Map()];
  const wallet = { address: real.address, signTypedData: t.mock.fn(real.signTypedData) };
  const refused = () => ari.connect(t, { wallet, storage }).catch((error) => error);
  const [first, second] = [await refused(), await refused()];
  assert.deepEqual([second.code, second.channel], ["insufficient_credit", first.channel]);

  await chain.token.write(await chain.stranger(), "mint", wallet.address, 500_000n);
  const { agent } = await ari.connect(t, { wallet, storage });
  assert.deepEqual([agent.channel, storage.size], [first.channel, 1]);
  assert.equal(wallet.signTypedData.mock.callCount(), 1);
  await agent.close();
});

for (const batched of [true, false]) {
  const reads = batched ? "with Multicall3" : "without Multicall3";
  test(`20 deposits at 10 requests a second arrive, after a claim that races a withdrawal (${reads})`, async (t) => {
    if (!batched) {
      const bytecode = await client.getCode({ address: MULTICALL });
      await client.setCode({ address: MULTICALL, bytecode: "0x" });
      t.after(() => client.setCode({ address: MULTICALL, bytecode }));
    }
    const ari = await open(t);
    const escrow = { refundOnClose: false };
    const { agent: leaving, wallet } = await ari.connect(t, { escrow });
    await billedChat(leaving);
    await chain.giveGas(wallet.address);
    const payers = await wallets(20);

    const [refused, asked] = [[], []];
    const limit = throttled(10, refused);
    ari.endpoint.edit = (call, forward) => {
      asked.push(call.params[0]?.data?.slice(0, 10));
      return limit(call, forward);
    };
    const connecting = payers.map((wallet) => ari.connect(t, { wallet, escrow }));
    await eventually(() => refused.length > 0);
    await withdraw(chain.clientOf(wallet), leaving.channel);
    const blockNumber = await client.getBlockNumber();
    for (const { agent } of await Promise.all(connecting)) assert.equal(await agent.balance(), "1");

    const claims = () => chain.escrow.events("Claimed", { channelId: leaving.channel.id });
    const claim = await eventually(async () => (await claims())[0]);
    assert.equal(claim.args.claimAmount, owed(await leaving.settled()));
    assert.ok(claim.blockNumber <= blockNumber + 2n, "only a transaction under way comes first");
    const single = toFunctionSelector("authorizationState(address,bytes32)");
    assert.equal(asked.includes(single), !batched);
  });
}

test("claims that a paused token kept in the escrow are paid out later, also after a restart", async (t) => {
  const ari = await open(t, { claim_every: 1 });
  const { agent } = await ari.connect(t);
  const pause = async (state) => chain.token.write(await chain.stranger(), "pause", state);
  t.after(() => pause(false));
  for (const restarts of [false, true]) {
    await pause(true);
    await billedChat(agent);
    const total = owed(await agent.settled());
    await eventually(
      async () => (await chain.escrow.read("channels", agent.channel.id))[1] === total,
    );
    assert.ok((await ari.earned()) < total);
    if (restarts) await ari.restart();
    await pause(false);
    await eventually(async () => (await ari.earned()) === total);
  }
  await agent.close();
});

test("an authorisation that its payer cancels is no deposit", async (t) => {
  const ari = await open(t, { min_deposit: "0.5" });
  const { agent, wallet } = await ari.connect(t, { escrow: { deposit: "0.5", limit: "1" } });
  await chain.giveGas(wallet.address);
  const withheld = withhold(ari);
  interceptPayments(t, async ({ deposit, voucher }, forward) => {
    const answer = forward();
    if (!deposit) return answer;
    await eventually(() => withheld.length > 0);
    const words = [voucher.channelId, deposit.authorization.erc3009Authorization.salt];
    const nonce = keccak256(encodeAbiParameters([{ type: "bytes32[2]" }], [words]));
    await chain.token.write(wallet, "cancelAuthorization", nonce);
    ari.endpoint.edit = ari.endpoint.forward;
    return answer;
  });
  await assert.rejects(chat(agent, "Hello", { max_completion_tokens: 1_000_000 }), {
    code: "payment_refused",
    message: /did not reach the chain/,
  });
  assert.equal(await agent.balance(), "0.5");
  await agent.close();
  await market.assertPaid(agent.channel, 0n);
});

test("no transaction offers more for gas than max_fee_gwei", async (t) => {
  const ari = await open(t, { max_fee_gwei: 20 });
  const { agent } = await ari.connect(t);
  const setFee = async (gwei) => {
    await client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei(gwei) });
    await client.mine({ blocks: 1 });
  };
  const resume = await pauseMining(t);
  await setFee("500");
  const closed = agent.close();
  await eventually(() => /gas costs 500 gwei, which max_fee_gwei does not allow/.test(ari.log()));
  assert.equal(await waiting(ari), undefined);

  await setFee("15");
  assert.equal(BigInt((await eventually(() => waiting(ari))).maxFeePerGas), parseGwei("20"));
  await resume();
  await closed;
  await market.assertPaid(agent.channel, 0n);
});

test("after seeded reorganisations, lag, lost transactions and restarts, the chain equals the receipts", async (t) => {
  const random = seeded(process.env.SEED ?? 18);
  const ari = await open(t, { claim_every: 1, confirmations: 2 });
  const payers = await wallets(6);
  await client.mine({ blocks: 5 });
  const lag = lagging(chain, () => random(5) === 0);
  ari.endpoint.edit = (call, forward) =>
    call.method === "eth_sendRawTransaction" && random(5) === 0
      ? { result: keccak256(call.params[0]) }
      : lag(call, forward);

  async function pay(wallet, turn) {
    await sleep(turn * 2000);
    // A `connect` that finds the ARI in the middle of a restart fails at once, having signed nothing.
    const unlessDown = (error) => assert.match(error.message, /^cannot reach http/);
    const { agent } = await eventually(() =>
      ari.connect(t, { wallet, timeoutMs: 120_000 }).catch(unlessDown),
    );
    for (let calls = 0; calls < 2; await sleep(500)) {
      calls += await chat(agent).then(
        (response) => response.text().then(() => 1),
        () => 0,
      );
    }
    await agent.close();
    return agent;
  }
  let paying = true;
  const paid = Promise.all(payers.map(pay)).finally(() => {
    paying = false;
  });
  paid.catch(() => {});
  for (let tick = 1; paying; tick++) {
    await sleep(500);
    await client.mine({ blocks: 1 });
    if (tick <= 40 && random(5) === 0) await reorganise(1 + random(4));
    if (tick <= 40 && tick % 13 === 0) await ari.restart();
  }
  const agents = await paid;
  await reorganise(4);

  const receipts = await ari.usage();
  const costs = [];
  for (const agent of agents) {
    const [{ account }] = await agent.settled();
    costs.push(owed(receipts.filter((receipt) => receipt.account === account)));
  }
  const expected = [...costs.map((cost) => FUNDS - cost), costs.reduce((a, b) => a + b)];
  const owners = [...payers.map(({ address }) => address), ari.operator.payTo];
  await eventually(async () => {
    await sleep(250);
    await client.mine({ blocks: 1 });
    return String(await Promise.all(owners.map(chain.balanceOf))) === String(expected);
  });
  for (const [at, agent] of agents.entries()) await market.assertPaid(agent.channel, costs[at]);
});
