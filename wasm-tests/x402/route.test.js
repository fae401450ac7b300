// `/v1/x402` as the official x402 client meets it, and as it meets payments that are not sound.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { x402Client } from "@x402/core/client";
import {
  decodePaymentRequiredHeader,
  decodePaymentResponseHeader,
  encodePaymentSignatureHeader,
} from "@x402/core/http";
import { PaymentRequiredV2Schema } from "@x402/core/schemas";
import { toClientEvmSigner } from "@x402/evm";
import { BatchSettlementEvmScheme, signVoucher } from "@x402/evm/batch-settlement/client";
import { wrapFetchWithPayment } from "@x402/fetch";
import { connect } from "trusted-ari";
import { parseSignature, serializeSignature, toHex, zeroAddress } from "viem";
import { ESCROW, NETWORK, TOKEN } from "../../escrow/chain.js";
import { startAri } from "../../rigs/stack.js";
import { billedChat, chat } from "../support/calls.js";
import { FUNDS, owed, startMarket } from "./market.js";

const market = await startMarket();
after(market.stop);
const { chain, provider } = market;
const ari = await market.open();

const requiredOf = ({ headers }) => decodePaymentRequiredHeader(headers.get("payment-required"));
const settledOf = ({ headers }) => decodePaymentResponseHeader(headers.get("payment-response"));
const offerOf = async ({ route }) => requiredOf(await fetch(route)).accepts[0];
const offer = await offerOf(ari);
const newKey = () => `ari_${randomBytes(32).toString("hex")}`;
const bearer = (key) => (key ? { authorization: `Bearer ${key}` } : {});

/** The official client's first payment for these terms. */
async function deposit(wallet, accepted = offer, options = {}) {
  const scheme = new BatchSettlementEvmScheme(wallet, options);
  return { accepted, ...(await scheme.createPaymentPayload(2, accepted)) };
}

/** A voucher of `amount` on the channel of a deposit. */
async function voucher(signer, { accepted, payload }, amount, type = "voucher") {
  const signed = await signVoucher(signer, payload.voucher.channelId, String(amount), NETWORK);
  const { channelConfig } = payload;
  return { x402Version: 2, accepted, payload: { type, channelConfig, voucher: signed } };
}

function present(payment, key, { route } = ari) {
  const headers = { "payment-signature": encodePaymentSignatureHeader(payment), ...bearer(key) };
  return fetch(route, { headers });
}

async function assertRefused(payment, reason, key) {
  const response = await present(payment, key);
  assert.equal(response.status, 402, reason);
  assert.equal(requiredOf(response).error, `invalid_batch_settlement_evm_${reason}`);
  assert.equal((await response.json()).key, undefined);
}

/** The other signature of the same message, which `ecrecover` takes and the contracts do not. */
function twin(signature) {
  const order = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
  const { r, s, yParity } = parseSignature(signature);
  return serializeSignature({ r, s: toHex(order - BigInt(s), { size: 32 }), yParity: 1 - yParity });
}

test("a request without a key gets a standard version 2 requirement", async () => {
  const response = await fetch(ari.route);
  assert.equal(response.status, 402);
  const required = PaymentRequiredV2Schema.parse(requiredOf(response));
  assert.equal(required.resource.url, ari.route);
  assert.deepEqual(required.accepts, [
    {
      scheme: "batch-settlement",
      network: NETWORK,
      amount: "100000",
      asset: TOKEN,
      payTo: ari.operator.payTo,
      maxTimeoutSeconds: 900,
      extra: {
        receiverAuthorizer: ari.operator.account.address,
        withdrawDelay: 10800,
        name: "Local Dollar",
        version: "1",
        minDeposit: "1000000",
      },
    },
  ]);
});

test("the official client deposits, raises its voucher and is refunded", async (t) => {
  const wallet = await chain.wallet("10");
  const scheme = new BatchSettlementEvmScheme(toClientEvmSigner(wallet, chain.client));
  const client = x402Client.fromConfig({
    schemes: [{ network: NETWORK, client: scheme }],
    spendControls: { allowedAssets: [{ network: NETWORK, asset: TOKEN }] },
  });
  const pay = wrapFetchWithPayment(fetch, client);

  const opened = await pay(`${ari.route}?amount=1`);
  const { key, channelId } = await opened.json();
  const { amount, transaction, payer } = settledOf(opened);
  assert.deepEqual([amount, payer], ["1000000", wallet.address]);
  assert.equal((await chain.client.getTransactionReceipt({ hash: transaction })).status, "success");
  assert.equal(await chain.client.getBalance(wallet), 0n, "the payer needs no gas");

  // The deposit would cover the call, but the voucher does not.
  const agent = await connect({ ...ari.options, key });
  t.after(agent.close);
  assert.equal(await agent.balance(), "1");
  await assert.rejects(chat(agent), {
    code: "insufficient_credit",
    message: /voucher/,
    sent: false,
  });

  // The second payment finds its client behind the charges, and is corrected.
  const headers = bearer(key);
  for (const calls of [1, 2]) {
    const raised = await pay(ari.route, { headers });
    const { channelState } = settledOf(raised).extra;
    assert.equal(BigInt(channelState.chargedCumulativeAmount), owed(await agent.settled()));
    await billedChat(agent, `Call ${calls}`);
  }

  const withKey = (url, init) => fetch(url, { ...init, headers: { ...init.headers, ...headers } });
  const part = await scheme.refund(ari.route, { fetch: withKey, amount: "400000" });
  assert.equal(part.amount, "400000");
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 600_000n);
  // Each refund costs the ARI gas, so a deposit cannot be taken back unit by unit.
  await assert.rejects(scheme.refund(ari.route, { fetch: withKey, amount: "1" }), /amount_invalid/);
  const block = await chain.client.getBlockNumber();
  await billedChat(agent);
  await sleep(1500);
  assert.equal(await chain.client.getBlockNumber(), block, "calls still need no transaction");

  const rest = await scheme.refund(ari.route, { fetch: withKey });
  const total = owed(await agent.settled());
  assert.equal(BigInt(rest.amount), 600_000n - total);
  await market.assertPaid({ id: channelId, config: { payer } }, total);
  await assert.rejects(chat(agent), { code: "insufficient_credit", message: /refunded/ });
});

test("a replayed deposit is credited once, and yields no key", async () => {
  const wallet = await chain.wallet("10");
  const payment = await deposit(wallet);
  const racing = await Promise.all([present(payment), present(payment), present(payment)]);
  const [first, ...others] = racing.sort((a, b) => a.status - b.status);
  assert.deepEqual([first.status, ...others.map(({ status }) => status)], [200, 401, 401]);
  const { key } = await first.json();

  // Anyone can now read the authorisation on the chain.
  const thief = newKey();
  assert.equal((await present(payment)).status, 401);
  assert.equal((await present(payment, thief)).status, 401);
  await assert.rejects(connect({ ...ari.options, key: thief }), { code: "unauthorized" });

  const again = await present(payment, key);
  assert.equal(settledOf(again).transaction, settledOf(first).transaction);
  assert.equal((await again.json()).balance, "1000000");
  assert.equal(await chain.balanceOf(wallet.address), FUNDS - 1_000_000n);

  // Only a new authorisation changes the key.
  const renewed = await (await present(await deposit(wallet))).json();
  assert.equal(renewed.balance, "2000000");
  await assert.rejects(connect({ ...ari.options, key }), { code: "unauthorized" });
});

test("a replayed voucher opens no session, refunds nothing and lowers nothing", async () => {
  const [wallet, key, otherKey] = [await chain.wallet("10"), newKey(), newKey()];
  const first = await deposit(wallet);
  const other = await deposit(wallet, offer, { salt: toHex(1, { size: 32 }) });
  assert.ok((await present(first, key)).ok && (await present(other, otherKey)).ok);
  const [low, high] = await Promise.all([200_000, 300_000].map((n) => voucher(wallet, first, n)));
  assert.ok((await present(high, key)).ok && (await present(low, key)).ok);

  const asRefund = { ...high, payload: { ...high.payload, type: "refund" } };
  for (const [payment, shown] of [[high], [high, otherKey], [asRefund], [asRefund, otherKey]]) {
    const response = await present(payment, shown);
    assert.deepEqual([response.status, Object.keys(await response.json())], [401, ["message"]]);
  }
  const { channelConfig, voucher: theirs } = other.payload;
  const moved = { ...high.payload.voucher, channelId: theirs.channelId };
  const payload = { type: "voucher", channelConfig, voucher: moved };
  await assertRefused({ ...high, payload }, "voucher_signature", otherKey);
  await assertRefused(await voucher(wallet, first, 1_000_001), "cumulative_exceeds_balance", key);

  const { state, balance, signed } = await ari.row({ id: first.payload.voucher.channelId });
  assert.deepEqual([state, balance, signed], ["open", "1", "0.3"]);
  assert.equal((await present(await deposit(await chain.wallet("10")), key)).status, 403);
});

test("forged and unsound deposits are refused, and cost no gas", async () => {
  const [wallet, forger] = [await chain.wallet("10"), await chain.wallet("0.5")];
  const sent = await chain.client.getTransactionCount(ari.operator.account);
  const edited = async (edit) => {
    const payment = await deposit(wallet);
    const { voucher, deposit: made } = payment.payload;
    edit(voucher, made.authorization.erc3009Authorization, made);
    return payment;
  };
  const terms = (more, extra) => ({ ...offer, ...more, extra: { ...offer.extra, ...extra } });
  const impostor = { address: wallet.address, signTypedData: forger.signTypedData };
  const set = Object.assign;

  const cases = {
    receive_authorization_signature: [
      deposit(impostor, offer, { voucherSigner: forger }),
      edited((_, __, made) => set(made, { amount: "2000000" })),
      edited((_, signed) => set(signed, { validBefore: "99999999999" })),
      edited((_, signed) => set(signed, { salt: toHex(7, { size: 32 }) })),
    ],
    voucher_signature: [
      deposit(wallet, offer, { voucherSigner: impostor }),
      deposit(wallet, offer, { payerAuthorizer: zeroAddress }),
      edited((signed) => set(signed, { maxClaimableAmount: "900000" })),
      edited((signed) => set(signed, { signature: twin(signed.signature) })),
      edited((signed) => set(signed, { signature: signed.signature.replace(/1[bc]$/, "00") })),
      edited((signed) => set(signed, { signature: "0x" })),
    ],
    receiver_mismatch: [deposit(wallet, terms({ payTo: forger.address }))],
    receiver_authorizer_mismatch: [
      deposit(wallet, terms({}, { receiverAuthorizer: forger.address })),
    ],
    withdraw_delay_mismatch: [deposit(wallet, terms({}, { withdrawDelay: 900 }))],
    deposit_below_min_deposit: [deposit(wallet, terms({}, { minDeposit: "999999" }))],
    payload_authorization_valid_before: [deposit(wallet, terms({ maxTimeoutSeconds: -1 }))],
    insufficient_balance: [deposit(forger)],
  };
  for (const [reason, payments] of Object.entries(cases)) {
    for (const payment of payments) await assertRefused(await payment, reason);
  }
  assert.equal(await chain.client.getTransactionCount(ari.operator.account), sent);
  assert.ok((await present(await edited(() => {}))).ok, "unedited, the same deposit is sound");
});

test("a payment for another chain or token is refused, however it is labelled", async () => {
  const wallet = await chain.wallet("10");
  const elsewhere = await deposit(wallet, { ...offer, network: "eip155:8453" });
  await assertRefused(elsewhere, "network_mismatch");
  await assertRefused({ ...elsewhere, accepted: offer }, "channel_id_mismatch");

  const inOtherToken = await deposit(wallet, { ...offer, asset: ESCROW });
  await assertRefused(inOtherToken, "token_mismatch");
  await assertRefused({ ...inOtherToken, accepted: offer }, "token_mismatch");

  // The channel is right, but the transfer is signed under another domain.
  for (const change of [{ chainId: 8453 }, { verifyingContract: ESCROW }]) {
    const signTypedData = (data) =>
      wallet.signTypedData({ ...data, domain: { ...data.domain, ...change } });
    const payment = deposit({ ...wallet, signTypedData }, offer, { voucherSigner: wallet });
    await assertRefused(await payment, "receive_authorization_signature");
  }
  assert.equal(await chain.balanceOf(wallet.address), FUNDS);
});

test("the chain refuses a claim above what was signed", async () => {
  const [wallet, { account }] = [await chain.wallet("10"), ari.operator];
  const payment = await deposit(wallet);
  assert.ok((await present(payment)).ok);
  const { channelConfig: channel, voucher: signed } = payment.payload;
  const claim = (sender, maxClaimableAmount, totalClaimed) =>
    chain.escrow.write(sender, "claim", [
      { voucher: { channel, maxClaimableAmount }, signature: signed.signature, totalClaimed },
    ]);
  await assert.rejects(claim(account, 100_000n, 100_001n), /ClaimExceedsCeiling/);
  await assert.rejects(claim(account, 100_001n, 100_001n), /InvalidSignature/);
  await assert.rejects(claim(await chain.stranger(), 100_000n, 1n), /NotAuthorizedToClaim/);

  // It knows nothing of proofs, though: the whole voucher can be taken without a call. But only once.
  await claim(account, 100_000n, 100_000n);
  await claim(account, 100_000n, 100_000n);
  assert.deepEqual(await chain.escrow.read("channels", signed.channelId), [1_000_000n, 100_000n]);
});

test("malformed requests are told what is wrong", async () => {
  const payment = await deposit(await chain.wallet("10"));
  const withAmount = (amount) => ({ ...payment, accepted: { ...offer, amount } });
  const cases = [
    [fetch(ari.route, { headers: { "payment-signature": "%%" } }), /not base64/],
    [fetch(`${ari.route}?amount=1.5`), /whole number/],
    [present({ x402Version: 2 }), /missing field/],
    [present({ ...payment, x402Version: 1 }), /version must be 2/],
    [present(withAmount("-1")), /whole number/],
    [present(withAmount("9".repeat(40))), /whole number/],
    [present(payment, "hunter2"), /64 hexadecimal digits/],
  ];
  for (const [asked, cause] of cases) {
    const response = await asked;
    assert.equal(response.status, 400);
    assert.match((await response.json()).message, cause);
  }
});

test("the deposits that the ARI pays gas for are limited, and so are the pages that may ask", async () => {
  const origins = 'allowed_origins = ["https://chat.example.com"]';
  const strict = await market.open({ deposits_per_hour: 1 }, origins);
  const pay = async () =>
    present(await deposit(await chain.wallet("10"), await offerOf(strict)), undefined, strict);
  assert.deepEqual([(await pay()).status, (await pay()).status], [200, 429]);
  const from = async (origin) => (await fetch(strict.route, { headers: { origin } })).status;
  assert.equal(await from("https://chat.example.com"), 402);
  assert.equal(await from("https://other.example.com"), 403);
});

test("payment is off unless configured, and a wrong configuration stops the server", async (t) => {
  const plain = await startAri(provider);
  t.after(plain.stop);
  await assert.rejects(connect({ url: plain.url, wallet: await chain.wallet("1") }), {
    code: "payment_refused",
    message: /takes no x402 payments/,
  });

  const slip = ari.operator.payTo.replace(/.$/, (digit) => (digit === "0" ? "1" : "0"));
  const cases = [
    [{ network: "eip155:8453" }, /serves eip155:31337, not eip155:8453/],
    [{ token: ESCROW }, /is not an ERC-3009 token/],
    [{ token: ari.operator.payTo }, /is not an ERC-3009 token/],
    [{ network: "base" }, /ari\.toml:\d+: expected a network/],
    [{ pay_to: slip }, /ari\.toml:\d+: the address fails its checksum/],
    [{ withdraw_delay: 900 }, /ari\.toml:\d+: withdraw_delay must be at least 8100/],
    [{ min_deposit: "0.0000001" }, /ari\.toml:\d+: expected more than zero/],
    [{ max_fee_gwei: 0 }, /ari\.toml:\d+: expected gwei above zero/],
    [{ rpc: "ws://127.0.0.1" }, /ari\.toml:\d+: `rpc` must be an http/],
  ];
  for (const [x402, cause] of cases) await assert.rejects(market.open(x402), cause);
});
