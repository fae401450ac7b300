// `trusted-ari proxy`, with OpenAI's own clients and with what a web page could send.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { after, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { eventually, run, target } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { launchBrowser } from "../support/browser.js";
import { events } from "../support/calls.js";
import { assertCutOff, corruptTables, startRelay } from "../support/relay.js";
import { settings, startProxy, trustedAri } from "./command.js";
import { CLAUDE, GPT, HELLO } from "./scripted.js";

const stack = await startStack();
const { env } = settings(stack);

const proxy = await startProxy(stack);
const body = JSON.stringify({ model: GPT, messages: HELLO });
after(() => proxy.stop("SIGTERM").finally(stack.stop));

/** Node's `fetch` would not let a test choose every header. */
async function send(headers, { method = "POST", path = "/chat/completions", content = body } = {}) {
  const options = { method, headers: { "content-type": "application/json", ...headers } };
  const sent = request(proxy.baseURL + path, options).end(method === "POST" ? content : undefined);
  const [response] = await once(sent, "response");
  return { status: response.statusCode, headers: response.headers, ...(await json(response)) };
}

test("Python's openai package lists models and streams", async () => {
  const script = `
import sys, openai
client = openai.OpenAI(base_url=sys.argv[1], api_key="unused")
names = [model.id for model in client.models.list()]
for model in sys.argv[2:]:
    assert model in names, names
    messages = [{"role": "user", "content": "Gr\\u00fc\\u00dfe"}]
    stream = client.chat.completions.create(model=model, messages=messages, stream=True)
    pieces = [chunk.choices[0].delta.content or "" for chunk in stream]
    print(len(pieces) > 5, "".join(pieces).endswith("You said: Gr\\u00fc\\u00dfe"))
`;
  const output = await run(join(target, "venv/bin/python"), [
    "-c",
    script,
    proxy.baseURL,
    GPT,
    CLAUDE,
  ]);
  assert.equal(output, "True True\nTrue True\n");
  await eventually(() => /claude.*status 200.*\$0\.\d*[1-9]/.test(proxy.log()));
  assert.doesNotMatch(proxy.log(), /Grüße/);
});

test("embeddings and responses pass too", async () => {
  const client = proxy.client();
  const { data } = await client.embeddings.create({ model: "text-embedding-3-small", input: "Hi" });
  assert.ok(data[0].embedding.length > 0);
  assert.match(
    (await client.responses.create({ model: GPT, input: "Hi" })).output_text,
    /said: Hi/,
  );
});

test("each guard alone turns a request away, unsent", async () => {
  await stack.provider.reset();
  const { port } = new URL(proxy.baseURL);
  for (const [headers, status, options] of [
    [{ origin: "https://page.example" }, 403],
    [{ origin: "null" }, 403],
    [{ origin: `http://127.0.0.1:${port}` }, 403],
    [{ origin: "https://page.example" }, 403, { method: "OPTIONS" }],
    [{ host: `rebound.example:${port}` }, 403],
    [{ host: `localhost.rebound.example:${port}` }, 403, { method: "GET", path: "/models" }],
    [{ "sec-fetch-site": "cross-site" }, 403],
    [{ "sec-fetch-site": "same-site" }, 403],
    [{ "content-type": "text/plain" }, 415],
    [{ "content-type": "text/plain; application/json" }, 415],
    [{}, 404, { path: "/files" }],
    [{}, 400, { content: "{" }],
    [{}, 413, { content: Buffer.alloc(17_000_000, " ") }],
  ]) {
    const answer = await send(headers, options);
    assert.deepEqual([headers, answer.status, answer.error.sent], [headers, status, false]);
    assert.equal(answer.headers["access-control-allow-origin"], undefined);
  }
  assert.deepEqual(await stack.provider.calls(), []);
  assert.equal((await send({ host: `localhost:${port}` })).status, 200);
});

test("a page in a real browser cannot spend through it", async (t) => {
  await stack.provider.reset();
  const site = createServer((_, response) => response.end()).listen(0, "127.0.0.1");
  const browser = await launchBrowser();
  t.after(() => browser.close().finally(() => site.close()));
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${site.address().port}`);

  const outcomes = await page.evaluate(
    ([url, body]) => {
      const headers = { "content-type": "application/json" };
      const outcome = (init) =>
        fetch(url, { method: "POST", body, ...init }).then(
          ({ type }) => type,
          ({ name }) => name,
        );
      return Promise.all([outcome({ headers }), outcome({ mode: "no-cors", headers })]);
    },
    [`${proxy.baseURL}/chat/completions`, body],
  );
  // The second request did arrive, though the page may not read its answer.
  assert.deepEqual(outcomes, ["TypeError", "opaque"]);
  assert.deepEqual(await stack.provider.calls(), []);
});

test("a reply that is cut is an error, which the client does not send again", async () => {
  await stack.provider.reset();
  await stack.provider.script({ pieces: ['{"choices":', "[]}"], keep: 1, ending: "cut" });
  const create = (more) =>
    proxy.client().chat.completions.create({ model: GPT, messages: HELLO, ...more });
  await assert.rejects(create(), (error) => error.status === 502 && error.error.sent);

  await stack.provider.script({ keep: 3, ending: "cut" });
  const stream = await create({ stream: true });
  await assert.rejects(async () => {
    for await (const chunk of stream) assert.ok(chunk.choices);
  }, OpenAI.APIError);
  assert.equal((await stack.provider.calls()).length, 2);
});

test("a stream that is cut inside an event ends with the cause, in the caller's format", async () => {
  const anthropic = new Anthropic({ baseURL: proxy.baseURL, apiKey: "unused" });
  const request = { model: CLAUDE, messages: HELLO, max_tokens: 99 };
  for (const read of [
    () => anthropic.messages.stream(request).finalMessage(),
    () => anthropic.messages.stream({ ...request, model: GPT }).finalMessage(),
    () => proxy.client().responses.stream({ model: GPT, input: "Hi" }).finalResponse(),
  ]) {
    await stack.provider.script(
      events(['event: half\ndata: {"a":', "1}"], { keep: 1, ending: "cut" }),
    );
    await assert.rejects(read(), ({ error }) => (error.error ?? error).sent);
  }
});

test("with a key and a fallback, it settles an abandoned stream before it exits", async (t) => {
  const guarded = await startProxy(stack, ["--fallback", `${GPT}=${CLAUDE}`], {
    ARI_PROXY_KEY: "sesame",
  });
  t.after(() => guarded.stop("SIGKILL"));
  await assert.rejects(guarded.client("wrong").models.list(), { status: 401 });

  await stack.provider.script({ status: 503, pieces: ["{}"] });
  await stack.provider.script({ paceMs: 40 });
  const chat = { model: GPT, messages: HELLO, stream: true };
  for await (const chunk of await guarded.client("sesame").chat.completions.create(chat)) {
    assert.match(chunk.model, /^claude/);
    break;
  }
  await guarded.stop("SIGTERM");
  const last = (await stack.ari.usage()).at(-1);
  assert.deepEqual([last.model, last.proof], [CLAUDE, "online"]);
});

test("it does not start on a busy port, or with a misspelt fallback", async () => {
  const busy = await trustedAri(["proxy", "--port", new URL(proxy.baseURL).port], { env });
  assert.deepEqual([busy.status, /in use/.test(busy.stderr)], [1, true]);
  const misspelt = await trustedAri(["proxy", "--port", "0", "--fallback", `${GPT}=cluade`], {
    env,
  });
  assert.deepEqual([misspelt.status, /no model "cluade"/.test(misspelt.stderr)], [1, true]);
});

test("after a failed check it tells clients not to retry, and refuses until restarted", async (t) => {
  const relay = await startRelay(t, stack.ari.url, corruptTables());
  const cheated = await startProxy(stack, ["--fallback", `${GPT}=${CLAUDE}`], {
    ARI_URL: relay.url,
  });
  t.after(() => cheated.stop("SIGKILL"));
  const fetch = t.mock.fn(globalThis.fetch);
  const client = new OpenAI({ baseURL: cheated.baseURL, apiKey: "unused", fetch });
  const refusal = { status: 502, code: "tampered", message: /until it is restarted/ };
  for (const model of [GPT, CLAUDE]) {
    await assert.rejects(client.chat.completions.create({ model, messages: HELLO }), refusal);
  }
  await assert.rejects(client.models.list(), refusal);
  assert.equal(fetch.mock.callCount(), 3);
  await assertCutOff(relay, 2);
  await cheated.stop("SIGTERM");
  assert.match(cheated.log(), /The ARI failed a check/);
});
