// Runs the manual's samples against a real ARI, and checks that they do what the text says.
import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { connect } from "trusted-ari";
import { generatePrivateKey, privateKeyToAddress } from "viem/accounts";
import { NETWORK, startChain, TOKEN } from "../../escrow/chain.js";
import { eventually, target } from "../../rigs/process.js";
import { startProvider } from "../../rigs/stack.js";
import { billedChat, json } from "../support/calls.js";
import "../support/no-tracing.js";
import { section } from "./manual.js";
import { startReader } from "./reader.js";

const provider = await startProvider();
after(() => provider.stop());

const SECRETS = ["OPENAI_API_KEY", "GROQ_API_KEY", "SLACK_TOKEN", "SHOP_API_KEY"];
const secrets = Object.fromEntries(SECRETS.map((name) => [name, provider.key]));
const sample = (address, language = "js") => section(address).find((b) => b.language === language);
const messages = [{ role: "user", content: "Hello" }];

async function newReader(t, variables) {
  const reader = await startReader(provider, variables);
  t.after(reader.stop);
  return reader;
}

/** Starts the MCP server that a sample's settings describe, as a client would. */
async function startMcp(t, reader, address) {
  const settings = reader.localise(sample(address, "json").text);
  const { mcpServers } = JSON.parse(settings.replace("DIGEST", reader.env.DIGEST));
  const [server] = Object.values(mcpServers);
  const env = { PATH: reader.env.PATH, ...server.env };
  const client = new Client({ name: "test", version: "0" });
  await client.connect(new StdioClientTransport({ ...server, env, stderr: "ignore" }));
  t.after(() => client.close());
  return client;
}

describe("an operator", () => {
  test("runs the README's ARI, and calls through it", async (t) => {
    const reader = await newReader(t);
    const printed = await reader.follow("README.md#run-an-ari", "README.md#call-through-it");
    const [{ charge, signature }] = await reader.receipts();
    assert.match(printed, /^openai +ok/m);
    assert.match(printed, /You said: Hello/);
    assert.ok(printed.includes(signature));
    assert.match(printed, new RegExp(` me +openai +gpt-4o-mini +1 .* ${charge}$`, "m"));
  });

  test("turns a small HTTP API into a billed MCP tool", async (t) => {
    const reader = await newReader(t);
    const printed = await reader.follow("docs/templates.md#writing-a-template");
    assert.match(printed, /\{"city":"Oslo","sky":"rain"\}.*\$0\.001/s);

    const client = await startMcp(t, reader, "docs/templates.md#writing-a-template");
    const result = await client.callTool({ name: "weather_forecast", arguments: { city: "Köln" } });
    assert.deepEqual(JSON.parse(result.content[0].text), { city: "Köln", sky: "rain" });
    await eventually(async () => (await reader.receipts()).length === 2);
    assert.match(await reader.shell("ari-server keys show me"), /"balance": "0\.998"/);

    // A reader who skips the step of trusting the template is told of it.
    for (const command of ["call", "call weather.forecast city=Oslo || true", "mcp"]) {
      assert.match(await reader.shell(`trusted-ari ${command}`), /needs --trust-template/);
    }
  });

  test("adds providers, and checks and probes them", async (t) => {
    const reader = await newReader(t, secrets);
    const steps = ["docs/providers.md#add-a-provider", "docs/providers.md#checking-providers"];
    const printed = await reader.follow(...steps);
    for (const line of [/^groq +ok/m, /^slack +note/m, /^slack +ok/m, /key in errors/]) {
      assert.match(printed, line);
    }
  });

  test("manages a key from the command line", async (t) => {
    const reader = await newReader(t);
    reader.configure("");
    const printed = await reader.follow("docs/operations.md#keys", "docs/operations.md#reports");
    assert.match(printed, /alice +active +15 .*gpt-4o\*,o3/);
    assert.match(printed, /^\[\s*\]$/m);
  });

  test("manages a key over the admin API", async (t) => {
    const reader = await newReader(t);
    const printed = await reader.follow("docs/admin.md#turn-it-on");
    assert.match(printed, /"key":"ari_\w+".*"balance":"25"/s);
    assert.doesNotMatch(printed, /"error"/);
    assert.match(reader.read("usage.csv"), /,charge\b/);
  });
});

describe("a caller", () => {
  let reader;
  let agent;
  before(async () => {
    reader = await startReader(provider, { ...secrets, SHOP_COUPON: "WINTER" });
    reader.configure(`
[providers.openai]
secret_env = "OPENAI_API_KEY"
prices."gpt-*" = { input = "0.15", output = "0.60" }
[providers.anthropic]
secret_env = "OPENAI_API_KEY"
prices.claude-haiku-4-5 = { input = "1.00", output = "5.00" }`);
    await reader.follow(
      "docs/providers.md#add-a-provider",
      "docs/templates.md#secrets-on-both-sides",
    );
    await reader.shell(
      "ARI_KEY=$(ari-server keys create --name me --credit 9); ari-server serve &",
    );
    await reader.shell(sample("docs/apps.md#the-trusted-ari-command", "sh").text);
    const options = { url: reader.url, key: reader.env.ARI_KEY, extraRoots: [provider.caPem] };
    agent = await connect({ ...options, refusals: "response" });
  });
  after(() => agent.close().finally(reader.stop));

  /** Runs a sample that connects an agent of its own. */
  async function connecting(t, address, given) {
    const defined = await reader.evaluate(sample(address), given);
    t.after(defined.agent.close);
    return defined;
  }

  test("makes a call with the SDK, and checks its receipt in both ways", async (t) => {
    const { reply, receipt } = await connecting(t, "docs/sdk.md#making-a-call");
    assert.match(reply.choices[0].message.content, /You said: Hello/);

    const verify = sample("docs/sdk.md#reports-and-receipts");
    assert.deepEqual(await reader.evaluate(verify, { agent, receipt }), { proofChecked: false });
    reader.write("receipt.json", JSON.stringify(receipt));
    reader.env.ARI_PUBLIC_KEY = agent.catalog.receiptKey;
    assert.ok((await reader.follow("docs/receipts.md#check-a-receipt")).includes(receipt.charge));
  });

  test("uses an official client", async () => {
    const official = sample("docs/sdk.md#with-an-official-client");
    const { reply } = await reader.evaluate(official, { agent, messages });
    assert.match(reply.content[0].text, /You said: Hello/);
  });

  test("uses each framework", async () => {
    const recipe = (name, tools) =>
      reader.evaluate(sample(`docs/apps.md#${name}`), { agent, messages, tools });
    assert.match(await (await recipe("vercel-ai-sdk", {})).result.text, /You said: Hello/);

    const { result } = await recipe("openai-agents-sdk", []);
    await result.completed;
    assert.match(result.finalOutput, /You said: Hello/);

    let text = "";
    for await (const [piece] of (await recipe("langchain", [])).steps) text += piece.text;
    assert.match(text, /You said: Hello/);
  });

  test("falls back to another model", async (t) => {
    const { agent } = await connecting(t, "docs/apps.md#fallbacks");
    await provider.script(json({ error: { message: "Busy." } }, { status: 429 }));
    const body = JSON.stringify({ model: "claude-haiku-4-5", max_tokens: 100, messages });
    const url = "https://api.anthropic.com/v1/messages";
    const reply = await (await agent.fetch(url, { method: "POST", body })).json();
    assert.match(reply.model, /^gpt-4o-mini/);
  });

  test("keeps tickets in storage until their calls settle", async (t) => {
    const localStorage = Object.create({
      getItem: (name) => localStorage[name],
      setItem: t.mock.fn((name, value) => Object.assign(localStorage, { [name]: value })),
      removeItem: (name) => delete localStorage[name],
    });
    const { agent } = await connecting(t, "docs/sdk.md#recovery", { localStorage });
    await billedChat(agent);
    await agent.close();
    assert.notEqual(localStorage.setItem.mock.callCount(), 0);
    assert.deepEqual(Object.keys(localStorage), []);
  });

  test("calls a template with secrets on both sides", async (t) => {
    const checked = await reader.shell(
      "ari-server templates check checkout.toml --host shop.example",
    );
    const [, digest] = /Digest to pin.* (\w+)/.exec(checked);
    const { response } = await connecting(t, "docs/templates.md#secrets-on-both-sides", { digest });
    assert.equal((await response.json()).item, "SKU-0042");
    assert.equal((await provider.calls()).at(-1).json.coupon, "WINTER");
  });

  test("calls a tool from a shell, as the manual and the skill say", async () => {
    reader.write("fields.json", '{ "channel": "general", "text": "Hello" }');
    const skill = "agent-wasm/skill/trusted-ari/SKILL.md#make-a-call";
    const printed = await reader.follow("docs/apps.md#call", skill);
    assert.match(printed, /"inputSchema"/);
    assert.equal(printed.match(/status 200, .*\$0\.0001$/gm).length, 3);
  });

  test("lists the tools over MCP", async (t) => {
    const { tools } = await (await startMcp(t, reader, "docs/apps.md#mcp")).listTools();
    assert.deepEqual(
      tools.map(({ name }) => name),
      ["slack_post_message"],
    );
  });

  test("calls from Python, through the proxy", async () => {
    await reader.follow("docs/apps.md#proxy");
    const samples = section("docs/apps.md#proxy").filter(({ language }) => language === "python");
    reader.write("sample.py", reader.localise(samples.map(({ text }) => text).join("")));
    const printed = await reader.shell(
      `NO_PROXY=127.0.0.1 '${join(target, "venv/bin/python")}' sample.py`,
    );
    assert.equal(printed.match(/You said: Hello/g).length, 2);
  });
});

test("a caller pays from a wallet, on a local chain", async (t) => {
  const chain = await startChain();
  t.after(chain.stop);
  const WALLET_KEY = generatePrivateKey();
  const payer = privateKeyToAddress(WALLET_KEY);
  await chain.token.write(await chain.stranger(), "mint", payer, 5_000_000n);

  const reader = await newReader(t, { ...secrets, WALLET_KEY });
  reader.configure(sample("README.md#run-an-ari", "toml").text + (await chain.operator()).table());
  await reader.shell("ari-server serve &");
  const text = sample("docs/payments.md#paying-with-a-wallet")
    .text.replace('"eip155:8453"', `"${NETWORK}", token: "${TOKEN}"`)
    .replace("// Call as with a key.", "await billedChat(agent);");
  await reader.evaluate({ text }, { billedChat });
  const [{ charge }] = await reader.receipts();
  assert.equal(await chain.balanceOf(payer), BigInt(5e6 - Math.ceil(charge * 1e6)));
});
