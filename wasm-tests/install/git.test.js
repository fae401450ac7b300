// Installs from a git URL, as users do who have no checkout.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { root, run, scratch, target } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { installConsumer } from "../support/consumer.js";

/** A repository of the tree as it stands, changes included. */
async function snapshot() {
  // Always the same path, because cargo keeps a copy of every URL that it has seen.
  const cwd = join(target, "snapshot");
  rmSync(cwd, { recursive: true, force: true });
  const listed = await run("git", ["ls-files", "-zco", "--exclude-standard"], { cwd: root });
  for (const file of listed.split("\0")) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(cwd, file));
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgSign=false"];
  const git = (...args) => run("git", [...settings.flatMap((s) => ["-c", s]), ...args], { cwd });
  await git("init");
  await git("add", ".");
  await git("commit", "--no-verify", "--message", "Snapshot");
  return pathToFileURL(cwd).href;
}

/**
 * A target directory that holds the WASM just compiled from these same sources. Cargo goes by
 * dates and a clone's files are new, so the copy is dated ahead, which saves minutes.
 */
function compiledWasm() {
  const copy = scratch();
  for (const part of ["wasm/wasm", "wasm/wasm32-unknown-unknown/wasm"]) {
    cpSync(join(target, part), join(copy, part), { recursive: true });
  }
  const tomorrow = new Date(Date.now() + 86_400_000);
  for (const file of readdirSync(copy, { recursive: true })) {
    utimesSync(join(copy, file), tomorrow, tomorrow);
  }
  return copy;
}

/** Installs the server, sharing our own debug build. Gives the directory that it went to. */
async function installServer(url) {
  // Cargo takes whatever is built to be fresh for a git checkout, so it must be up to date. It then
  // moves the program away, and the second build puts it back.
  const build = () => run("cargo", ["build", "--locked", "-p", "ari-server"], { cwd: root });
  const cwd = scratch();
  const args = ["--git", url, "ari-server", "--locked", "--debug", "--target-dir", target];
  await build();
  await run("cargo", ["install", ...args, "--root", cwd], { cwd }).finally(build);
  return cwd;
}

const url = await snapshot();
const [consumer, server] = await Promise.all([
  installConsumer(`git+${url}`, { ...process.env, CARGO_TARGET_DIR: compiledWasm() }),
  installServer(url),
]);

test("npm installs a package that makes a billed call", async (t) => {
  const stack = await startStack();
  t.after(stack.stop);
  const { reply, charge } = await consumer.callFromNode(stack.options);
  assert.match(reply, /You said: Hello/);
  assert.equal((await stack.ari.usage())[0].charge, charge);
  const command = join(consumer.cwd, "node_modules/.bin/trusted-ari");
  assert.match(await run(command, ["--help"]), /proxy/);
});

test("cargo installs an ari-server whose demo makes a billed call", async () => {
  const output = await run(join(server, "bin/ari-server"), ["demo"], { cwd: server });
  assert.match(output, /stand-in/);
  assert.match(output, /\$0\.0*[1-9]/);
});
