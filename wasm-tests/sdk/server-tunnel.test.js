// The ARI behind a CONNECT proxy. Only that proxy knows where the `.test` hosts are.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { connect as dial } from "node:net";
import { after, test } from "node:test";
import { connect } from "trusted-ari";
import { startChain } from "../../escrow/chain.js";
import { startAri, startProvider } from "../../rigs/stack.js";
import { selfSigned } from "../../rigs/tls.js";
import { secretFile, tokenEndpoint, USER } from "../support/google.js";

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  server.unref();
  return server.address().port;
}

const [provider, chain, identity] = await Promise.all([
  startProvider(),
  startChain(),
  selfSigned("token.test"),
]);
const tokens = https.createServer(
  { cert: identity.pem, key: readFileSync(identity.keyFile) },
  tokenEndpoint(() => ({ access_token: provider.key })),
);
const ports = {
  "provider.test:443": provider.addr.split(":")[1],
  "token.test:443": await listen(tokens),
  "chain.test:80": new URL(chain.url).port,
};

const tunnels = [];
const proxy = http.createServer().on("connect", ({ url, headers }, near) => {
  near.on("error", () => {});
  if (headers["proxy-authorization"] !== `Basic ${btoa("ari:p@ss")}`) {
    return near.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
  }
  tunnels.push(url);
  near.write("HTTP/1.1 200 Connection established\r\n\r\n");
  const far = dial(ports[url], "127.0.0.1").on("error", () => near.destroy());
  near.on("close", () => far.destroy());
  near.pipe(far).pipe(near);
});
const address = `127.0.0.1:${await listen(proxy)}`;
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];
process.env.HTTPS_PROXY = process.env.HTTP_PROXY = `http://ari:p%40ss@${address}`;

const ari = await startAri(
  { ...provider, caPem: provider.caPem + identity.pem },
  `[providers.gmail]
connect_to = "provider.test:443"
${secretFile(USER, "https://token.test/token")}
[providers.github]
connect_to = "provider.test:443"
secret_file = "api-key"
${(await chain.operator()).table({ rpc: "http://chain.test" })}`,
);
after(() => Promise.all([ari.stop(), provider.stop(), chain.stop()]));

const count = (url) => tunnels.filter((seen) => seen === url).length;

test("tokens, the chain and providers are reached through the proxy, but not loopback", async (t) => {
  assert.ok(count("token.test:443") > 0 && count("chain.test:80") > 0, String(tunnels));
  const key = await ari.createKey();
  const agent = await connect({ url: ari.url, key, extraRoots: [provider.caPem] });
  t.after(agent.close);
  assert.equal((await agent.call("gmail.list_messages")).status, 200);
  assert.equal((await agent.call("slack.post_message", { channel: "a", text: "b" })).status, 200);
  assert.equal(count("provider.test:443"), 1);
  assert.deepEqual(new Set(tunnels), new Set(Object.keys(ports)));
});

test("the probe goes through it too, and the check names a proxy that refuses", async () => {
  const before = count("provider.test:443");
  assert.match(await ari.command("templates", "probe", "github"), /TLS +ok/);
  assert.ok(count("provider.test:443") > before);

  process.env.HTTPS_PROXY = address;
  const refusal = /FAIL.*the proxy of HTTPS_PROXY failed.*authorization required/;
  await assert.rejects(ari.command("check", "github"), refusal);
});
