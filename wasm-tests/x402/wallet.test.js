// `connect({ wallet })`: what the agent signs, and what it gets back.
import assert from "node:assert/strict";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, beforeEach, test } from "node:test";
import { Miniflare } from "miniflare";
import { connect } from "trusted-ari";
import { parseUnits } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { build, preview } from "vite";
import { eventually, root, scratch } from "../../rigs/process.js";
import { launchBrowser } from "../support/browser.js";
import { billedChat, CHAT_URL, chat, chatBody, json, USAGE } from "../support/calls.js";
import { BILLED_CALL } from "../support/consumer.js";
import { assertCutOff, corruptTables, startRelay, swapping } from "../support/relay.js";
import { bundleWorker } from "../support/workerd.js";
import { FUNDS, interceptPayments, LOCAL, owed, startMarket } from "./market.js";

const market = await startMarket();
after(market.stop);
const { chain, provider } = market;
beforeEach(provider.reset);
const ari = await market.open({ min_deposit: "0.0001" });

const signedFor = async ({ channel }) => parseUnits((await ari.row(channel)).signed, 6);
const holdOf = ({ hold }) => ({ charge: hold });

test("calls need no transaction, and the chain ends equal to the receipts", async (t) => {
  const earned = await ari.earned();
  const real = await chain.wallet("10");
  const wallet = { address: real.address, signTypedData: t.mock.fn(real.signTypedData) };
  const { agent } = await ari.connect(t, { wallet });
  assert.deepEqual([await agent.balance(), await signedFor(agent)], ["1", 0n]);
  const block = await chain.client.getBlockNumber();

  // Each costs 150 nanodollars. Rounding them one by one would charge three units.
  const reports = [];
  for (let call = 0; call < 3; call++) {
    await provider.script(json({ usage: { prompt_tokens: 1, completion_tokens: 0 } }));
    const response = await chat(agent);
    await response.json();
    reports.push(await agent.report(response));
  }
  const receipts = await agent.settled();
  assert.equal(await signedFor(agent), owed([...receipts.slice(0, 2), holdOf(reports[2])]));
  assert.equal(await chain.client.getBlockNumber(), block);

  await agent.close();
  await market.assertPaid(agent.channel, 1n);
  assert.equal(await ari.earned(), earned + 1n);
  assert.equal(wallet.signTypedData.mock.callCount(), 1, "the wallet signs only the deposit");
});

test("overlapping calls are covered together, and a free error costs nothing", async (t) => {
  const { agent } = await ari.connect(t, { maxSockets: 3 });
  const reports = await Promise.all(["a", "b", "c", "d"].map((text) => billedChat(agent, text)));
  await provider.script(json({ error: {} }, { status: 429 }));
  assert.equal((await chat(agent)).status, 429);
  const receipts = await agent.settled();
  // The four were in flight together, and the fifth needed no more than they had left.
  assert.ok((await signedFor(agent)) <= owed(reports.map(holdOf)));
  await agent.close();
  await market.assertPaid(agent.channel, owed(receipts));
});

test("the deposit is topped up as far as the limit, and no further", async (t) => {
  const escrow = { deposit: "0.0001", limit: "0.002" };
  const { agent, wallet } = await ari.connect(t, { escrow, maxHold: "0.005" });
  const { hold } = await billedChat(agent);
  const locked = FUNDS - (await chain.balanceOf(wallet.address));
  assert.equal(locked, owed([{ charge: hold }]));

  const asking = (tokens) => chat(agent, "Hello", { max_completion_tokens: tokens });
  await assert.rejects(asking(5000), { code: "insufficient_credit", message: /escrow\.limit/ });
  await assert.rejects(asking(10_000), { code: "overcharged", sent: false });
  assert.equal(await signedFor(agent), locked);
  await agent.close();
  await market.assertPaid(agent.channel, owed(await agent.settled()));
});

test("usage above the hold is paid by the last voucher", async (t) => {
  const { agent } = await ari.connect(t);
  await provider.script(json({ usage: { ...USAGE, completion_tokens: 100_000 } }));
  await (await chat(agent)).json();
  const receipts = await agent.settled();
  assert.ok((await signedFor(agent)) < owed(receipts));
  await agent.close();
  await market.assertPaid(agent.channel, 60_015n);
});

test("an unproven call's hold stays in escrow, and goes back if the operator waives it", async (t) => {
  const { agent, wallet } = await ari.connect(t);
  await provider.script(json({ choices: [] }));
  const response = await chat(agent);
  await response.json();
  const report = await agent.report(response);
  assert.equal(report.error.code, "unproven");
  await agent.close();
  const hold = owed([holdOf(report)]);
  assert.deepEqual(await chain.escrow.read("channels", agent.channel.id), [hold, 0n]);

  await ari.command("calls", "refund", report.id);
  await eventually(async () => (await chain.balanceOf(wallet.address)) === FUNDS);
});

test("a later agent takes up the channel in its storage", async (t) => {
  const storage = new Map();
  const { agent, wallet } = await ari.connect(t, { storage, escrow: { refundOnClose: false } });
  await billedChat(agent);
  await agent.close();

  // The entry is written again by hand, as format 1 has it: every release must read that.
  const { terms, salt, voucherKey, key, ceiling } = JSON.parse([...storage.values()][0]);
  const entry = { format: 1, terms, salt, voucherKey, key, authorized: "1000000", ceiling };
  const place = `http_${new URL(ari.url).host.replace(":", "_")}_v1_x402`;
  storage.clear();
  storage.set(`trusted-ari.x402.${wallet.address.toLowerCase()}.${place}`, JSON.stringify(entry));

  const { agent: later } = await ari.connect(t, { storage, wallet });
  assert.deepEqual(later.channel, agent.channel);
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);
  await billedChat(later);
  const stale = new Map(storage);
  await later.close();
  await market.assertPaid(
    agent.channel,
    owed([await agent.settled(), await later.settled()].flat()),
  );
  assert.equal(storage.size, 0);

  const { agent: afresh } = await ari.connect(t, { storage: stale, wallet });
  assert.notEqual(afresh.channel.id, agent.channel.id);
});

test("the agent that follows a crash accounts for the call that was in flight", async (t) => {
  const storage = new Map();
  const { agent, wallet } = await ari.connect(t, { storage });
  await provider.script(json({ usage: USAGE }, { delayMs: 500 }));
  const reply = chat(agent).then((response) => response.json());
  await eventually(() => storage.size === 2);
  const found = new Map(storage);
  await reply;
  await agent.settled();

  const { agent: later } = await ari.connect(t, { storage: found, wallet });
  assert.deepEqual(await later.settled(), await agent.settled());
  const report = await billedChat(later);
  assert.ok((await signedFor(later)) <= 21n + owed([holdOf(report)]), "it is counted once");
  await later.close();
  await market.assertPaid(agent.channel, owed(await later.settled()));
  assert.equal(found.size, 0);
});

test("an ARI that overstates the charges gets no higher voucher for it", async (t) => {
  const vouchers = [];
  interceptPayments(t, async ({ type, voucher }, forward) => {
    vouchers.push([type, voucher.maxClaimableAmount]);
    await forward();
    return Response.json({ balance: "1000000", charged: "900000", held: "50000" });
  });
  const options = { wallet: await chain.wallet("10"), storage: new Map() };
  for (const refundOnClose of [false, true]) {
    const { agent } = await ari.connect(t, { ...options, escrow: { refundOnClose } });
    await agent.close();
  }
  assert.deepEqual(vouchers, [
    ["deposit", "0"],
    ["voucher", "0"],
    ["refund", "0"],
  ]);
});

/** A call whose hold is about $0.60. */
const costly = (agent) => chat(agent, "Hello", { max_completion_tokens: 1_000_000 });

/**
 * Has the ARI take each deposit, while the chain mines nothing and the agent hears at once what it
 * would after 25 seconds. The result ends that.
 */
async function delayDeposits(t) {
  const answers = [];
  const { mock } = interceptPayments(t, async ({ type }, forward) => {
    if (type !== "deposit") return forward();
    answers.push(forward());
    await eventually(async () => Object.keys((await chain.client.getTxpoolContent()).pending)[0]);
    return Response.json({}, { status: 202 });
  });
  await chain.client.setAutomine(false);
  t.after(() => chain.client.setAutomine(true));
  return async () => {
    mock.restore();
    await chain.client.setAutomine(true);
    await chain.client.mine({ blocks: 1 });
    await Promise.all(answers);
  };
}

test("a channel whose top-up was refused is taken up with the money that it has", async (t) => {
  const [storage, wallet] = [new Map(), await chain.wallet("0.5")];
  const escrow = { deposit: "0.5", limit: "1" };
  const { agent } = await ari.connect(t, { storage, wallet, escrow });
  await assert.rejects(costly(agent), { code: "insufficient_credit", message: /holds less/ });

  const { agent: later } = await ari.connect(t, { storage: new Map(storage), wallet, escrow });
  assert.deepEqual(later.channel, agent.channel);
  await later.close();
  assert.equal(await chain.balanceOf(wallet.address), 500_000n);
});

test("a first deposit that confirms late is awaited, and not made again", async (t) => {
  const options = { storage: new Map(), wallet: await chain.wallet("10") };
  const confirm = await delayDeposits(t);
  const hasty = (storage) => ari.connect(t, { ...options, storage, timeoutMs: 1 }).catch((e) => e);
  const { code, channel } = await hasty(options.storage);
  assert.equal(code, "timeout");

  // A channel of format 1 need not name its pending payment.
  const [[name, text]] = options.storage;
  const older = JSON.stringify({ ...JSON.parse(text), pending: undefined });
  for (const stored of [text, older]) {
    const storage = new Map([[name, stored]]);
    const error = await hasty(storage);
    assert.deepEqual([error.code, error.channel], ["timeout", channel]);
    assert.deepEqual([storage.size, JSON.parse(storage.get(name))], [1, JSON.parse(stored)]);
  }

  await confirm();
  const { agent } = await ari.connect(t, options);
  assert.deepEqual(agent.channel, channel);
  assert.equal(await chain.balanceOf(options.wallet.address), FUNDS - 1_000_000n);
});

test("without a storage, a first deposit that times out is refunded, or its channel told", async (t) => {
  const wallet = await chain.wallet("10");
  const confirm = await delayDeposits(t);
  const { code, channel } = await ari.connect(t, { wallet, timeoutMs: 1 }).catch((error) => error);
  await confirm();
  assert.equal(code, "timeout");
  assert.deepEqual(await chain.escrow.read("channels", channel.id), [1_000_000n, 0n]);

  interceptPayments(t, async ({ type }, forward) => {
    const answer = await forward();
    return type === "deposit" ? Response.json({}, { status: 202 }) : answer;
  });
  const error = await ari.connect(t, { wallet, timeoutMs: 1 }).catch((error) => error);
  assert.deepEqual([error.code, error.channel], ["timeout", undefined]);
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);
});

for (const [what, status, code] of [
  ["timed out", 202, "timeout"],
  ["was said to have failed", 402, "payment_refused"],
]) {
  test(`a top-up that ${what} is used once it has arrived`, async (t) => {
    const { agent, wallet } = await ari.connect(t, { escrow: { deposit: "0.5", limit: "2" } });
    const { now } = Date;
    interceptPayments(t, async (_, forward) => {
      await forward();
      // The agent's patience runs out.
      t.mock.method(Date, "now", () => now() + 60_000);
      return Response.json({}, { status });
    });
    await assert.rejects(costly(agent), { code, sent: false });
    t.mock.restoreAll();
    assert.ok((await costly(agent)).ok);
    assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);
  });
}

test("a stored channel that the ARI does not know is set aside", async (t) => {
  const storage = new Map();
  const { agent, wallet } = await ari.connect(t, { storage });
  const [[name, text]] = storage;
  const { mock } = interceptPayments(t, () => {
    mock.restore();
    return Response.json({}, { status: 401 });
  });
  const { agent: later } = await ari.connect(t, { storage, wallet });
  assert.notEqual(later.channel.id, agent.channel.id);
  const aside = JSON.parse(storage.get(`${name}.${agent.channel.id}`));
  assert.deepEqual(aside, { ...JSON.parse(text), channel: agent.channel });
});

test("a channel is kept while an inherited call needs its key", async (t) => {
  const relay = await startRelay(t, ari.url);
  const storage = new Map();
  const escrow = { refundOnClose: false };
  const { agent, wallet } = await ari.connect(t, { storage, escrow, url: relay.url });
  const written = t.mock.method(storage, "set");
  await billedChat(agent);
  await agent.close();
  // The storage as a crash just before the receipt would have left it.
  const found = new Map(written.mock.calls.map((call) => call.arguments));
  const options = { storage: found, wallet, url: relay.url };

  const error = await ari.connect(t, { ...options, extraRoots: ["not PEM"] }).catch((e) => e);
  assert.deepEqual([error.code, found.size], ["invalid_request", 2]);
  assert.deepEqual(error.channel, agent.channel);

  // This agent's ARI falls silent after the welcome.
  relay.edit = (frame) => (frame.includes('{"providers":') ? frame : []);
  const { agent: cutOff } = await ari.connect(t, { ...options, timeoutMs: 1000 });
  await cutOff.close();
  assert.equal(found.size, 2);

  relay.edit = (frame) => frame;
  const { agent: last } = await ari.connect(t, options);
  await last.close();
  await market.assertPaid(agent.channel, owed(await last.settled()));
  assert.equal(found.size, 0);
});

test("a channel is refunded after a verdict on its ARI", async (t) => {
  const lie = swapping('"cached_input":"0.075"', '"cached_input":"0.001"');
  const relay = await startRelay(t, ari.url, lie);
  const storage = new Map();
  const { agent } = await ari.connect(t, { storage, url: relay.url });
  const usage = { ...USAGE, prompt_tokens_details: { cached_tokens: 80 } };
  await provider.script(json({ usage }));
  await chat(agent);
  await assert.rejects(agent.settled(), { code: "overcharged" });
  await agent.close();
  await market.assertPaid(agent.channel, 15n);
  assert.equal(storage.size, 0);
});

test("the wallet signs nothing on terms that its caller has not agreed to", async (t) => {
  const wallet = { address: ari.operator.payTo, signTypedData: t.mock.fn() };
  const refused = [
    [{}, /not a dollar token that x402 lists/],
    [{ network: "eip155:8453" }, /asks to be paid on eip155:31337/],
    [{ ...LOCAL, token: wallet.address }, /asks for the token/],
    [{ ...LOCAL, maxWithdrawDelay: 3600 }, /delay of 10800 s/],
    [{ ...LOCAL, deposit: "0.00005" }, /least deposit is \$0\.0001;/],
  ];
  for (const [escrow, message] of refused) {
    await assert.rejects(connect({ url: ari.url, wallet, escrow }), {
      code: "payment_refused",
      message,
    });
  }
  const invalid = [
    [{ escrow: { deposit: 5 } }, /escrow\.deposit must be dollars/],
    [{ escrow: { limits: "5" } }, /no option escrow\.limits/],
    [{ escrow: { deposit: "5", limit: "1" } }, /less than escrow\.deposit/],
    [{ escrow: { token: LOCAL.token } }, /needs escrow\.network/],
    [{ wallet: generatePrivateKey() }, /^wallet must be an object[^0]*$/],
    [{ key: "ari_key" }, /not both/],
  ];
  for (const [more, message] of invalid) {
    await assert.rejects(connect({ url: ari.url, wallet, ...more }), {
      code: "invalid_request",
      message,
    });
  }
  assert.equal(wallet.signTypedData.mock.callCount(), 0);
});

test("a wallet that is short or unwilling loses nothing, nor does a connect that fails", async (t) => {
  await assert.rejects(ari.connect(t, { wallet: await chain.wallet("0.99") }), {
    code: "insufficient_credit",
    message: /holds less than \$1 /,
  });
  const wallet = await chain.wallet("10");
  const unwilling = { ...wallet, signTypedData: () => Promise.reject(new Error("User rejected")) };
  await assert.rejects(ari.connect(t, { wallet: unwilling }), {
    code: "payment_refused",
    message: /User rejected/,
  });
  await assert.rejects(ari.connect(t, { wallet, extraRoots: ["not PEM"] }));
  assert.equal(await chain.balanceOf(wallet.address), FUNDS);
});

test("a page on another origin pays from Chromium", async (t) => {
  const directory = scratch();
  writeFileSync(
    join(directory, "index.html"),
    '<!doctype html><script type="module" src="/page.js"></script>',
  );
  writeFileSync(
    join(directory, "page.js"),
    'import { connect } from "trusted-ari"; globalThis.connect = connect;',
  );
  const alias = { "trusted-ari": join(root, "agent-wasm/dist/browser.js") };
  const config = { root: directory, logLevel: "error", configFile: false, resolve: { alias } };
  await build(config);
  const site = await preview({ ...config, preview: { host: "127.0.0.1", port: 0 } });
  const browser = await launchBrowser();
  t.after(() => browser.close().then(() => site.close()));

  // As with a browser's wallet, the key is outside the page.
  const wallet = await chain.wallet("10");
  const page = await browser.newPage();
  await page.exposeFunction("signTypedData", wallet.signTypedData);
  await page.goto(site.resolvedUrls.local[0]);
  await page.waitForFunction("globalThis.connect");
  const { channel, receipts } = await page.evaluate(
    async ({ options, address, url, body }) => {
      const { connect, signTypedData } = globalThis;
      const agent = await connect({ ...options, wallet: { address, signTypedData } });
      await (await agent.fetch(url, { method: "POST", body: JSON.stringify(body) })).json();
      await agent.close();
      return { channel: agent.channel, receipts: await agent.settled() };
    },
    {
      options: { ...ari.options, escrow: LOCAL },
      address: wallet.address,
      url: CHAT_URL,
      body: chatBody(),
    },
  );
  assert.equal(receipts.length, 1);
  await market.assertPaid(channel, owed(receipts));
});

test("a Worker pays from workerd", async (t) => {
  const directory = scratch();
  const write = (name, text) => writeFileSync(join(directory, name), text);
  symlinkSync(join(root, "node_modules"), join(directory, "node_modules"));
  const compatibilityDate = "2026-04-26";
  write(
    "wrangler.toml",
    `name = "payer"\nmain = "payer.js"\ncompatibility_date = "${compatibilityDate}"`,
  );
  write(
    "payer.js",
    `import "trusted-ari/x402";
    import { privateKeyToAccount } from "viem/accounts";
    ${BILLED_CALL}
    export default {
      async fetch(request) {
        const { secret, ...options } = await request.json();
        return Response.json(await billedCall({ ...options, wallet: privateKeyToAccount(secret) }));
      },
    };`,
  );
  const modulesRoot = await bundleWorker(directory);
  const wasm = readdirSync(modulesRoot).find((name) => name.endsWith(".wasm"));
  const modules = [
    { type: "ESModule", path: join(modulesRoot, "payer.js") },
    { type: "CompiledWasm", path: join(modulesRoot, wasm) },
  ];
  const worker = new Miniflare({ cf: false, compatibilityDate, modules, modulesRoot });
  t.after(() => worker.dispose());

  const secret = generatePrivateKey();
  const { address } = privateKeyToAccount(secret);
  await chain.token.write(await chain.stranger(), "mint", address, FUNDS);
  const body = JSON.stringify({ ...ari.options, escrow: LOCAL, secret });
  const response = await worker.dispatchFetch("http://payer/", { method: "POST", body });
  assert.ok(response.ok, await response.clone().text());
  assert.equal(await chain.balanceOf(address), FUNDS - owed([await response.json()]));
});

test("after a failed check the deposit still comes back", async (t) => {
  const relay = await startRelay(t, ari.url, corruptTables());
  const { agent } = await ari.connect(t, { url: relay.url });
  await assert.rejects(chat(agent), { code: "tampered", sent: false });
  await agent.close();
  await market.assertPaid(agent.channel, 0n);
  await assertCutOff(relay, 2);
});

test("a false answer to a payment is a failed check", async (t) => {
  const relay = await startRelay(t, ari.url);
  const { agent } = await ari.connect(t, { url: relay.url });
  const payments = interceptPayments(t, () => Response.json({}));
  await assert.rejects(chat(agent), { code: "tampered", sent: false });
  await assert.rejects(agent.balance(), { code: "tampered" });
  await assertCutOff(relay, 2);
  payments.mock.restore();
  await agent.close();
});
