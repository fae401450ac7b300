// The escrow that checks proofs, with a real ARI, agent and prover.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, beforeEach, test } from "node:test";
import { promisify } from "node:util";
import { connect, withdraw } from "trusted-ari";
import { parseUnits, toHex, zeroHash } from "viem";
import { generatePrivateKey } from "viem/accounts";
import { startChain } from "../../escrow/chain.js";
import {
  dispute,
  forContract,
  makeProvingKey,
  recordPayments,
  startProofAri,
} from "../../escrow/disputes.js";
import { startPostgres } from "../../rigs/postgres.js";
import { built, eventually, scratch } from "../../rigs/process.js";
import { startAri, startProvider } from "../../rigs/stack.js";
import { billedChat, json, post } from "../support/calls.js";
import { FUNDS, interceptPayments, LOCAL, owed } from "./market.js";

// The smallest circuit, which Anthropic's replies fit. `make demo-dispute` uses OpenAI's.
const [provingKey, chain, provider] = await Promise.all([
  makeProvingKey("--template", "anthropic.messages", "--window", "128"),
  startChain(),
  startProvider(),
]);
const ari = await startProofAri(chain, provider, provingKey);
after(() => Promise.all([ari.stop(), provider.stop(), chain.stop()]));
beforeEach(provider.reset);

/** A call whose reply fits the circuit, unless `reply` is another. */
async function ask(agent, reply = json({ usage: { input_tokens: 12, output_tokens: 34 } })) {
  await provider.script(reply);
  const body = {
    model: "claude-haiku-4-5",
    max_tokens: 500,
    messages: [{ role: "user", content: "Hello" }],
  };
  const response = await post(agent, "https://api.anthropic.com/v1/messages", body);
  await response.text();
  return (await agent.report(response)).receipt;
}

async function start(t, at = ari, options = {}) {
  const payer = await at.payer();
  const agent = await payer.connect(options);
  t.after(() => agent.close().catch(() => {}));
  return { payer, agent };
}

async function assertPaid({ id, config }, amount, [on, at] = [chain, ari]) {
  assert.deepEqual(await at.escrow.read("channels", id), [amount, amount]);
  assert.equal(await on.balanceOf(config.payer), FUNDS - amount);
}

/** Has `answer(statement)` stand between the agent and each of the ARI's statements. */
function interceptStatements(t, answer) {
  const { fetch } = globalThis;
  return t.mock.method(globalThis, "fetch", async (url, init) => {
    const response = await fetch(url, init);
    return String(url).includes("?call=") ? answer(await response.json()) : response;
  });
}

test("with an honest ARI no proof reaches the chain, and the balances equal the receipts", async (t) => {
  const earned = await chain.balanceOf(ari.payTo);
  const { payer, agent } = await start(t);
  await ask(agent);
  // The circuit reads neither another provider's reply nor a free status.
  await billedChat(agent);
  await ask(agent, json({ error: {} }, { status: 429 }));
  await Promise.all([ask(agent), ask(agent), ask(agent)]);
  const receipts = await agent.settled();
  await agent.close();

  const kept = receipts.map(({ id }) => payer.records.find(({ call }) => call === id));
  const nanos = (amount) => parseUnits(amount, 9);
  assert.deepEqual(
    kept.map(({ fee }) => nanos(fee)),
    receipts.map(({ charge }) => nanos(charge)),
  );
  assert.deepEqual(
    kept.slice(0, 3).map(({ statement, key }) => [statement.ciphertext.length > 0, key?.length]),
    [
      [true, 16],
      [false, undefined],
      [false, undefined],
    ],
  );
  await assertPaid(agent.channel, owed(receipts));
  assert.equal(await chain.balanceOf(ari.payTo), earned + owed(receipts));
  assert.deepEqual(await ari.escrow.events("CloseStarted", { channelId: agent.channel.id }), []);
  const { status, stdout } = await payer.dispute();
  assert.deepEqual([status, /it is empty/.test(stdout)], [0, true]);
});

test("the standard escrow stays the default beside it", async () => {
  const wallet = await chain.wallet("10");
  const agent = await connect({
    url: ari.url,
    wallet,
    escrow: LOCAL,
    extraRoots: [provider.caPem],
  });
  const { receipt } = await billedChat(agent);
  await agent.close();
  assert.equal(agent.channel.contract, undefined);
  assert.deepEqual(await chain.escrow.read("channels", agent.channel.id), [
    owed([receipt]),
    owed([receipt]),
  ]);
});

test("a whole hold is lowered to the fee by a proof of the usage, and by no other", async (t) => {
  const { payer, agent } = await start(t);
  const usage = { input_tokens: 1200, output_tokens: 345 };
  // All three are open at once. The last is too long for the circuit, and gets a fixed statement.
  const replies = [
    { usage },
    { usage: { ...usage, input_tokens: 7 } },
    { usage, id: "x".repeat(99) },
  ];
  const payments = await recordPayments(async () => {
    const calls = [];
    for (const reply of replies) {
      calls.push(ask(agent, json(reply, { delayMs: 4000 })));
      await eventually(async () => (await provider.calls()).length === calls.length);
    }
    await Promise.all(calls);
  });
  const receipts = await agent.settled();
  await payer.recorded(3);
  const payment = payments.at(-1);
  const claimed = await ari.claimAll(payment);

  const [record, other] = receipts.map(({ id }) => payer.records.find(({ call }) => call === id));
  const prove = async (calls) => {
    const running = promisify(execFile)(built("ari-dispute"), ["prove", provingKey.file]);
    running.child.stdin.end(JSON.stringify(calls));
    const { verifyingKey, proofs } = JSON.parse((await running).stdout);
    return { ...proofs[0], verifyingKey };
  };
  const proof = await prove([{ ...record.statement, key: record.key }]);
  const { holds } = forContract(payment.voucher);
  const indexOf = ({ call }) => payment.voucher.debt.holds.findIndex(([id]) => id === call);
  const send = (to, proof) =>
    ari.escrow.write(
      payer.wallet,
      "dispute",
      agent.channel.config,
      holds,
      indexOf(to),
      to.statement,
      proof,
    );

  const text = (value) => toHex(Buffer.from(value).reverse(), { size: value.length });
  const less = proof.usage.map((word) =>
    BigInt(word) === BigInt(text("345")) ? text("34") : word,
  );
  assert.notDeepEqual(less, proof.usage);
  const order = 21888242871839275222246405745257275088548364400416034343698204186575808495617n;
  const refused = {
    "other usage": [record, { ...proof, usage: less }],
    "usage that wraps around": [
      record,
      { ...proof, usage: proof.usage.map((it) => BigInt(it) + order) },
    ],
    "no usage": [record, { ...proof, usage: [] }],
    "another call": [other, proof],
    // Under a key of zeros, a proof of zeros verifies.
    "another key": [
      record,
      { usage: less, points: Array(8).fill(0n), verifyingKey: proof.verifyingKey.map(() => 0n) },
    ],
  };
  for (const [name, args] of Object.entries(refused)) {
    await assert.rejects(send(...args), /InvalidProof/, name);
  }
  const reworded = { ...record.statement, ciphertext: other.statement.ciphertext };
  await assert.rejects(send({ ...record, statement: reworded }, proof), /InvalidSignature/);
  await send(record, proof);
  await assert.rejects(send(record, proof), /AlreadyDisputed/);

  // The command does the rest, from a file that Windows saved and a crash cut short. The records
  // are written again by hand, as format 1 has them: every release must read that.
  const lines = payer.records.map(({ channel: { id, network, contract, config }, ...record }) => {
    const { verifyingKey, ciphertext, tariff, signature } = record.statement;
    const [{ call, fee, key }, channel] = [record, { id, network, contract, config }];
    const statement = { verifyingKey, ciphertext, tariff, signature };
    return `${JSON.stringify({ format: 1, channel, call, fee, statement, key })}\r\n`;
  });
  writeFileSync(payer.file, `\ufeff${lines.join("")}`);
  appendFileSync(payer.file, JSON.stringify(record).slice(0, -20));
  const { status, stdout, stderr } = await payer.dispute();
  assert.equal(status, 0, stdout + stderr);
  assert.match(stderr, /calls.jsonl:4: passing over this line.*Proving a call's usage/s);
  assert.equal(stdout.match(/now costs/g).length, 2);
  assert.ok(owed(receipts) < claimed);
  await assertPaid(agent.channel, owed(receipts));
});

test("the command checks a proving key, and refuses a crooked one", async () => {
  const honest = await dispute(["--check", provingKey.file]);
  assert.deepEqual(JSON.parse(honest.stdout), provingKey.circuit);

  // Two points near the end change places. Each is still on the curve.
  const [bytes, file] = [readFileSync(provingKey.file), join(scratch(), "crooked.key")];
  const pair = bytes.subarray(-256 - 128, -256);
  pair.set(Buffer.concat([pair.subarray(64), pair.subarray(0, 64)]));
  writeFileSync(file, bytes);
  const crooked = await dispute(["--check", file]);
  assert.deepEqual([crooked.status, crooked.stdout], [1, ""]);
  assert.match(crooked.stderr, /was not made honestly/);
});

test("the command names what is wrong with its input", async () => {
  const [{ file, env }, key] = [await ari.payer(), ["--proving-key", provingKey.file]];
  writeFileSync(file, '{"format":2}\n');
  for (const [args, more, status, cause] of [
    [[file], env, 2, /--proving-key KEY/],
    [[file, ...key], { ...env, ARI_CHAIN_URL: "" }, 2, /set ARI_CHAIN_URL/],
    [[file, ...key], env, 1, /format 2; upgrade.*no record of a call/s],
    [["--check", file], {}, 1, /not a proving key/],
  ]) {
    const result = await dispute(args, more);
    assert.equal(result.status, status);
    assert.match(result.stderr, cause);
  }
});

test("an ARI that withholds or spoils a statement gets no further call", async (t) => {
  const { payer, agent } = await start(t);
  const flip = (word) => toHex(BigInt(word) ^ (1n << 100n), { size: 32 });
  let change = () => ({});
  const mock = interceptStatements(t, (statement) => Response.json(change(statement)));
  const receipt = await ask(agent);
  const spoilers = [
    [() => ({}), /missing field/],
    [
      (it) => ({ ...it, ciphertext: [flip(it.ciphertext[0] ?? 0), ...it.ciphertext.slice(1)] }),
      /not the one that was proven/,
    ],
    [
      (it) => ({ ...it, ciphertext: [], tariff: [toHex(10n ** 6n, { size: 32 })] }),
      /it states \$0.001 for/,
    ],
    [(it) => ({ ...it, ciphertext: [], tariff: [zeroHash] }), /did not sign/],
    // The same signature, in a form that the contract does not take.
    [
      (it) => ({ ...it, signature: it.signature.replace(/1b$/, "00").replace(/1c$/, "01") }),
      /did not sign/,
    ],
  ];
  for (const [spoil, message] of spoilers) {
    change = spoil;
    await assert.rejects(ask(agent), { code: "payment_refused", message });
  }
  assert.deepEqual([(await provider.calls()).length, payer.records], [1, []]);

  mock.mock.restore();
  await provider.reset();
  const second = await ask(agent);
  await agent.close();
  await assertPaid(agent.channel, owed([receipt, second]));
});

test("a call is not paid for until its record is stored", async (t) => {
  let isFull = true;
  const keep = () => assert.ok(!isFull, "the disk is full");
  const { agent } = await start(t, ari, {
    escrow: { proofs: { circuit: provingKey.circuit, keep } },
  });
  await ask(agent);
  await assert.rejects(ask(agent), { code: "storage_failed", message: /the disk is full/ });
  isFull = false;
  await ask(agent);
  await agent.close();
  await assertPaid(agent.channel, owed(await agent.settled()));
});

test("the ARI forwards no request whose hold the voucher does not name", async (t) => {
  const { agent } = await start(t, ari);
  const taken = { balance: "1000000", charged: "0", held: "0" };
  const mock = interceptPayments(t, () => Response.json(taken));
  await assert.rejects(ask(agent), /no voucher names the call's hold/);
  mock.mock.restore();
  assert.deepEqual(await provider.calls(), []);
});

test("a call whose money was refunded after its admission is not forwarded", async (t) => {
  const { fetch } = globalThis;
  let agent;
  const [deposit] = await recordPayments(async () => {
    ({ agent } = await start(t));
  });
  // Each voucher goes as a refund: first the deposit's, which names no call, and then the call's own.
  t.mock.method(globalThis, "fetch", async (url, init) => {
    const header = init?.headers?.["payment-signature"];
    if (!header) return fetch(url, init);
    const payment = JSON.parse(atob(header));
    const refund = ({ channelConfig, voucher }) => {
      const payload = { type: "refund", channelConfig, voucher };
      const signature = btoa(JSON.stringify({ ...payment, payload }));
      return fetch(url, { headers: { ...init.headers, "payment-signature": signature } });
    };
    assert.equal((await refund(deposit)).status, 200);
    return refund(payment.payload);
  });
  await assert.rejects(ask(agent), { code: "insufficient_credit", message: /no longer has/ });
  assert.deepEqual(await provider.calls(), []);
});

test("a hold without a record is reported, and a channel that lacks one stays in storage", async (t) => {
  const storage = new Map();
  const { payer, agent } = await start(t, ari, { storage });
  const first = await ask(agent);
  await payer.recorded(1);
  const mock = interceptStatements(t, () => Response.json({ message: "no" }, { status: 403 }));
  const payments = await recordPayments(() => ask(agent));
  await assert.rejects(agent.close(), { code: "payment_refused", channel: agent.channel });
  mock.mock.restore();
  await ari.claimAll(payments.at(-1));
  const bare = await payer.dispute();
  assert.deepEqual([bare.status, /no record is given for a hold/.test(bare.stdout)], [1, true]);

  // The next agent gets the statement, although the ARI takes no more calls on the channel.
  const next = await payer.connect({ storage, escrow: { refundOnClose: false } });
  await next.close();
  assert.equal((await payer.dispute()).status, 0);
  await assertPaid(agent.channel, owed([first, first]));
});

test("the ARI takes no voucher that forgets a charge, and shows nobody else a statement", async (t) => {
  const storage = new Map();
  const { payer, agent } = await start(t, ari, { storage, escrow: { refundOnClose: false } });
  const receipt = await ask(agent);
  await agent.close();

  const [[name, text]] = storage;
  const saved = JSON.parse(text);
  const query = `call=${receipt.id}&verifyingKey=${provingKey.circuit.verifyingKey}`;
  const statusFor = async (key) => {
    const headers = { authorization: `Bearer ${key}` };
    return (await fetch(`${ari.url.replace("ws", "http")}/v1/x402?${query}`, { headers })).status;
  };
  const stranger = `ari_${generatePrivateKey().slice(2)}`;
  assert.deepEqual([await statusFor(saved.key), await statusFor(stranger)], [200, 401]);

  storage.set(name, JSON.stringify({ ...saved, debt: { charged: "0", holds: [] } }));
  const cheat = await payer.connect({ storage }).catch((error) => error);
  const refusal = cheat instanceof Error ? cheat : await ask(cheat).catch((error) => error);
  assert.match(refusal.message, /does not cover the charges|falls \$.* short/);
  assert.equal((await provider.calls()).length, 1);

  storage.set(name, text);
  const next = await payer.connect({ storage });
  assert.equal(next.channel.id, agent.channel.id);
  const second = await ask(next);
  await next.close();
  await assertPaid(agent.channel, owed([receipt, second]));
});

test("more calls at once than a voucher can name take turns", async (t) => {
  const { payer, agent } = await start(t);
  const payments = await recordPayments(async () => {
    await Promise.all(Array.from({ length: 70 }, () => billedChat(agent)));
  });
  await agent.close();
  assert.ok(payments.every(({ voucher }) => voucher.debt.holds.length <= 64));
  assert.equal(payer.records.length, 70);
  await assertPaid(agent.channel, owed(await agent.settled()));
});

test("nothing is deposited for a key that the payer has not checked, or at an ARI without one", async (t) => {
  const payer = await ari.payer();
  const using = (circuit) => payer.connect({ escrow: { proofs: { circuit, keep() {} } } });
  const { circuit } = provingKey;
  await assert.rejects(using({ ...circuit, verifyingKey: zeroHash }), /proving key is not the one/);
  await assert.rejects(using({ ...circuit, format: 2 }), {
    code: "invalid_request",
    message: /format/,
  });
  await assert.rejects(payer.connect({ escrow: { minWithdrawDelay: 10801 } }), /below escrow.min/);
  await assert.rejects(using(undefined), {
    code: "invalid_request",
    message: /escrow.proofs must be/,
  });

  const plain = await startAri(provider, (await chain.operator()).table());
  t.after(plain.stop);
  await assert.rejects(payer.connect({ url: plain.url }), /offers no proof-settlement/);
  assert.equal(await chain.balanceOf(payer.wallet.address), FUNDS);
});

test("an ARI does not start on a wrong circuit, a shared key or a chain without the contract", async (t) => {
  const bare = await startChain();
  t.after(bare.stop);
  const starting = async (on, circuit, own = true) => {
    const operator = await on.operator();
    const { keyFile } = own ? await on.operator() : operator;
    const table = `[x402.proofs]\ncircuit = '${circuit}'\nkey_file = '${keyFile}'`;
    return startAri(provider, `${operator.table()}\n${table}`);
  };
  const circuit = `${provingKey.file}.json`;
  await assert.rejects(starting(chain, provingKey.file), /must be the .json file/);
  await assert.rejects(starting(chain, circuit, false), /must not hold the key of \[x402\]/);
  await assert.rejects(starting(bare, circuit), /proof-settlement contract 0x\w+ is not deployed/);
});

for (const database of ["SQLite", "PostgreSQL"]) {
  test(`on ${database}, an honest ARI claims only the fees of a payer who leaves them unsigned`, async (t) => {
    // Time passes on this chain, which would expire the other tests' deposits.
    const [own, postgres] = await Promise.all([
      startChain(),
      database !== "SQLite" && startPostgres(),
    ]);
    const revise = (text) => (postgres ? text.replace("sqlite://ari.db", postgres.url) : text);
    const at = await startProofAri(own, provider, provingKey, { revise });
    t.after(async () => {
      await at.stop();
      await Promise.all([own.stop(), postgres?.stop?.()]);
    });
    const payer = await at.payer();
    const agent = await payer.connect({ timeoutMs: 5000 });
    const receipts = [await ask(agent), await ask(agent)];
    await payer.recorded(2);

    // The payer withdraws, and the last voucher still has the second call as a hold.
    const { channel } = agent;
    await withdraw(own.clientOf(payer.wallet), channel);
    const closes = () => at.escrow.events("CloseStarted", { channelId: channel.id });
    const [{ args }] = await eventually(async () => (await closes()).length > 0 && closes());
    assert.deepEqual([args.total, args.holds.length], [owed(receipts), 1]);
    await eventually(async () => /closing/.test(await at.command("channels")));
    await assert.rejects(ask(agent), { code: "insufficient_credit", message: /has been closed/ });
    assert.match((await payer.dispute()).stdout, /no more than the calls cost.*run this again/s);

    await own.wait(channel.config.withdrawDelay);
    await eventually(async () => (await own.balanceOf(at.payTo)) === owed(receipts));
    assert.match((await payer.dispute()).stdout, /it is empty/);
    await assertPaid(channel, owed(receipts), [own, at]);
    await agent.close().catch(() => {});
  });
}
