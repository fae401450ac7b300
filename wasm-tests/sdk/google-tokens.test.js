// The ARI keeps Google's access tokens fresh, against a token endpoint on loopback.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, test } from "node:test";
import { connect } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startAri, startProvider } from "../../rigs/stack.js";
import { SERVICE_ACCOUNT, secretFile, tokenEndpoint, USER } from "../support/google.js";

// Of different lengths, as Google's are.
const TOKENS = ["ya29.first", "ya29.the-second-one"];
const REVOKED = { error: "invalid_grant", error_description: "Token has been revoked." };
const provider = await startProvider({ keys: TOKENS });
after(() => provider.stop());

/** An ARI whose Gmail has these credentials, and an endpoint whose `answer` a test can change. */
async function start(t, credentials, answer, more = "") {
  const endpoint = { answer, asked: [] };
  const server = createServer(
    tokenEndpoint((claims) => {
      endpoint.asked.push(claims);
      return endpoint.answer;
    }),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const secret = secretFile(credentials, `http://127.0.0.1:${server.address().port}/token`);
  const table = `[providers.gmail]\nconnect_to = "${provider.addr}"\n${secret}\n${more}`;
  const ari = await startAri(provider, table);
  t.after(ari.stop);
  return { ari, endpoint };
}

test("a running agent's calls get each new token, and an outage keeps the old one", async (t) => {
  const { ari, endpoint } = await start(t, USER, { access_token: TOKENS[0], expires_in: 2 });
  const key = await ari.createKey();
  const agent = await connect({ url: ari.url, key, extraRoots: [provider.caPem] });
  async function tokenOfNextCall() {
    const response = await agent.call("gmail.list_messages");
    assert.equal(response.status, 200, await response.text());
    await agent.settled();
    return new Headers((await provider.calls()).at(-1).headers).get("authorization");
  }

  endpoint.answer = REVOKED;
  await eventually(() => /cannot renew.*400 invalid_grant/.test(ari.log()));
  assert.equal(await tokenOfNextCall(), `Bearer ${TOKENS[0]}`);

  const reloads = () => ari.log().split("reloaded secrets").length;
  const before = reloads();
  endpoint.answer = { access_token: TOKENS[1], expires_in: 3599 };
  await eventually(() => reloads() > before);
  assert.equal(await tokenOfNextCall(), `Bearer ${TOKENS[1]}`);

  process.kill(ari.pid(), "SIGHUP");
  await eventually(() => /reloaded the configuration/.test(ari.log()));
  assert.equal(await tokenOfNextCall(), `Bearer ${TOKENS[1]}`);
  await agent.close();
  assert.doesNotMatch(ari.log(), /ya29|refresh\+token|secret&more/);
});

test("a service account signs for the least scope, and `check` explains a refusal", async (t) => {
  const subject = 'oauth.subject = "someone@example.com"';
  const { ari, endpoint } = await start(t, SERVICE_ACCOUNT, REVOKED, subject);
  const { iat, exp, ...claims } = endpoint.asked[0];
  assert.equal(exp - iat, 3600);
  assert.deepEqual(claims, {
    iss: SERVICE_ACCOUNT.client_email,
    sub: "someone@example.com",
    scope: "https://www.googleapis.com/auth/gmail.readonly",
    aud: "https://oauth2.googleapis.com/token",
  });

  await assert.rejects(ari.command("check", "gmail"), /FAIL +no access token.*has been revoked/);
  endpoint.answer = { access_token: TOKENS[0] };
  assert.match(await ari.command("check", "gmail"), /gmail +ok/);
});
