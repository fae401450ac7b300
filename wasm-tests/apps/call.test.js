// `trusted-ari call`, and `verify` on the receipts that it saves.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { scratch } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { settings, trustedAri } from "./command.js";

const TOOL = "slack.post_message";
const stack = await startStack();
const { args, env } = settings(stack);
after(stack.stop);

const call = (more, options) => trustedAri(["call", ...args, ...more], { env, ...options });
const verify = (receipt, ...more) =>
  trustedAri(["verify", "-", ...more], { input: JSON.stringify(receipt) });

async function callForReceipt(...more) {
  const directory = join(scratch(), "receipts");
  const result = await call([TOOL, "channel=123", "text=a=b", "--receipts", directory, ...more]);
  assert.equal(result.status, 0, result.stderr);
  const path = join(directory, readdirSync(directory)[0]);
  return { ...result, path, receipt: JSON.parse(readFileSync(path, "utf8")) };
}

test("call lists the tools, and shows a schema", async () => {
  assert.match((await call([])).stdout, /^slack\.post_message {2}Post a message/);
  const { inputSchema } = JSON.parse((await call([TOOL, "--schema"])).stdout);
  assert.deepEqual(inputSchema.required, ["channel"]);
  assert.equal(inputSchema.properties.text.type, "string");
});

test("call reads fields from standard input, and fails if the provider does", async () => {
  await stack.provider.script({ status: 500, pieces: ["Down"] });
  const fields = { channel: "general", text: 'Say "grüß Gott"\n' };
  const { status, stdout } = await call([TOOL, "-"], { input: `\ufeff${JSON.stringify(fields)}` });
  assert.deepEqual([status, stdout], [1, "Down"]);
  assert.deepEqual(JSON.parse((await stack.provider.calls()).at(-1).body), fields);
});

test("a mistake is named, and nothing is sent", async () => {
  await stack.provider.reset();
  const fields = [TOOL, "channel=general", "text=Hi"];
  for (const [more, status, cause, options] of [
    [fields, 2, /set ARI_URL/, { env: {} }],
    [fields, 1, /unauthorized/, { env: { ...env, ARI_KEY: "wrong" } }],
    [[...fields, "--lane", "fast"], 2, /--lane must be/],
    [[...fields, "--colour"], 2, /--colour/],
    [[...fields, "--extra-root", "missing.pem"], 1, /cannot read missing.pem/],
    [[...fields, "--receipts", join(args[1], "under-a-file")], 1, /under-a-file/],
    [[TOOL, "{"], 2, /not a valid JSON object/],
    [["slack.post"], 1, /no tool "slack.post".*slack.post_message/],
    [[TOOL, `channel=${"c".repeat(200)}`, "text=Hi"], 1, /channel/],
  ]) {
    const result = await call(more, options);
    assert.match(result.stderr, cause);
    assert.deepEqual([result.status, result.stdout], [status, ""]);
  }
  assert.deepEqual(await stack.provider.calls(), []);
});

test("a call's receipt verifies, and no altered one does", async () => {
  const { stdout, stderr, path, receipt } = await callForReceipt();
  assert.equal(JSON.parse(stdout).ok, true);
  assert.match(stderr, /status 200.*\$0\.0001/);
  const seen = (await stack.provider.calls()).at(-1);
  assert.deepEqual(JSON.parse(seen.body), { channel: "123", text: "a=b" });

  const unpinned = await trustedAri(["verify", path]);
  assert.equal(unpinned.status, 0);
  assert.match(unpinned.stdout, /Not established.*Whose key.*No proof is attached/s);

  // As Windows PowerShell would save it.
  writeFileSync(path, `\ufeff${JSON.stringify(receipt)}\r\n`, "utf16le");
  const pinned = await trustedAri(["verify", path, "--signer", receipt.signer]);
  assert.match(pinned.stdout, /the key you named/);
  assert.equal((await verify(await stack.ari.usage())).status, 0);

  for (const [altered, ...more] of [
    [{ ...receipt, charge: "0.000000001" }],
    [{ ...receipt, note: "Paid twice" }],
    [[receipt, { ...receipt, status: 500 }]],
    [receipt, "--signer", "ab".repeat(32)],
    [[]],
    ["\u001b[2J"],
  ]) {
    const { status, stderr } = await verify(altered, ...more);
    assert.deepEqual(
      [status, /NOT VALID/.test(stderr), stderr.includes("\u001b")],
      [1, true, false],
    );
  }
});

test("a plonky2 proof is checked too", async () => {
  const { receipt } = await callForReceipt("--proof", "plonky2");
  assert.match((await verify(receipt)).stdout, /Its plonky2 proof holds/);
  const stripped = (await verify({ ...receipt, plonky2: undefined })).stdout;
  assert.match(stripped, /Not established.*this copy lacks it/s);
  assert.doesNotMatch(stripped, /proof holds/);

  const proof = Buffer.from(receipt.plonky2.proof, "base64");
  proof[proof.length >> 1] ^= 1;
  const plonky2 = { ...receipt.plonky2, proof: proof.toString("base64") };
  const { status, stderr } = await verify({ ...receipt, plonky2 });
  assert.deepEqual([status, /NOT VALID.*proof/.test(stderr)], [1, true]);
});
