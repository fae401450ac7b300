// A provider that changes its key between replies, played by `openssl s_server`.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { test } from "node:test";
import { connect } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startAri } from "../../rigs/stack.js";
import { freePort, selfSigned } from "../../rigs/tls.js";
import { chat, USAGE } from "../support/calls.js";

test("after the server's KeyUpdate, the next call moves to a new connection", async (t) => {
  const { file, keyFile, pem } = await selfSigned("api.openai.com");
  const addr = `127.0.0.1:${await freePort()}`;
  // It prints what it receives, and sends what it is given. A line of `k` is a KeyUpdate.
  const args = ["s_server", "-msg", "-accept", addr, "-cert", file, "-key", keyFile];
  const server = spawn("openssl", args);
  t.after(() => server.kill());
  let log = "";
  server.stdout.on("data", (data) => {
    log += data;
  });
  const seen = (text) => log.split(text).length - 1;
  await eventually(() => seen("ACCEPT"));

  const ari = await startAri({ addr, caPem: pem, key: "sk-test" });
  const options = { url: ari.url, key: await ari.createKey(), extraRoots: [pem], lane: "joint" };
  const agent = await connect(options);
  t.after(() => agent.close().then(ari.stop));

  const body = JSON.stringify({ choices: [], usage: USAGE });
  for (const round of [1, 2, 3]) {
    const response = chat(agent, "Hello");
    await eventually(() => seen("POST /v1/chat/completions") === round);
    server.stdin.write(`HTTP/1.1 200 OK\r\ncontent-length: ${body.length}\r\n\r\n${body}`);
    assert.equal(await (await response).text(), body);
    server.stdin.write("k\n");
    await eventually(() => seen("KeyUpdate") === round);
    assert.equal((await agent.report(await response)).receipt.charge, "0.000021");
    assert.equal(seen("CIPHER is"), round);
  }
  assert.equal((await ari.usage()).length, 3);
});
