// The rules of the escrow that checks proofs, on vouchers and statements that are signed by hand.
// Those that take a real proof are in dispute.test.js.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { withdraw } from "trusted-ari";
import { encodeAbiParameters, keccak256, toHex, zeroHash } from "viem";
import { generatePrivateKey } from "viem/accounts";
import { members, PROOF_ESCROW, typedData } from "../../agent-wasm/dist/x402/proofs/contract.js";
import { NETWORK, startChain, TOKEN } from "../../escrow/chain.js";
import { root } from "../../rigs/process.js";

const DELAY = 3600;
const DEPOSIT = 1_000_000n;
const NO_PROOF = { verifyingKey: [], points: Array(8).fill(0n), usage: [] };
const OPERATIONS = "constant count add subtract multiply max min first exceeds divide".split(" ");

let chain;
let escrow;
before(async () => {
  chain = await startChain();
  escrow = await chain.proofEscrow();
});
after(() => chain.stop());

const named = (name) => keccak256(toHex(name));
const step = (name, x, y) => (BigInt(OPERATIONS.indexOf(name)) << 128n) | (x << 64n) | y;

/** A funded channel. Vouchers and fees are in nanodollars, and claims in the token's units. */
async function open() {
  const [payer, ari] = [await chain.wallet("1"), await chain.stranger()];
  await chain.giveGas(payer.address);
  const config = {
    ...{ payer: payer.address, payerAuthorizer: payer.address, token: TOKEN },
    ...{ receiver: ari.address, receiverAuthorizer: ari.address },
    ...{ withdrawDelay: DELAY, salt: generatePrivateKey() },
  };
  const id = await escrow.read("getChannelId", config);
  const sign = (signer, type, message) =>
    signer.signTypedData(typedData(NETWORK, type, { channelId: id, ...message }));

  async function deposit(value) {
    const [salt, validAfter, validBefore] = [generatePrivateKey(), 0n, 2n ** 40n];
    const nonce = keccak256(encodeAbiParameters(members("bytes32", "bytes32"), [id, salt]));
    const fields = ["value", "validAfter", "validBefore"].map((name) => `uint256 ${name}`);
    const signature = await payer.signTypedData({
      domain: { name: "Local Dollar", version: "1", chainId: 31337, verifyingContract: TOKEN },
      types: {
        ReceiveWithAuthorization: members("address from", "address to", ...fields, "bytes32 nonce"),
      },
      primaryType: "ReceiveWithAuthorization",
      message: { from: payer.address, to: escrow.address, value, validAfter, validBefore, nonce },
    });
    const types = members("uint256", "uint256", "bytes32", "bytes");
    const data = encodeAbiParameters(types, [validAfter, validBefore, salt, signature]);
    await escrow.write(ari, "deposit", config, value, escrow.address, data);
  }
  await deposit(DEPOSIT);

  const channel = {
    payer,
    ari,
    config,
    deposit,
    about: { id, network: NETWORK, contract: escrow.address, config },
    async voucher(charged, amounts = {}, signer = payer) {
      const holds = Object.entries(amounts).map(([call, amount]) => ({
        call: named(call),
        amount,
      }));
      return { charged, holds, signature: await sign(signer, "Voucher", { charged, holds }) };
    },
    async statement(call, tariff, signer = ari) {
      const parts = { verifyingKey: zeroHash, ciphertext: [], tariff: [tariff].flat() };
      return {
        ...parts,
        signature: await sign(signer, "Statement", { call: named(call), ...parts }),
      };
    },
    claim: (voucher, total, from = ari) => escrow.write(from, "claim", config, voucher, total),
    close: (voucher, total, from = ari) => escrow.write(from, "close", config, voucher, total),
    dispute: ({ holds }, index, statement, from = payer) =>
      escrow.write(from, "dispute", config, holds, index, statement, NO_PROOF),
    conclude: async () => escrow.write(await chain.stranger(), "conclude", config),
    withdraw: () => withdraw(chain.clientOf(payer), channel.about),
    /** Asserts that the channel is empty, and that the ARI has got exactly `amount` of it. */
    async assertSplit(amount) {
      await escrow.write(ari, "settle", ari.address, TOKEN);
      const balances = await Promise.all([ari.address, payer.address].map(chain.balanceOf));
      assert.deepEqual(balances, [amount, DEPOSIT - amount]);
    },
  };
  return channel;
}

test("the SDK and the ARI know the address that the contract's code gives", () => {
  assert.equal(escrow.address, PROOF_ESCROW);
  const server = readFileSync(join(root, "ari-server/src/escrow/proofs.rs"), "utf8");
  assert.ok(server.includes(escrow.address));
});

test("charges are claimed at once, and holds only after the delay", async () => {
  const channel = await open();
  const voucher = await channel.voucher(2_500n, { a: 90_000n });
  await assert.rejects(channel.claim(voucher, 4n), /ClaimExceedsCeiling/);
  await channel.claim(voucher, 3n);
  await assert.rejects(channel.close(voucher, 94n), /ClaimExceedsCeiling/);
  await channel.close(voucher, 93n);
  await assert.rejects(channel.conclude(), /DisputeStillOpen/);
  assert.deepEqual(await escrow.read("channels", channel.about.id), [DEPOSIT, 3n]);

  await chain.wait(DELAY);
  await channel.conclude();
  assert.deepEqual(await channel.withdraw(), { done: true });
  await channel.assertSplit(93n);
});

test("only the receiver claims, and only what this channel's payer has signed", async () => {
  const [channel, other, stranger] = [await open(), await open(), await chain.stranger()];
  const voucher = await channel.voucher(5_000n, { a: 5_000n });
  const forged = [
    await channel.voucher(5_000n, {}, channel.ari),
    await other.voucher(5_000n, {}, channel.payer),
    { ...voucher, charged: 6_000n },
    { ...voucher, holds: [...voucher.holds, ...voucher.holds] },
  ];
  for (const send of [channel.claim, channel.close]) {
    for (const from of [stranger, channel.payer]) {
      await assert.rejects(send(voucher, 1n, from), /NotAuthorizedToClaim/);
    }
    for (const each of forged) await assert.rejects(send(each, 1n), /InvalidSignature/);
  }
});

test("a call is not paid twice, by its old hold and by a later voucher's charges", async () => {
  const channel = await open();
  const [old, later] = [await channel.voucher(0n, { a: 90_000n }), await channel.voucher(7_000n)];
  await channel.claim(later, 7n);
  await channel.close(old, 90n);
  await channel.dispute(old, 0, await channel.statement("a", 7_000n));
  await channel.assertSplit(7n);
});

test("each dispute lowers one hold, never raises it, and the total is rounded once", async () => {
  const channel = await open();
  const voucher = await channel.voucher(400n, { a: 50_000n, b: 200n, c: 50_000n });
  await channel.close(voucher, 101n);
  await channel.dispute(voucher, 2, await channel.statement("c", 300n));
  await channel.dispute(voucher, 1, await channel.statement("b", 99_000n));
  assert.equal(await chain.balanceOf(channel.payer.address), 0n);
  await channel.dispute(voucher, 0, await channel.statement("a", 100n));
  await channel.assertSplit(1n);
});

test("a dispute is refused if it is early, late, replayed, a stranger's or not signed for it", async () => {
  const [channel, other] = [await open(), await open()];
  const voucher = await channel.voucher(0n, { a: 50_000n, b: 50_000n, c: 50_000n });
  const [a, b] = [await channel.statement("a", 1_000n), await channel.statement("b", 1_000n)];
  await assert.rejects(channel.dispute(voucher, 0, a), /NotClosing/);
  await channel.close(voucher, 150n);

  for (const from of [await chain.stranger(), channel.ari]) {
    await assert.rejects(channel.dispute(voucher, 0, a, from), /NotAuthorizedToDispute/);
  }
  const unsigned = [
    await channel.statement("a", 0n, channel.payer),
    await other.statement("a", 0n, channel.ari),
    { ...a, tariff: [0n] },
    b,
  ];
  for (const statement of unsigned) {
    await assert.rejects(channel.dispute(voucher, 0, statement), /InvalidSignature/);
  }
  const inflated = await channel.voucher(0n, { a: 150_000n });
  await assert.rejects(channel.dispute(inflated, 0, a), /UnknownHold/);
  await assert.rejects(channel.dispute(voucher, 3, a), /UnknownHold/);

  await channel.dispute(voucher, 0, a);
  await assert.rejects(channel.dispute(voucher, 0, a), /AlreadyDisputed/);
  await chain.wait(DELAY);
  await assert.rejects(channel.dispute(voucher, 1, b), /DisputeTooLate/);
  await channel.withdraw();
  await channel.assertSplit(101n);
});

test("the ARI cannot lock the deposit: it closes once, however late in a withdrawal", async () => {
  const channel = await open();
  const voucher = await channel.voucher(0n, { a: 50_000n });
  await channel.withdraw();
  await chain.wait(DELAY - 10);
  await channel.close(voucher, 50n);
  await chain.wait(20);
  assert.equal((await channel.withdraw()).done, false, "the dispute has its full time");
  await assert.rejects(channel.close(voucher, 50n), /ChannelClosed/);
  await chain.token.write(channel.ari, "mint", channel.payer.address, 1n);
  await assert.rejects(channel.deposit(1n), /ChannelClosed/);

  await chain.token.write(channel.ari, "freeze", channel.ari.address, true);
  await chain.wait(DELAY);
  assert.deepEqual(await channel.withdraw(), { done: true });
  assert.equal(await chain.balanceOf(channel.payer.address), DEPOSIT - 50n + 1n);
  await assert.rejects(channel.claim(await channel.voucher(99_000n), 99n), /ChannelClosed/);
});

test("the payer cannot lock the claim, by silence, a withdrawal or a frozen address", async () => {
  const channel = await open();
  const { payer, ari, config } = channel;
  await channel.withdraw();
  await chain.wait(DELAY);
  await channel.close(await channel.voucher(0n, { a: 50_000n }), 50n);
  await assert.rejects(escrow.write(payer, "finalizeWithdraw", config), /DisputeStillOpen/);
  await chain.token.write(ari, "freeze", payer.address, true);
  await chain.wait(DELAY);
  await channel.conclude();
  await escrow.write(ari, "settle", ari.address, TOKEN);
  assert.equal(await chain.balanceOf(ari.address), 50n);
});

test("the contract runs each of a tariff's operations", async () => {
  // Registers 0 to 2 hold 7, 3 and −4.
  const start = [step("constant", 0n, 7n), step("constant", 0n, 3n), step("subtract", 1n, 0n)];
  const cases = [
    ["add", 0n, 2n, 3n],
    ["multiply", 2n, 2n, 16n],
    ["max", 2n, 1n, 3n],
    ["min", 0n, 1n, 3n],
    ["first", 2n, 0n, 7n],
    ["first", 1n, 0n, 3n],
    ["exceeds", 0n, 1n, 1n],
    ["exceeds", 0n, 0n, 0n],
    ["divide", 0n, 1n, 3n],
    ["divide", 0n, 0n, 1n],
  ];
  const channel = await open();
  const voucher = await channel.voucher(0n, Object.fromEntries(cases.map((_, at) => [at, 99n])));
  await channel.close(voucher, 1n);
  await assert.rejects(channel.dispute(voucher, 0, await channel.statement("0", start)), /Tariff/);
  for (const [at, [name, x, y]] of cases.entries()) {
    await channel.dispute(
      voucher,
      at,
      await channel.statement(`${at}`, [...start, step(name, x, y)]),
    );
  }
  const fees = (await escrow.events("Disputed", { channelId: channel.about.id })).map(
    ({ args }) => args.fee,
  );
  assert.deepEqual(
    fees,
    cases.map((each) => each[3]),
  );
});
