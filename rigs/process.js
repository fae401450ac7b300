import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** The checkout. */
export const root = fileURLToPath(new URL("..", import.meta.url));

/** Cargo's target directory. */
export const target = resolve(root, process.env.CARGO_TARGET_DIR ?? "target");

/** A program that `make programs` has built, such as `ari-server` or `examples/fronts`. */
export const built = (name) => join(target, process.env.ARI_BUILD ?? "debug", name);

/** Runs a program to its end, and returns its standard output. */
export async function run(program, args, options = {}) {
  try {
    const { stdout } = await promisify(execFile)(program, args, { maxBuffer: 1 << 28, ...options });
    return stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout ?? ""}`);
  }
}

const leftovers = new Set();
process.on("exit", () => {
  for (const clean of leftovers) clean();
});

/** A directory outside the checkout, which lasts as long as this process. */
export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), "trusted-ari-"));
  leftovers.add(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

/**
 * Starts a server, and waits for the first line of `stream` that matches `ready`.
 * `stop()` closes its standard input, and `stop(signal)` sends it a signal.
 */
export async function start(program, args, { stream = "stdout", ready = /^\{.*/, env } = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env } });
  const exited = once(child, "exit");
  let log = "";
  for (const output of [child.stdout, child.stderr]) {
    output.on("data", (data) => {
      log = (log + data).slice(-100_000);
    });
  }
  leftovers.add(() => child.kill());
  const match = await new Promise((resolve, reject) => {
    createInterface(child[stream]).on("line", (line) => {
      if (ready.test(line)) resolve(line.match(ready));
    });
    exited.then(() => reject(new Error(`${program} ended early:\n${log}`)), reject);
  });
  async function stop(signal) {
    if (signal) child.kill(signal);
    else child.stdin.end();
    await exited;
  }
  return { match, stop, pid: child.pid, log: () => log };
}

/** Polls until `check` gives something truthy, and returns that. */
export async function eventually(check, what = check.toString()) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; ) {
    const result = await check();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
  throw new Error(`gave up waiting for ${what}`);
}
