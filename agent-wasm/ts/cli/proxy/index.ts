// `trusted-ari proxy`: the agent, for OpenAI's and Anthropic's clients in any language.

import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { parseArgs } from "node:util";
import { noSuchModel, route } from "../../models/routing/route.js";
import { openSession, pairs, SESSION_HELP, SESSION_OPTIONS } from "../session.js";
import { interrupted, UsageError } from "../terminal.js";
import { createEndpoint } from "./endpoint.js";

export const help = `Serve OpenAI's and Anthropic's APIs on this machine, for every model of the ARI.

Usage: trusted-ari proxy [OPTIONS]

Prints the base URL to give to clients. It listens on 127.0.0.1 only, and refuses web pages.

  --port PORT              The default is 7401, and 0 picks a free one
  --fallback MODEL=A,B     Try A, then B, if a request for MODEL is unsent or refused (repeatable)
  ARI_PROXY_KEY            If set, the API key that clients must present. Otherwise any will do

${SESSION_HELP}`;

export async function run(args: string[]): Promise<number> {
  const { values } = parseArgs({
    args,
    options: {
      ...SESSION_OPTIONS,
      port: { type: "string", default: "7401" },
      fallback: { type: "string", multiple: true },
    },
  });
  if (!/^\d{1,5}$/.test(values.port) || Number(values.port) > 65535) {
    throw new UsageError("--port must be a number from 0 to 65535");
  }
  const fallbacks: Record<string, string[]> = Object.create(null);
  for (const [model, chain] of pairs("--fallback MODEL=A,B", values.fallback)) {
    fallbacks[model] = [...(fallbacks[model] ?? []), ...(chain.match(/[^\s,]+/g) ?? [])];
  }

  const agent = await openSession(values, fallbacks);
  const server = createEndpoint(agent.fetch, process.env.ARI_PROXY_KEY?.trim());
  try {
    // A misspelt fallback would otherwise show only during an outage.
    for (const model of Object.values(fallbacks).flat()) {
      if (!route(agent.catalog, model)?.listed) noSuchModel(agent.catalog, model);
    }
    await once(server.listen(Number(values.port), "127.0.0.1"), "listening").catch((error) => {
      if (error.code !== "EADDRINUSE") throw error;
      throw new Error(`port ${values.port} is in use; choose another with --port`);
    });
    const stopped = interrupted();
    console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`);
    await stopped;
    server.close();
    return 0;
  } finally {
    await agent.close();
    // Replies that the agent has finished may still be on their way to a client.
    server.closeIdleConnections();
    setTimeout(() => server.closeAllConnections(), 2000).unref();
  }
}
