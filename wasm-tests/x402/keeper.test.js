// Claims, refunds and withdrawals, while agents, nodes, endpoints and blocks fail to cooperate.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, beforeEach, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { withdraw } from "trusted-ari";
import { parseUnits } from "viem";
import { startPostgres } from "../../rigs/postgres.js";
import { eventually, root } from "../../rigs/process.js";
import { billedChat, chat, json, USAGE } from "../support/calls.js";
import { startEndpoint } from "./endpoint.js";
import { FUNDS, owed, startMarket } from "./market.js";

const [market, postgres] = await Promise.all([startMarket(), startPostgres()]);
after(() => market.stop().then(postgres.stop));
const { chain, pauseMining, provider, waiting } = market;
const { client } = chain;
beforeEach(provider.reset);

const DELAY = 10_800;

/** An ARI for the length of a test. */
async function open(t, x402, operator, database) {
  const ari = await market.open(x402, "", operator);
  t.after(ari.stop);
  const edit = (text) => (database ? text.replace("sqlite://ari.db", database) : text);
  if (database) await ari.restart(edit);
  return { ...ari, restart: (more = (text) => text) => ari.restart((text) => more(edit(text))) };
}

/** Lets the withdrawal delay pass on the chain, and puts its clock back after the test. */
async function skipDelay(t) {
  const id = await client.snapshot();
  t.after(() => client.revert({ id }));
  await client.increaseTime({ seconds: DELAY });
  await client.mine({ blocks: 1 });
}

const claimed = async ({ channel }) => (await chain.escrow.read("channels", channel.id))[1];
const events = (name, { channel }) => chain.escrow.events(name, { channelId: channel.id });

test("one transaction claims the proven charges of several channels, and no more", async (t) => {
  const ari = await open(t);
  const payers = await Promise.all([ari.connect(t), ari.connect(t)]);
  const [honest, greedy] = payers.map(({ agent }) => agent);
  await billedChat(honest);
  await provider.script(json({ usage: { ...USAGE, completion_tokens: 100_000 } }));
  await (await chat(greedy)).json();
  const proven = owed(await honest.settled());
  const signed = parseUnits((await ari.row(greedy.channel)).signed, 6);
  assert.ok(signed < owed(await greedy.settled()));
  assert.equal(await ari.earned(), 0n);

  // A node claims as it starts. One channel is charged less than it signed for, and one more.
  await ari.restart();
  await eventually(async () => (await ari.earned()) === proven + signed);
  const claims = [await events("Claimed", honest), await events("Claimed", greedy)].flat();
  assert.deepEqual(
    claims.map(({ args }) => args.claimAmount),
    [proven, signed],
  );
  assert.equal(claims[0].transactionHash, claims[1].transactionHash);

  // The excess was never signed for, so the ARI cannot keep it from the refund.
  await ari.restart((text) => text.replace("[x402]", "[x402]\nrefund_after = 1"));
  await eventually(async () => (await ari.row(greedy.channel)) === undefined);
  await market.assertPaid(greedy.channel, signed);
  await Promise.all([honest.close(), greedy.close()]);
});

test("if the agent vanishes, the ARI claims what it is owed and returns the rest", async (t) => {
  const ari = await open(t);
  const { agent, wallet } = await ari.connect(t, { escrow: { refundOnClose: false } });
  await billedChat(agent);
  await agent.close();
  await ari.restart((text) => text.replace("[x402]", "[x402]\nrefund_after = 1"));
  const total = owed(await agent.settled());
  await eventually(async () => (await chain.balanceOf(wallet.address)) === FUNDS - total);
  assert.equal(await ari.earned(), total);
});

test("a call that is never proven is claimed at its hold once its grace period ends", async (t) => {
  const ari = await open(t);
  await ari.restart((text) => text.replace("[timeouts]", "[timeouts]\ngrace = 2"));
  const { agent } = await ari.connect(t);
  await provider.script(json({ choices: [] }));
  await (await chat(agent)).json();
  await agent.close();
  const earned = await eventually(ari.earned);
  const [receipt] = await ari.usage();
  assert.deepEqual(
    [receipt.proof, receipt.charge, earned],
    ["none", receipt.hold, owed([receipt])],
  );
  await market.assertPaid(agent.channel, earned);
});

test("if the ARI vanishes, the agent withdraws after the delay", async (t) => {
  const ari = await open(t);
  const { agent, wallet } = await ari.connect(t, { timeoutMs: 3000 });
  await ari.stop();
  await assert.rejects(agent.close(), { code: "refund_failed", message: /withdraw/ });

  await chain.giveGas(wallet.address);
  const [payer, channel] = [chain.clientOf(wallet), JSON.parse(JSON.stringify(agent.channel))];
  await assert.rejects(withdraw(payer, { ...channel, network: "eip155:1" }), /is on eip155:1,/);
  const begun = await withdraw(payer, channel);
  assert.equal(begun.readyAt / 1000, Number((await client.getBlock()).timestamp) + DELAY);
  assert.deepEqual(await withdraw(payer, channel), begun);
  const early = chain.escrow.write(wallet, "finalizeWithdraw", channel.config);
  await assert.rejects(early, /WithdrawDelayNotElapsed/);

  await skipDelay(t);
  assert.deepEqual(await withdraw(payer, channel), { done: true });
  await market.assertPaid(channel, 0n);
});

test("a withdrawal that races a claim loses, even to a call that ends during its delay", async (t) => {
  const ari = await open(t);
  const storage = new Map();
  const { agent, wallet } = await ari.connect(t, { storage, escrow: { refundOnClose: false } });
  await chain.giveGas(wallet.address);
  await billedChat(agent);
  const first = owed(await agent.settled());
  await provider.script(json({ usage: USAGE }, { delayMs: 4000 }));
  const slow = chat(agent).then((response) => response.json());
  await eventually(async () => (await ari.row(agent.channel)).held !== "0");

  // The payer asks for the whole deposit, as if it owed nothing.
  assert.equal(await claimed(agent), 0n);
  await withdraw(chain.clientOf(wallet), agent.channel);
  await eventually(async () => (await claimed(agent)) >= first);
  await assert.rejects(chat(agent), {
    code: "insufficient_credit",
    message: /withdrawn/,
    sent: false,
  });
  await slow;
  const total = owed(await agent.settled());
  await eventually(async () => (await claimed(agent)) === total);

  await skipDelay(t);
  assert.deepEqual(await withdraw(chain.clientOf(wallet), agent.channel), { done: true });
  await market.assertPaid(agent.channel, total);
  assert.equal(await ari.earned(), total);
  await eventually(async () => (await ari.row(agent.channel)) === undefined);

  // The next agent finds nothing to spend in the stored channel, and asks for a new deposit.
  const unwilling = { ...wallet, signTypedData: () => Promise.reject(new Error("User rejected")) };
  await assert.rejects(ari.connect(t, { storage, wallet: unwilling }), /User rejected/);
});

test("a withdrawal that ends while the ARI is down costs it that channel's claim, and no other", async (t) => {
  const endpoint = await startEndpoint(t, chain);
  const ari = await open(t, { rpc: endpoint.url });
  const escrow = { refundOnClose: false };
  const [gone, other] = await Promise.all([ari.connect(t, { escrow }), ari.connect(t, { escrow })]);
  await Promise.all([billedChat(gone.agent), billedChat(other.agent)]);

  // The withdrawal ends just after the ARI has read the chain, and before its claims arrive.
  const forward = endpoint.edit;
  endpoint.edit = () => Promise.reject(new Error("down"));
  await chain.giveGas(gone.wallet.address);
  await withdraw(chain.clientOf(gone.wallet), gone.agent.channel);
  await skipDelay(t);
  endpoint.edit = async (call) => {
    if (call.method === "eth_estimateGas") {
      endpoint.edit = forward;
      await withdraw(chain.clientOf(gone.wallet), gone.agent.channel);
    }
    return forward(call);
  };
  await ari.restart();
  const total = owed(await other.agent.settled());
  await eventually(async () => (await ari.earned()) === total);
  await market.assertPaid(gone.agent.channel, 0n);
  await assert.rejects(chat(gone.agent), { code: "insufficient_credit", sent: false });
});

for (const [name, database] of [["SQLite"], ["PostgreSQL", postgres.url]]) {
  test(`a restart between a claim and its confirmation pays once (${name})`, async (t) => {
    const endpoint = await startEndpoint(t, chain);
    const ari = await open(t, { rpc: endpoint.url, claim_every: 1 }, undefined, database);
    const { agent } = await ari.connect(t);
    const total = async () => owed(await agent.settled());
    const paidUp = () => eventually(async () => (await ari.earned()) === (await total()));

    // The claim is mined after the restart.
    let resume = await pauseMining(t);
    await billedChat(agent);
    await eventually(() => waiting(ari));
    await ari.restart();
    await resume();
    await paidUp();

    // The claim is lost.
    resume = await pauseMining(t);
    await billedChat(agent);
    const { hash } = await eventually(() => waiting(ari));
    await Promise.all([ari.restart(), client.dropTransaction({ hash })]);
    await eventually(() => waiting(ari));
    await resume();
    await paidUp();

    // The last claim and the refund wait, and the endpoint does not admit it.
    endpoint.edit = (call, forward) =>
      forward(JSON.parse(JSON.stringify(call).replace('"pending"', '"latest"')));
    resume = await pauseMining(t);
    const closed = agent.close();
    const stuck = await eventually(() => waiting(ari));
    await ari.restart();
    const raised = async () =>
      BigInt((await waiting(ari)).maxFeePerGas) > BigInt(stuck.maxFeePerGas);
    await eventually(raised);
    await resume();
    await closed;

    await market.assertPaid(agent.channel, await total());
    assert.equal(await ari.earned(), await total());
    const counts = [await events("Claimed", agent), await events("Refunded", agent)];
    assert.deepEqual(
      counts.map(({ length }) => length),
      [2, 1],
    );
  });
}

test("a deposit survives a restart, and counts only once it is confirmed", async (t) => {
  const ari = await open(t, { confirmations: 3 });
  const wallet = await chain.wallet("10");
  await pauseMining(t);
  const connecting = ari.connect(t, { wallet, escrow: { refundOnClose: false } });
  await eventually(() => waiting(ari));
  await ari.restart();
  await client.mine({ blocks: 2 });
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);
  await eventually(() => ari.log().includes("channel changed"));
  assert.match(await ari.command("channels", "--csv"), /,open,0,0,/);

  await client.mine({ blocks: 1 });
  assert.equal(await (await connecting).agent.balance(), "1");
});

test("a claim that a reorganisation undoes is made again", async (t) => {
  const ari = await open(t, { claim_every: 1 });
  const { agent } = await ari.connect(t);
  const id = await client.snapshot();
  await billedChat(agent);
  const total = owed(await agent.settled());
  await eventually(async () => (await ari.row(agent.channel)).claimed !== "0");
  await client.revert({ id });
  await client.mine({ blocks: 2 });
  await eventually(async () => (await ari.earned()) === total);
  await agent.close();
  await market.assertPaid(agent.channel, total);
});

test("two nodes share the channels, and one takes over from the other", async (t) => {
  const operator = await chain.operator();
  const keeper = await open(t, {}, operator, postgres.url);
  const other = await open(t, {}, operator, postgres.url);
  const storage = new Map();
  const [here, there] = await Promise.all([
    keeper.connect(t, { storage, escrow: { refundOnClose: false } }),
    other.connect(t),
  ]);
  await Promise.all([billedChat(here.agent), billedChat(there.agent)]);
  assert.match(keeper.log(), /sent a transaction/);
  assert.doesNotMatch(other.log(), /sent a transaction/);

  // As behind a load balancer, the first channel moves to the node that is left.
  await here.agent.close();
  await keeper.stop();
  const port = ({ url }) => new URL(url).port;
  const moved = new Map(
    [...storage].map(([name, text]) => [name.replace(port(keeper), port(other)), text]),
  );
  const { agent } = await other.connect(t, { storage: moved, wallet: here.wallet });
  await billedChat(agent);
  await Promise.all([agent.close(), there.agent.close()]);
  const totals = [
    owed([await here.agent.settled(), await agent.settled()].flat()),
    owed(await there.agent.settled()),
  ];
  await market.assertPaid(here.agent.channel, totals[0]);
  await market.assertPaid(there.agent.channel, totals[1]);
  assert.equal(await other.earned(), totals[0] + totals[1]);
});

test("a channel in a ledger of format 2 resumes, is claimed and is refunded", async (t) => {
  await postgres.sql("CREATE DATABASE upgraded");
  const database = postgres.url.replace(/postgres$/, "upgraded");
  const [storage, ari] = [new Map(), await open(t, {}, undefined, database)];
  const { agent, wallet } = await ari.connect(t, { storage, escrow: { refundOnClose: false } });
  const { receipt } = await billedChat(agent);
  await agent.close();

  // The rows move into tables that only the first two migrations have made.
  await ari.stop();
  const migration = (name) => readFileSync(join(root, "ari-server/src/ledger/migrations", name));
  const tables = "settings accounts credits spending handshakes calls escrows channels deposits";
  await postgres.sql(
    `ALTER SCHEMA public RENAME TO newer; CREATE SCHEMA public;
     ${migration("0001_ledger.sql")} ${migration("0002_channels.sql")}
     CREATE TABLE migrations AS SELECT * FROM newer.migrations WHERE version <= 2;
     ${tables.replace(/\w+/g, "INSERT INTO $& SELECT (jsonb_populate_record(NULL::$&, to_jsonb(r))).* FROM newer.$& r;")}
     DELETE FROM settings WHERE name <> 'receipt_key'; DROP SCHEMA newer CASCADE`,
    database,
  );
  await ari.restart();
  await eventually(async () => (await claimed(agent)) === owed([receipt]));

  const { agent: later } = await ari.connect(t, { storage, wallet });
  assert.deepEqual(later.channel, agent.channel);
  const second = await billedChat(later);
  await later.close();
  await market.assertPaid(agent.channel, owed([receipt, second.receipt]));
  assert.equal(await ari.earned(), owed([receipt, second.receipt]));
});

test("a payer whom the token has frozen holds up nobody else", async (t) => {
  const ari = await open(t);
  const [frozen, other] = await Promise.all([ari.connect(t), ari.connect(t)]);
  const freeze = async (state) =>
    chain.token.write(await chain.stranger(), "freeze", frozen.wallet.address, state);
  await freeze(true);
  const closed = frozen.agent.close();
  await eventually(() => ari.log().includes("cannot refund"));
  await other.agent.close();
  await market.assertPaid(other.agent.channel, 0n);
  await freeze(false);
  await closed;
  await market.assertPaid(frozen.agent.channel, 0n);
});

test("an ARI that has run out of gas says so, and catches up once it has some", async (t) => {
  const ari = await open(t);
  const { agent } = await ari.connect(t);
  const { address } = ari.operator.account;
  await client.setBalance({ address, value: 0n });
  const closed = agent.close();
  await eventually(() => /cannot keep the escrow.*insufficient funds/i.test(ari.log()));
  await chain.giveGas(address);
  await closed;
  await market.assertPaid(agent.channel, 0n);
});

test("an ARI whose view of the chain is old takes no calls on escrow", async (t) => {
  const endpoint = await startEndpoint(t, chain);
  const current = endpoint.edit;
  endpoint.edit = () => Promise.reject(new Error("down"));
  const ari = await open(t, { rpc: `${endpoint.url}/secret-api-key` });
  assert.equal((await fetch(ari.route)).status, 503);

  endpoint.edit = async (call) => {
    const answer = await current(call);
    if (call.method !== "eth_getBlockByNumber") return answer;
    const timestamp = `0x${(Math.floor(Date.now() / 1000) - 301).toString(16)}`;
    return { ...answer, result: { ...answer.result, timestamp } };
  };
  const { agent } = await ari.connect(t, { escrow: { refundOnClose: false } });
  await assert.rejects(chat(agent), { code: "unavailable", message: /lost sight of the chain/ });

  endpoint.edit = current;
  await eventually(() => billedChat(agent).catch(() => sleep(250)));
  assert.doesNotMatch(ari.log(), /secret-api-key/);
});
