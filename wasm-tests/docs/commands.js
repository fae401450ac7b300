// Checks a shell sample's commands against the real programs, without doing what they say.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { built, root, run, scratch } from "../../rigs/process.js";
import { MAIN } from "../apps/command.js";

const read = (...path) => readFileSync(join(root, ...path), "utf8");
const helps = new Map();

/** Checks subcommands and flags against `--help`, which lists each at the start of a line. */
const byHelp = (program, ...first) =>
  async function check(args, command = []) {
    const line = [...first, ...command, "--help"];
    const known = `${program} ${line}`;
    if (!helps.has(known)) helps.set(known, run(program, line, { env: {} }));
    const help = await helps.get(known);
    const lists = (word) => new RegExp(`^ +(-\\w, )?${word}\\s|alias: ${word}]`, "m").test(help);
    if (/^Usage: .*COMMAND/m.test(help) && /^[a-z]/.test(args[0] ?? "")) {
      assert.ok(lists(args[0]), `there is no command ${args[0]}`);
      return check(args.slice(1), [...command, args[0]]);
    }
    for (const flag of args.filter((word) => /^--./.test(word))) {
      assert.match(help, new RegExp(`${flag}(?![\\w-])`), `there is no flag ${flag}`);
    }
  };

function make(args) {
  for (const target of args.filter((word) => /^[a-z][\w-]*$/.test(word))) {
    assert.match(read("Makefile"), new RegExp(`^${target}:`, "m"), `there is no target ${target}`);
  }
}

const metadata = ["metadata", "--no-deps", "--offline", "--format-version", "1"];
const { packages } = JSON.parse(await run("cargo", metadata, { cwd: root }));

/** Checks the packages, tests and examples that a command names. */
function cargo(args) {
  const targets = packages.flatMap(({ name, targets }) => [
    `-p ${name}`,
    ...targets.map((target) => `--${target.kind} ${target.name}`),
  ]);
  for (const named of args.join(" ").match(/(-p|--(test|example|bin|bench)) \S+/g) ?? []) {
    assert.ok(targets.includes(named), `Cargo has no ${named}`);
  }
}

/** A program of someone else's, whose arguments are not checked. */
const foreign = () => {};

/** Every program that a sample may run. */
export const PROGRAMS = {
  "ari-server": byHelp(built("ari-server")),
  "ari-dispute": byHelp(built("ari-dispute")),
  "trusted-ari": byHelp(process.execPath, MAIN),
  make,
  cargo,
  docker(args) {
    const ours = args.indexOf("ari-server");
    if (args.includes("exec") && ours >= 0) return checkCommand(args.slice(ours));
  },
  cat: foreign,
  cd: foreign,
  chmod: foreign,
  claude: foreign,
  curl: foreign,
  "llama-server": foreign,
  node: foreign,
  npm: foreign,
  npx: foreign,
  openssl: foreign,
  sed: foreign,
};

export const checkCommand = ([program, ...args]) => PROGRAMS[program](args);

/** The commands that `script` would run, as bash splits them. Each program only logs its call. */
export function commandsOf(script) {
  const cwd = scratch();
  const log = join(cwd, "log");
  mkdirSync(join(cwd, "nothing"));
  writeFileSync(log, "");
  for (const [, input] of script.matchAll(/ < (\S+)/g)) writeFileSync(join(cwd, input), "");
  const stubs = Object.keys(PROGRAMS).map(
    (name) => `${name}() { local IFS=$'\\t'; printf '%s\\0' "${name}\t$*" >> '${log}'; }`,
  );
  const whole = ["PATH=nothing", ...stubs, script, "wait"].join("\n");
  const { stderr } = spawnSync("bash", ["-c", whole], { cwd, encoding: "utf8" });
  assert.equal(stderr, "", "a sample must be valid, and run only the PROGRAMS of commands.js");
  const calls = readFileSync(log, "utf8").split("\0").slice(0, -1);
  return calls.map((call) => call.split("\t"));
}
