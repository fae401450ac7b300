// Every fenced block of the manual gets the check of its language. walkthroughs.test.js also runs
// those that can run on loopback.
import assert from "node:assert/strict";
import { copyFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { built, root, run, scratch } from "../../rigs/process.js";
import { selfSigned } from "../../rigs/tls.js";
import { checkCommand, commandsOf } from "./commands.js";
import { blocks, pages } from "./manual.js";

/** What a sample of `[billing]`, or of one of its items, is a part of. */
const REST_OF_TEMPLATE = `format = 1
name = "acme.chat"
description = "Chat."
fields.model = { kind = "json_string", public = true }
fields.max_tokens = { kind = "integer", public = true, range = [1, 4096] }
fields.n = { kind = "integer", public = true, range = [1, 8] }
[http]
method = "POST"
path = "/chat"
body = { model = "{model}", max_tokens = "{max_tokens}", n = "{n}" }
`;

// The files that the samples name.
const cwd = scratch();
const write = (name, text) => writeFileSync(join(cwd, name), text);
const certificate = await selfSigned("localhost");
for (const { language, text, file } of blocks) {
  if (file) write(file, text);
  if (language !== "toml") continue;
  for (const name of text.match(/[\w-]+\.pem/g) ?? []) write(name, certificate.pem);
}
const selector = { paths: [["usage"]], events: false, skips_empty: false };
const circuit = { parameters: { window: 512, selector }, verifyingKey: `0x${"0".repeat(64)}` };
write("proving.key.json", JSON.stringify({ format: 1, ...circuit }));
const price = { mode: "chat", input_cost_per_token: 1e-6, output_cost_per_token: 2e-6 };
write("model_prices.json", JSON.stringify({ model: { litellm_provider: "openai", ...price } }));

async function loadToml({ text }) {
  const server = (...args) => run(built("ari-server"), args, { cwd, env: {} });
  if (!/^(format = |\[billing)/.test(text)) {
    write("sample.toml", text);
    return assert.match(await server("templates", "list", "--config", "sample.toml"), /^TEMPLATE/);
  }
  const billing = blocks.find((block) => block.text.startsWith("[billing]")).text;
  const before = text.startsWith("[billing]") ? REST_OF_TEMPLATE : REST_OF_TEMPLATE + billing;
  write("sample.toml", text.startsWith("format") ? text : before + text);
  assert.match(await server("templates", "check", "sample.toml"), /is valid/);
}

/** The compiler's complaints about all the JavaScript samples, each in a file of its own. */
async function compile() {
  symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"));
  copyFileSync(new URL("given.d.ts", import.meta.url), join(cwd, "given.d.ts"));
  for (const [at, { language, text }] of blocks.entries()) {
    if (language === "js") write(`sample-${at}.mjs`, text);
    if (language === "ts") write(`sample-${at}.mts`, text);
  }
  const compilerOptions = {
    checkJs: true,
    noEmit: true,
    noUncheckedIndexedAccess: false,
    types: ["node"],
    // Some frameworks bring another version of it, whose private members make it another type.
    paths: { openai: ["./node_modules/openai/index.d.mts"] },
  };
  const base = join(root, "tsconfig.base.json");
  write("package.json", '{ "type": "module" }');
  write(
    "tsconfig.json",
    JSON.stringify({ extends: base, compilerOptions, include: ["sample-*", "*.d.ts"] }),
  );
  const tsc = run(join(root, "node_modules/.bin/tsc"), ["--pretty", "false"], { cwd });
  return (await tsc.catch((error) => error.message)).split("\n");
}

const complaints = await compile();

function typeCheck(block) {
  // Any line that blames no other sample counts, so that a compiler which did not run fails too.
  const others = new RegExp(`^(sample-(?!${blocks.indexOf(block)}\\.)| |Command failed|$)`);
  assert.deepEqual(
    complaints.filter((line) => !others.test(line)),
    [],
  );
}

const CHECKS = {
  toml: loadToml,
  js: typeCheck,
  ts: typeCheck,
  sh: ({ text }) => Promise.all(commandsOf(text).map(checkCommand)),
  json({ text }) {
    const [{ command, args }] = Object.values(JSON.parse(text).mcpServers);
    return checkCommand([command, ...args]);
  },
  // Each is run against the proxy, in walkthroughs.test.js.
  python: ({ sections }) => assert.ok(sections.includes("docs/apps.md#proxy")),
  mermaid: ({ text }) => assert.match(text, /^(flowchart|sequenceDiagram)\b/),
  "": ({ text }) => assert.match(text, /[─│]/, "only a drawing may name no language"),
};

for (const block of blocks) {
  test(`${block.name} (${block.language})`, async () => {
    assert.ok(Object.hasOwn(CHECKS, block.language), "no check covers this kind of block");
    await CHECKS[block.language](block);
  });
}

for (const { path, spans } of pages) {
  const commands = spans
    .map((span) => span.replace(/^(?=(keys|calls|templates|ledger) [a-z])/, "ari-server "))
    .filter((span) => /^(ari-server|trusted-ari|make|cargo) /.test(span));
  if (commands.length === 0) continue;
  test(`the commands in the text of ${path} exist`, async () => {
    for (const command of commands) await checkCommand(command.split(/[\s[\]]+/));
  });
}

test("a sample that is wrong fails its check", async () => {
  const wrong = [
    ["toml", "[providers.openai]\nsecret = 'KEY'\n", /unknown field/],
    ["toml", "[billing]\nusage = { call = 'nothing' }\n", /nothing/],
    ["sh", "ari-server keys make", /no command make/],
    ["sh", "KEY=$(ari-server keys create --nam me)", /no flag --nam/],
    ["sh", "trusted-ari proxy --fallbacks a=b &", /no flag --fallbacks/],
    ["sh", "make demos", /no target demos/],
    ["sh", "cargo test --test e3e", /no --test e3e/],
    ["sh", "ari-serve check", /only the PROGRAMS/],
  ];
  for (const [language, text, cause] of wrong) {
    await assert.rejects(async () => CHECKS[language]({ text }), cause);
  }
});
