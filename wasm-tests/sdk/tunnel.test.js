// `HTTPS_PROXY` and `NO_PROXY`. Only the test's own proxy knows where `ari.test` is.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect as dial } from "node:net";
import { after, test } from "node:test";
import { createServer as createTlsServer } from "node:tls";
import { connect } from "trusted-ari";
import { proxyFor } from "../../agent-wasm/dist/transport/node/proxy-variables.js";
import { eventually } from "../../rigs/process.js";
import { freePort, selfSigned } from "../../rigs/tls.js";
import { settings, trustedAri } from "../apps/command.js";
import { CHAT_URL, chatBody } from "../support/calls.js";
import { owed, startMarket } from "../x402/market.js";

for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

const market = await startMarket();
after(market.stop);
const ari = await market.open();
const key = await ari.createKey();
const ariPort = Number(new URL(ari.url).port);

function splice(one, other) {
  for (const [from, to] of [
    [one, other],
    [other, one],
  ]) {
    from.on("error", () => to.destroy()).pipe(to);
  }
}

async function listen(t, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return server.address().port;
}

/** A CONNECT proxy whose every tunnel leads to `port`. With `status: null` it never answers. */
async function startProxy(t, { port = ariPort, status = 200 } = {}) {
  const requests = [];
  const server = createServer().on("connect", ({ url, headers }, socket) => {
    requests.push({ url, authorization: headers["proxy-authorization"], socket });
    if (status) socket.write(`HTTP/1.1 ${status} Answer\r\n\r\n`);
    if (status === 200) splice(socket, dial(port, "127.0.0.1"));
    else socket.resume().on("end", () => socket.end());
  });
  return { host: `127.0.0.1:${await listen(t, server)}`, requests };
}

function setProxy(t, value) {
  process.env.HTTPS_PROXY = value;
  t.after(() => delete process.env.HTTPS_PROXY);
}

test("a wallet's deposit, call and refund all go through the proxy", async (t) => {
  const proxy = await startProxy(t);
  setProxy(t, `http://user:p%40ss@${proxy.host}`);
  const { agent } = await ari.connect(t, { url: "ws://ari.test" });
  await (await agent.fetch(CHAT_URL, { method: "POST", body: JSON.stringify(chatBody()) })).text();
  const receipts = await agent.settled();
  await agent.close();

  assert.equal(receipts.length, 1);
  await market.assertPaid(agent.channel, owed(receipts));
  const seen = proxy.requests.map(({ url, authorization }) => `${url} ${authorization}`);
  assert.deepEqual(new Set(seen), new Set([`ari.test:80 Basic ${btoa("user:p@ss")}`]));
});

test("the command tunnels TLS, and still checks the ARI's certificate", async (t) => {
  const { pem, file, keyFile } = await selfSigned("ari.test");
  const front = createTlsServer({ cert: pem, key: readFileSync(keyFile) }, (socket) =>
    splice(socket, dial(ariPort, "127.0.0.1")),
  );
  const proxy = await startProxy(t, { port: await listen(t, front) });
  const { args, env } = settings({ options: { key }, provider: market.provider });
  const post = (url) =>
    trustedAri(["call", "slack.post_message", "channel=general", "text=Hello", ...args], {
      env: { ...env, ARI_URL: url, https_proxy: proxy.host, NODE_EXTRA_CA_CERTS: file },
    });

  const { status, stderr } = await post("wss://ari.test");
  assert.equal(status, 0, stderr);
  assert.match(stderr, /status 200.*\$0\.0001/);
  assert.deepEqual(new Set(proxy.requests.map(({ url }) => url)), new Set(["ari.test:443"]));
  assert.match((await post("wss://other.test")).stderr, /does not match certificate/);
});

test("loopback is never proxied", async (t) => {
  const proxy = await startProxy(t);
  setProxy(t, proxy.host);
  const { agent } = await ari.connect(t);
  assert.ok((await agent.balance()) > 0);
  assert.deepEqual(proxy.requests, []);
});

test("a failure names the proxy, and never its password", async (t) => {
  const wallet = await market.chain.wallet("1");
  const refusing = async (status) => (await startProxy(t, { status })).host;
  for (const [proxy, cause] of [
    [`http://me:hunter2@${await refusing(407)}`, /proxy 127.*HTTPS_PROXY\) answered 407; put its/],
    [await refusing(402), /HTTPS_PROXY\) answered 402/],
    [`me:hunter2@127.0.0.1:${await freePort()}`, /HTTPS_PROXY\) failed: .*ECONNREFUSED/],
    ["socks5://me:hunter2@127.0.0.1:1", /HTTPS_PROXY must be an http: or https: URL/],
  ]) {
    setProxy(t, proxy);
    for (const payer of [{ key }, { wallet }]) {
      const error = await connect({ url: "wss://ari.test", ...payer }).catch((thrown) => thrown);
      assert.equal(error.code, "connection_lost");
      assert.match(error.message, cause);
      assert.doesNotMatch(error.message, /hunter2/);
    }
  }
});

test("a proxy that never answers is left", async (t) => {
  const proxy = await startProxy(t, { status: null });
  setProxy(t, proxy.host);
  await assert.rejects(connect({ url: "wss://ari.test", key, timeoutMs: 500 }), {
    code: "timeout",
  });
  await eventually(() => proxy.requests[0]?.socket.closed);
});

test("the variables are read as curl reads them", () => {
  const via = (url, env) => proxyFor(new URL(url), env)?.url.hostname;
  const HTTPS_PROXY = "proxy.test:3128";
  for (const [url, NO_PROXY, exempt] of [
    ["wss://ari.test", "", false],
    ["wss://ari.test", "*", true],
    ["wss://ari.test", "other.test, ARI.test", true],
    ["wss://eu.ari.test", "ari.test", true],
    ["wss://ari.test.", ".ari.test", true],
    ["wss://eu.ari.test", "*.ari.test", true],
    ["wss://safari.test", "ari.test,,", false],
    ["wss://ari.test", "ari.test:443", true],
    ["wss://ari.test:8443", "ari.test:443", false],
    ["ws://192.0.2.7", "192.0.2.0/24", true],
    ["ws://192.0.2.7", "192.0.2.8,2.7,192.0.2.0/33,192.0.2.0/", false],
    ["ws://[2001:db8::1]", "2001:db8::/32", true],
    ["ws://[2001:db8::1]:81", "[2001:db8::1]:81", true],
    ["ws://localhost", "", true],
    ["ws://ari.localhost", "", true],
    ["ws://127.8.9.1", "", true],
    ["ws://[::1]", "", true],
    ["ws://[::ffff:127.0.0.1]", "", true],
    ["ws://127.0.0.1.test", "", false],
  ]) {
    assert.equal(via(url, { HTTPS_PROXY, NO_PROXY }), exempt ? undefined : "proxy.test", url);
  }
  assert.equal(via("wss://ari.test", { HTTPS_PROXY, https_proxy: "lower.test" }), "lower.test");
  assert.equal(via("wss://ari.test", { HTTPS_PROXY, no_proxy: "ari.test" }), undefined);
  assert.equal(via("ws://ari.test", { HTTP_PROXY: "plain.test" }), "plain.test");
  assert.equal(via("wss://ari.test", { HTTP_PROXY: "plain.test" }), undefined);
});
