// The operator changes prices and models under a running agent, and under a running proxy.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, beforeEach, test } from "node:test";
import { connect } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { settings, startProxy, trustedAri } from "../apps/command.js";
import { chat, chatBody, json, USAGE } from "../support/calls.js";

const stack = await startStack();
after(stack.stop);
beforeEach(() => Promise.all([stack.provider.reset(), stack.ari.restart()]));

/** Restarts the ARI with these lines in place of the price of gpt-4o-mini. */
const offer = (...lines) =>
  stack.ari.restart((text) => text.replace(/^prices\."gpt-4o-mini".*/m, lines.join("\n")));
const priced = (model, output, cached = "0.075") =>
  `prices."${model}" = { input = "0.15", cached_input = "${cached}", output = "${output}" }`;
const mini = (...prices) => priced("gpt-4o-mini", ...prices);

/** The charge for 100 tokens of input and 10 of output. */
async function charge(agent, model = "gpt-4o-mini") {
  await stack.provider.reset();
  await stack.provider.script(json({ usage: USAGE }));
  const response = await chat(agent, "Hello", { model });
  await response.text();
  return (await agent.report(response)).receipt.charge;
}

async function assertTooDear(agent, model = "gpt-4o-mini") {
  const message = new RegExp(`prices of ${model} have risen.*maxPriceRise`);
  await assert.rejects(charge(agent, model), { code: "overcharged", sent: false, message });
  assert.deepEqual(await stack.provider.calls(), []);
}

test("by default an agent takes new models and lower prices, and refuses higher ones", async (t) => {
  const told = [];
  const agent = await stack.connect(t, { onCatalog: (catalog) => told.push(catalog) });
  await offer(mini("0.60", "0.076"), priced("gpt-new", "2"));
  assert.equal(await charge(agent, "gpt-new"), "0.000035");
  assert.deepEqual(told, [agent.catalog]);
  assert.ok(agent.catalog.models.some(({ id }) => id === "gpt-new"));
  // No hold shows this price.
  await assertTooDear(agent);

  await offer(mini("0.10"), priced("gpt-new", "2.01"));
  assert.equal(await charge(agent), "0.000016");
  await assertTooDear(agent, "gpt-new");
  assert.equal(told.length, 2);
});

test("a new model counts from the price at which it came, though it was never called", async (t) => {
  const agent = await stack.connect(t, { maxHold: "0.01" });
  await offer(mini("0.60"), priced("gpt-new", "2"), priced("gpt-dear", "100"));
  await assert.rejects(charge(agent, "gpt-dear"), { code: "overcharged", message: /ceiling/ });
  await offer(mini("0.60"), priced("gpt-new", "3"));
  await assertTooDear(agent, "gpt-new");
  await offer(mini("0.60"), priced("gpt-new", "2"));
  assert.equal(await charge(agent, "gpt-new"), "0.000035");
});

test("maxPriceRise counts from the first price, whatever came between", async (t) => {
  const agent = await stack.connect(t, { maxPriceRise: 0.5 });
  await offer(mini("0.90"));
  assert.equal(await charge(agent), "0.000024");

  await offer(priced("gpt-other", "1"));
  const { data } = await (await agent.fetch("https://api.openai.com/v1/models")).json();
  assert.ok(!data.some(({ id }) => id === "gpt-4o-mini"));
  await offer(mini("0.900000001"));
  await assertTooDear(agent);
});

test("a reload, which leaves the control socket open, is followed too", async (t) => {
  const agent = await stack.connect(t, { maxPriceRise: Infinity });
  const file = join(stack.ari.directory, "ari.toml");
  async function reload(from, to) {
    const seen = stack.ari.log().length;
    writeFileSync(file, readFileSync(file, "utf8").replace(from, to));
    process.kill(stack.ari.pid(), "SIGHUP");
    await eventually(() => stack.ari.log().includes("reloaded the configuration", seen));
  }
  await agent.warm("openai");
  await reload(mini("0.60"), mini("60"));
  assert.equal(await charge(agent), "0.000615");
  await reload(mini("60"), priced("gpt-new", "2"));
  assert.equal(await charge(agent, "gpt-new"), "0.000035");
  await assert.rejects(charge(agent), { code: "invalid_request", message: /offers `gpt-new`/ });
});

test("a tool's price is limited too, also under another provider's name", async (t) => {
  const agent = await stack.connect(t, { hosts: { team: "slack.com" } });
  await stack.ari.restart((text) =>
    text
      .replace("[providers.slack]", '[providers.team]\ncompatible_with = "slack"')
      .replace(/"slack(\.post_message".*)0\.0001/, '"team$10.0002'),
  );
  await assert.rejects(agent.call("team.post_message", { channel: "general", text: "Hello" }), {
    code: "overcharged",
    message: /prices of team.post_message have risen/,
  });
});

test("the proxy logs each change, and pays a higher price only if it was allowed to", async (t) => {
  const [open, strict] = await Promise.all([
    startProxy(stack, ["--max-price-rise", "900%"]),
    startProxy(stack),
  ]);
  t.after(() => Promise.all([open.stop("SIGTERM"), strict.stop("SIGTERM")]));
  const ask = ({ baseURL }, model) =>
    fetch(`${baseURL}/chat/completions`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(chatBody("Hello", { model })),
    });
  const second = '[providers.groq]\n$UPSTREAM\nprices.llama = { input = "1", output = "2" }';
  await stack.ari.restart((text) => {
    const [upstream] = text.match(/secret_file.*\nconnect_to.*/);
    const dearer = text.replace(mini("0.60"), `${mini("6")}\n${priced("gpt-new", "2")}`);
    return `${dearer}\n${second.replace("$UPSTREAM", upstream)}`;
  });

  const refusal = await ask(strict, "gpt-4o-mini");
  assert.equal(refusal.status, 402);
  assert.match((await refusal.json()).error.message, /have risen.*--max-price-rise/);
  assert.match(await (await ask(open, "gpt-4o-mini")).text(), /You said: Hello/);
  assert.match(await (await ask(strict, "gpt-new")).text(), /You said: Hello/);
  for (const { log } of [open, strict]) {
    await eventually(() => log().includes("now offers groq/llama: input $1, output $2."));
    assert.match(log(), /openai\/gpt-4o-mini have changed: output \$6 \(was \$0\.6\)\./);
  }
});

test("a limit that is no limit is refused", async () => {
  for (const maxPriceRise of [-1, Number.NaN, "10%", 1001]) {
    await assert.rejects(connect({ ...stack.options, maxPriceRise }), /maxPriceRise must be/);
  }
  const { status, stderr } = await trustedAri(["call", "--max-price-rise", "0.1"], settings(stack));
  assert.equal(status, 2);
  assert.match(stderr, /--max-price-rise must be a percentage/);
});
