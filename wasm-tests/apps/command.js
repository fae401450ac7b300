// Runs the `trusted-ari` command against a stack.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { root, scratch } from "../support/process.js";

export const MAIN = join(root, "agent-wasm/dist/cli/main.js");

/** The options and environment that point the command at `stack`. */
export function settings({ options, provider }) {
  const ca = join(scratch(), "ca.pem");
  writeFileSync(ca, provider.caPem);
  return { args: ["--extra-root", ca], env: { ARI_URL: options.url, ARI_KEY: options.key } };
}

/** Runs the command to its end, with no environment but `env`. */
export async function trustedAri(args, { env = {}, input = "" } = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], { env, timeout: 180_000 });
  child.stdin.end(input);
  const [stdout, stderr, [status]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, "exit"),
  ]);
  return { status, stdout, stderr };
}
