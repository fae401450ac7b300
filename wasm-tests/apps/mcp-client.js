// The official MCP client, with `trusted-ari mcp` as its server.

import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { MAIN, settings } from "./command.js";

/** Starts the command against `stack`, with `more` options. `options` are the client's own. */
export async function startMcp(stack, more = [], options = {}) {
  const { args, env } = settings(stack);
  const client = new Client({ name: "test", version: "0" }, options);
  const command = [MAIN, "mcp", ...args, ...more];
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: command, env, stderr: "ignore" }),
  );
  return client;
}
