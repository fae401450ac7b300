// `trusted-ari call`: one tool call from a shell.

import { parseArgs } from "node:util";
import { AriError } from "../api/errors.js";
import type { Agent, CatalogTool } from "../api/types.js";
import { isObject, type JsonObject, parseObject } from "../models/formats/member.js";
import {
  HOW_TO_TRUST,
  NO_TOOLS,
  openSession,
  pairs,
  SESSION_HELP,
  SESSION_OPTIONS,
} from "./session.js";
import { interrupted, printable, readTextFile, UsageError } from "./terminal.js";
import { reportsFailure } from "./tool-failure.js";

/** In bytes. A longer reply is not kept to look for a failure in it. */
const LONGEST_FAILURE = 1 << 20;

export const help = `List the ARI's tools, or call one.

Usage: trusted-ari call                       List the tools
       trusted-ari call TOOL --schema         Show a tool's fields and prices, as JSON
       trusted-ari call TOOL FIELD=VALUE ...
       trusted-ari call TOOL '{"field": ...}'
       trusted-ari call TOOL -                Read that JSON from standard input

The reply's body goes to standard output, and its charge to standard error.
Exit status: 0 for a 2xx reply that reports no failure, 2 for a wrong command line, otherwise 1.

${SESSION_HELP}`;

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    options: { ...SESSION_OPTIONS, schema: { type: "boolean" } },
    allowPositionals: true,
  });
  const [name, ...fields] = positionals;
  const json = await readJson(fields);
  const named = json ? [] : pairs("FIELD=VALUE or one JSON object", fields);

  const agent = await openSession(values);
  try {
    const { tools } = agent.catalog;
    if (name === undefined) {
      console.log(values.schema ? JSON.stringify(tools, null, 2) : list(tools));
      return 0;
    }
    const tool = tools.find((candidate) => candidate.name === name) ?? unknownTool(name, tools);
    if (!values.schema) return await call(agent, tool, json ?? typed(named, tool));
    console.log(JSON.stringify(tool, null, 2));
    return 0;
  } finally {
    await agent.close();
  }
}

async function call(agent: Agent, tool: CatalogTool, fields: JsonObject): Promise<number> {
  const stop = new AbortController();
  void interrupted().then(() => stop.abort(new Error("interrupted")));
  const response = await agent.call(tool.name, fields, { signal: stop.signal });
  let start = Buffer.alloc(0);
  for await (const chunk of response.body ?? []) {
    if (start.length < LONGEST_FAILURE) start = Buffer.concat([start, chunk]);
    await new Promise((written) => process.stdout.write(chunk, written));
  }
  if (process.stdout.isTTY) console.log();
  const { receipt } = await agent.report(response);
  return response.ok && receipt && !reportsFailure(tool, String(start)) ? 0 : 1;
}

async function readJson([first, ...rest]: string[]): Promise<JsonObject | undefined> {
  if (first === undefined || !(first === "-" || first.trimStart().startsWith("{"))) return;
  if (rest.length > 0) throw new UsageError("give the fields as one quoted JSON object");
  const json = parseObject(first === "-" ? await readTextFile(first) : first);
  if (!json) throw new UsageError("the fields are not a valid JSON object");
  return json;
}

/** A shell has only text, so a value is parsed as JSON unless its field is a string. */
function typed(named: [string, string][], { inputSchema }: CatalogTool): JsonObject {
  const properties = isObject(inputSchema.properties) ? inputSchema.properties : {};
  const entries = named.map(([name, text]) => {
    const field = properties[name];
    if (!isObject(field) || field.type === "string") return [name, text];
    try {
      return [name, JSON.parse(text)];
    } catch {
      return [name, text];
    }
  });
  return Object.fromEntries(entries);
}

function list(tools: CatalogTool[]): string {
  const width = Math.max(0, ...tools.map(({ name }) => name.length));
  const lines = tools.map(({ name, description }) => `${name.padEnd(width)}  ${description}`);
  return lines.map(printable).join("\n") || NO_TOOLS;
}

function unknownTool(name: string, tools: CatalogTool[]): never {
  const offered = tools.map((tool) => tool.name).join(", ") || "none";
  throw new AriError(
    "invalid_request",
    `there is no tool "${name}" among those on offer (${offered}). ${HOW_TO_TRUST}`,
  );
}
