// `trusted-ari mcp`: the ARI's tool templates as MCP tools.

import { finished } from "node:stream/promises";
import { parseArgs } from "node:util";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { createToolServer } from "./mcp-tools.js";
import { openSession, SESSION_HELP, SESSION_OPTIONS } from "./session.js";
import { interrupted, say } from "./terminal.js";

export const help = `Serve the ARI's tools to an MCP client, over standard input and output.

Usage: trusted-ari mcp [OPTIONS]

${SESSION_HELP}`;

export async function run(args: string[]): Promise<number> {
  const { values } = parseArgs({ args, options: SESSION_OPTIONS });
  const agent = await openSession(values);
  const server = serveStdio(() => createToolServer(agent), {
    onerror: (error) => say(`MCP: ${error.message}`),
  });
  await Promise.race([finished(process.stdin).catch(() => {}), interrupted()]);
  await agent.close();
  await server.close();
  return 0;
}
