// Runs the `trusted-ari` command against a stack.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import OpenAI from "openai";
import { root, scratch, start } from "../../rigs/process.js";

export const MAIN = join(root, "agent-wasm/dist/cli/main.js");

/** The options and environment that point the command at `stack`. */
export function settings({ options, provider }) {
  const ca = join(scratch(), "ca.pem");
  writeFileSync(ca, provider.caPem);
  return { args: ["--extra-root", ca], env: { ARI_URL: options.url, ARI_KEY: options.key } };
}

/** Starts `trusted-ari proxy` before `stack`, with `more` arguments and `moreEnv`. */
export async function startProxy(stack, more = [], moreEnv = {}) {
  const { args, env } = settings(stack);
  const proxy = await start(process.execPath, [MAIN, "proxy", "--port", "0", ...args, ...more], {
    ready: /^http.*/,
    env: { ...env, ...moreEnv },
  });
  const baseURL = proxy.match[0];
  return { ...proxy, baseURL, client: (apiKey = "unused") => new OpenAI({ baseURL, apiKey }) };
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
