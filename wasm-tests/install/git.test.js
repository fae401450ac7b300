// Installs from a git URL, as users do who have no checkout.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { pathToFileURL } from "node:url";
import { installConsumer } from "../support/consumer.js";
import { root, run, scratch, target } from "../support/process.js";
import { startStack } from "../support/stack.js";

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

const url = await snapshot();

describe("from a git URL", { concurrency: true }, () => {
  test("npm installs a package that makes a billed call", async (t) => {
    const stack = await startStack();
    t.after(stack.stop);
    const env = { ...process.env, CARGO_TARGET_DIR: compiledWasm() };
    const consumer = await installConsumer(`git+${url}`, env);
    const { reply, charge } = await consumer.callFromNode(stack.options);
    assert.match(reply, /You said: Hello/);
    assert.equal((await stack.ari.usage())[0].charge, charge);
    const command = join(consumer.cwd, "node_modules/.bin/trusted-ari");
    assert.match(await run(command, ["--help"]), /proxy/);
  });

  test("cargo installs an ari-server whose demo makes a billed call", async () => {
    const cwd = scratch();
    // The debug profile in our own target directory, where most dependencies are compiled already.
    const reuse = ["--debug", "--target-dir", target];
    await run(
      "cargo",
      ["install", "--git", url, "ari-server", "--locked", "--root", cwd, ...reuse],
      { cwd },
    );
    const output = await run(join(cwd, "bin/ari-server"), ["demo"], { cwd });
    assert.match(output, /stand-in/);
    assert.match(output, /\$0\.0*[1-9]/);
  });
});
