// Google's credential files, and a token endpoint that checks them.
import assert from "node:assert/strict";
import { generateKeyPairSync, verify } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { scratch } from "../../rigs/process.js";

const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

export const USER = {
  type: "authorized_user",
  client_id: "1.apps.example",
  client_secret: "secret&more",
  refresh_token: "1//refresh+token",
};

export const SERVICE_ACCOUNT = {
  type: "service_account",
  client_email: "ari@project.example",
  private_key_id: "key-1",
  private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
};

/** The line of a provider's table that gives it these credentials, for the endpoint at `url`. */
export function secretFile(credentials, url) {
  const path = join(scratch(), "credentials.json");
  writeFileSync(path, JSON.stringify({ ...credentials, token_uri: url }, null, 2));
  return `secret_file = ${JSON.stringify(path)}`;
}

/** A request handler. `issue` gets a valid assertion's claims, or `{}`, and gives the answer. */
export const tokenEndpoint = (issue) => async (request, response) => {
  const form = Object.fromEntries(new URLSearchParams(await text(request)));
  assert.equal(request.headers["content-type"], "application/x-www-form-urlencoded");
  const answer = issue(form.assertion ? claimsOf(form) : checkRefresh(form));
  response.writeHead(answer.error ? 400 : 200).end(JSON.stringify(answer));
};

function checkRefresh(form) {
  const { type: _, ...members } = USER;
  assert.deepEqual(form, { grant_type: "refresh_token", ...members });
  return {};
}

function claimsOf({ grant_type, assertion }) {
  assert.equal(grant_type, "urn:ietf:params:oauth:grant-type:jwt-bearer");
  const parts = assertion.split(".");
  const [header, claims, signature] = parts.map((part) => Buffer.from(part, "base64url"));
  assert.deepEqual(JSON.parse(header), { alg: "RS256", typ: "JWT", kid: "key-1" });
  assert.ok(verify("sha256", Buffer.from(`${parts[0]}.${parts[1]}`), publicKey, signature));
  return JSON.parse(claims);
}
