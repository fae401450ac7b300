// `trusted-ari mcp`: the ARI's tool templates as MCP tools.
//
// A client that closes kills its server a few seconds later, and a call that is cut off costs its
// hold. So the process that the client starts only stands in for a detached one, which outlives it
// for as long as its calls take to finish and be proven.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { finished } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { NO_TOOLS, openSession, SESSION_HELP, SESSION_OPTIONS } from "../session.js";
import { interrupted, say } from "../terminal.js";

export const help = `Serve the ARI's tools to an MCP client, over standard input and output.

Usage: trusted-ari mcp [OPTIONS]

A second process serves the client, and finishes open calls after the client has gone.
  --in-process             Start none. A call then costs its hold if this process is killed

${SESSION_HELP}`;

export async function run(args: string[]): Promise<number> {
  const options = { ...SESSION_OPTIONS, "in-process": { type: "boolean" } } as const;
  const { values } = parseArgs({ args, options });
  if (!values["in-process"]) return runDetached(args);

  const [{ serveStdio }, { createToolServer }] = await Promise.all([
    import("@modelcontextprotocol/server/stdio"),
    import("./tools.js"),
  ]);
  const agent = await openSession(values);
  if (agent.catalog.tools.length === 0) say(NO_TOOLS);
  const server = serveStdio(() => createToolServer(agent), {
    onerror: (error) => say(`MCP: ${error.message}`),
  });
  await Promise.race([finished(process.stdin).catch(() => {}), interrupted(), parentGone()]);
  process.channel?.unref();
  await agent.close();
  await server.close();
  return 0;
}

async function runDetached(args: string[]): Promise<number> {
  const main = fileURLToPath(new URL("../main.js", import.meta.url));
  const child = spawn(
    process.execPath,
    [...process.execArgv, main, "mcp", "--in-process", ...args],
    {
      stdio: ["inherit", "inherit", "inherit", "ipc"],
      detached: true,
      windowsHide: true,
    },
  );
  // Not a signal, which on Windows would kill it.
  const stop = () => child.connected && child.disconnect();
  process.once("SIGINT", stop).once("SIGTERM", stop);
  const [status] = await once(child, "exit");
  return status ?? 1;
}

/** Resolves once the process that started this one with a channel has closed it, or has died. */
function parentGone(): Promise<unknown> {
  return process.connected === false ? Promise.resolve() : once(process, "disconnect");
}
