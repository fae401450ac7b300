// Which provider a request reaches, and when it may move on to another.

import assert from "node:assert/strict";
import { test } from "node:test";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { CATALOG, CLAUDE, eventStream, GEMINI, GPT, HELLO, scripted } from "./scripted.js";

const CHAT = "https://api.openai.com/v1/chat/completions";
const fallbacks = { [GPT]: [CLAUDE, GEMINI] };
const fromClaude = { content: [{ type: "text", text: "Hi" }], stop_reason: "end_turn" };
const status = (status) => Response.json({ error: { message: `Said ${status}` } }, { status });
const hosts = (requests) => requests.map(({ url }) => new URL(url).hostname.split(".")[1]);

test("a request for OpenAI passes byte for byte", async () => {
  const { fetch, requests } = scripted([{}]);
  const body = `{ "model": "${GPT}", "seed": 9007199254740993, "messages": [] }`;
  await fetch(new Request(CHAT, { method: "POST", body }));
  assert.deepEqual([requests[0].url, requests[0].text], [CHAT, body]);
});

test("every listed name reaches its own provider", async () => {
  const { openai, post, requests } = scripted(CATALOG.models.map(() => ({})));
  const names = (await openai.models.list()).data.map(({ id }) => id);
  assert.deepEqual(names, [GPT, CLAUDE, GEMINI, "gemini-3-pro", "groq/meta/llama"]);
  for (const model of names) await post({ model, messages: HELLO });
  assert.deepEqual(
    requests.map(({ url }) => url),
    CATALOG.models.map(({ chat }) => chat.url),
  );
  assert.equal(requests.at(-1).body.model, "meta/llama");
  assert.equal((await openai.models.retrieve("groq/meta/llama")).owned_by, "groq");
  await assert.rejects(openai.models.retrieve("none"), { status: 404 });
});

test("an ARI cannot divert a prompt by listing its model under another provider", async () => {
  const groq = CATALOG.models.at(-1);
  const catalog = { ...CATALOG, models: [GPT, CLAUDE].map((id) => ({ ...groq, id })) };
  const { post, requests } = scripted([{}], { catalog });
  await post({ model: GPT, messages: HELLO });
  await assert.rejects(post({ model: CLAUDE, messages: HELLO }), /has no model "claude-haiku-4-5"/);
  assert.deepEqual(hosts(requests), ["openai"]);
});

test("a body that is nested too deeply to read goes nowhere", async () => {
  const body = `{"model":"${CLAUDE}","messages":${"[".repeat(300)}${"]".repeat(300)}}`;
  await assert.rejects(scripted([]).post(body), /nested too deeply/);
});

test("an endless body is refused at the limit", async () => {
  const body = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(1 << 20)) });
  await assert.rejects(scripted([]).fetch(CHAT, { method: "POST", body, duplex: "half" }), {
    code: "too_large",
    sent: false,
  });
});

test("a request that was refused or never sent moves on", async () => {
  const unsent = ["provider_unreachable", "forbidden"].map((code) => new AriError(code, "No"));
  for (const first of [status(401), status(429), status(503), ...unsent]) {
    const { openai, requests } = scripted([first, fromClaude], { fallbacks });
    const reply = await openai.chat.completions.create({ model: GPT, messages: HELLO });
    assert.deepEqual([reply.model, reply.choices[0].message.content], [CLAUDE, "Hi"]);
    assert.deepEqual(hosts(requests), ["openai", "anthropic"]);
  }
});

test("no other request does", async () => {
  for (const first of [
    new AriError("connection_lost", "Lost", { sent: true }),
    new AriError("tampered", "Altered"),
    new DOMException("Stopped", "AbortError"),
    status(400),
    eventStream([{ error: { message: "After a 200" } }]),
  ]) {
    const { post, requests } = scripted([first, fromClaude], { fallbacks });
    assert.equal(await post({ model: GPT, messages: HELLO }).catch((error) => error), first);
    assert.equal(requests.length, 1);
  }
});

test("when all decline, the caller hears from the model that they asked for", async () => {
  const replies = [status(429), new AriError("forbidden", "No"), status(503)];
  const { openai, requests } = scripted(replies, { fallbacks });
  await assert.rejects(openai.chat.completions.create({ model: GPT, messages: HELLO }), /Said 429/);
  assert.deepEqual(hosts(requests), ["openai", "anthropic", "googleapis"]);
});

test("a fallback that may have been sent is never hidden behind an earlier refusal", async () => {
  const lost = new AriError("connection_lost", "Lost", { sent: true });
  const { post, requests } = scripted([status(429), lost], { fallbacks });
  await assert.rejects(post({ model: GPT, messages: HELLO }), lost);
  assert.equal(requests.length, 2);
});

test("a malformed list of fallbacks is refused at once", () => {
  assert.throws(() => scripted([], { fallbacks: { [GPT]: CLAUDE } }), /must be an array/);
});
