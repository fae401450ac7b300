#!/usr/bin/env node
// The `trusted-ari` command.

import { AriError } from "../api/errors.js";
import { type Command, say, UsageError, version } from "./terminal.js";

const HELP = `Private, billed calls through an ARI.

Usage: trusted-ari COMMAND [OPTIONS]

  call     List the ARI's tools, or call one
  proxy    Serve OpenAI's and Anthropic's APIs on this machine
  mcp      Serve the ARI's tools to an MCP client, over standard input and output
  verify   Check a receipt, offline
  dispute  Prove to an escrow contract what calls cost, if the ARI claims more

The first three read ARI_URL and ARI_KEY. Run trusted-ari COMMAND --help for more.`;

// Loaded on demand, so that no command pays for another's dependencies.
const COMMANDS = new Map<string, () => Promise<Command>>([
  ["call", () => import("./call.js")],
  ["proxy", () => import("./proxy/index.js")],
  ["mcp", () => import("./mcp/index.js")],
  ["verify", () => import("./verify.js")],
  ["dispute", () => import("./dispute/index.js")],
]);

async function main([name = "--help", ...args]: string[]): Promise<number> {
  const print = (text: string) => {
    console.log(text);
    return 0;
  };
  if (["--help", "-h", "help"].includes(name)) return print(HELP);
  if (["--version", "-V"].includes(name)) return print(version());
  const command = await COMMANDS.get(name)?.();
  if (!command) throw new UsageError(`there is no command "${name}"; see trusted-ari --help`);
  return args.includes("--help") || args.includes("-h") ? print(command.help) : command.run(args);
}

function fail(error: unknown): number {
  const { message, code } = error as NodeJS.ErrnoException;
  if (error instanceof AriError) {
    const fate = error.sent ? " The provider may have received the request." : "";
    say(`trusted-ari: ${message} (${code}).${fate}`);
    return 1;
  }
  say(`trusted-ari: ${message}`);
  return error instanceof UsageError || code?.startsWith("ERR_PARSE_ARGS") ? 2 : 1;
}

// A reader that leaves early, such as `head`, must not stop a call from settling.
process.stdout.on("error", () => {});
process.stderr.on("error", () => {});
process.exitCode = await main(process.argv.slice(2)).catch(fail);
