// `make test-real`: OpenAI's SDK and the WASM agent, through an ARI, to a real model in llama.cpp.
// The set-up is the one in "Your own model server" in docs/providers.md.
import assert from "node:assert/strict";
import { once } from "node:events";
import { get } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, test } from "node:test";
import OpenAI from "openai";
import { connect } from "trusted-ari";
import { root, start } from "../../rigs/process.js";
import { startAri } from "../../rigs/stack.js";
import { freePort, selfSigned } from "../../rigs/tls.js";

const { LLAMA_SERVER, LLAMA_MODEL } = process.env;
assert.ok(LLAMA_SERVER && LLAMA_MODEL, "run this with `make test-real`");

const model = "smollm2";
const key = `llama-${crypto.randomUUID()}`;
/** Nanodollars a token, which are thousandths of the configuration's dollars a million. */
const PRICES = { input: 100, cached_input: 10, output: 400 };

async function startLlama() {
  const [certificate, port] = [await selfSigned("localhost"), await freePort()];
  const settings = {
    model: LLAMA_MODEL,
    alias: model,
    host: "127.0.0.1",
    port,
    "api-key": key,
    "ssl-key-file": certificate.keyFile,
    "ssl-cert-file": certificate.file,
    "chat-template-file": join(root, "wasm-tests/real/tools.jinja"),
    "ctx-size": 4096,
    threads: 1,
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const ready = { stream: "stderr", ready: /listening on/ };
  const { stop } = await start(LLAMA_SERVER, [...args, "--metrics", "--offline"], ready);
  return {
    addr: `127.0.0.1:${port}`,
    host: `localhost:${port}`,
    caPem: certificate.pem,
    key,
    stop,
  };
}

const llama = await startLlama();
const prices = Object.entries(PRICES).map(([name, price]) => `${name} = "${price / 1000}"`);
const ari = await startAri(
  llama,
  `[providers.local]\ncompatible_with = "llama.cpp"\nhost = "${llama.host}"\n$UPSTREAM
  prices.${model} = { ${prices.join(", ")} }`,
);
after(() => Promise.all([ari.stop(), llama.stop("SIGKILL")]));

/** The tokens that the server has read and written so far, by its own counters. */
async function counters() {
  const options = { ca: llama.caPem, headers: { authorization: `Bearer ${key}` }, family: 4 };
  const [response] = await once(get(`https://${llama.host}/metrics`, options), "response");
  const metrics = await text(response);
  const count = (name) => Number(metrics.match(new RegExp(`^llamacpp:${name} (.+)`, "m"))[1]);
  return { input: count("prompt_tokens_total"), output: count("tokens_predicted_total") };
}

/** Makes one call, and asserts that it is charged as its reply and the server's counters say. */
async function billed(t, options, ask) {
  const trust = { extraRoots: [llama.caPem], hosts: { local: llama.host } };
  const agent = await connect({ url: ari.url, key: await ari.createKey(), ...trust, ...options });
  t.after(agent.close);
  const baseURL = `https://${llama.host}/v1`;
  const openai = new OpenAI({ baseURL, apiKey: "unused", fetch: agent.fetch, maxRetries: 0 });
  const before = await counters();
  const { choices, usage } = await ask(openai.chat.completions);
  const [receipt, ...others] = await agent.settled();
  const now = await counters();

  const cached_input = usage.prompt_tokens_details.cached_tokens;
  const fresh = { input: usage.prompt_tokens - cached_input, output: usage.completion_tokens };
  assert.deepEqual({ input: now.input - before.input, output: now.output - before.output }, fresh);
  let due = 0;
  for (const [name, count] of Object.entries({ ...fresh, cached_input })) {
    assert.equal(receipt.usage[name], count, name);
    due += count * PRICES[name];
  }
  assert.deepEqual([Number(receipt.charge), others], [due / 1e9, []]);
  t.diagnostic(`${receipt.lane}, ${receipt.proof}: ${JSON.stringify(usage)} $${receipt.charge}`);
  return { message: choices[0].message, receipt };
}

const user = (content) => ({ role: "user", content });
const request = (messages, more) => ({ model, messages, max_tokens: 60, temperature: 0, ...more });
const plain = (body) => (completions) => completions.create(body);
const streamed = (body) => (completions) =>
  completions.stream({ ...body, stream_options: { include_usage: true } }).finalChatCompletion();

const city = { type: "object", properties: { city: { enum: ["Paris", "Rome"] } } };
const weather = { name: "weather", parameters: { ...city, required: ["city"] } };
const example = {
  id: "1",
  type: "function",
  function: { name: "weather", arguments: '{"city":"Rome"}' },
};
// A model this small calls a tool only once it has seen that done.
const withTools = request(
  [
    user("Weather in Rome?"),
    { role: "assistant", tool_calls: [example] },
    { role: "tool", tool_call_id: example.id, content: "Sunny" },
    user("Weather in Paris?"),
  ],
  { tools: [{ type: "function", function: weather }], tool_choice: "required" },
);
const question = request([user("What is the capital of France?")]);

for (const lane of ["handover", "joint"]) {
  for (const [form, send] of Object.entries({ plain, streamed })) {
    test(`a ${form} answer in the ${lane} lane costs what the server counted`, async (t) => {
      const { message, receipt } = await billed(t, { lane }, send(question));
      assert.match(message.content, /Paris/);
      assert.equal(receipt.lane, lane);
    });

    test(`a ${form} tool call in the ${lane} lane costs what the server counted`, async (t) => {
      const { message } = await billed(t, { lane }, send(withTools));
      const { name, arguments: args } = message.tool_calls[0].function;
      assert.deepEqual([name, JSON.parse(args)], ["weather", { city: "Paris" }]);
    });
  }
}

test("a plonky2 proof bills the same, and a cached prompt at its own price", async (t) => {
  await billed(t, {}, plain(question));
  const { receipt } = await billed(t, { proof: "plonky2" }, streamed(question));
  assert.equal(receipt.proof, "plonky2");
  assert.ok(receipt.usage.cached_input > 0);
});

test("`ari-server check` passes", async () => {
  assert.match(await ari.command("check", "local"), /^local {2}ok +smollm2, .* \$0\.0000/);
});
