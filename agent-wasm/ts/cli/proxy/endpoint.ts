// The proxy's HTTP endpoint: OpenAI's and Anthropic's APIs in front, `agent.fetch` behind.

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { toAriError } from "../../api/errors.js";
import type { Agent } from "../../api/types.js";
import { errorEvent, errorResponse, type Refusal } from "../../models/endpoints/error-response.js";
import { ANTHROPIC, OPENAI } from "../../models/endpoints/index.js";
import { isEventStream } from "../../models/http/events.js";
import { BODY_LIMIT, tooLarge } from "../../util/request-body.js";
import { say, UNTIL_RESTART } from "../terminal.js";
import { refusal } from "./guard.js";

const ROUTES = [
  /^GET \/v1\/models(\/.+)?$/,
  /^POST \/v1\/(chat\/completions|responses|embeddings|messages|messages\/count_tokens)$/,
  /^(GET|DELETE) \/v1\/responses\/[^/]+$/,
];

/** The agent needs a client's key only to keep its memory apart. Model templates drop it. */
const FORWARDED = ["authorization", "x-api-key", "anthropic-version", "anthropic-beta"];

/** The provider's other headers describe the ARI's account, or a transfer that has ended. */
const RELAYED = /^(content-type|retry-after(-ms)?|(x-)?request-id|x-should-retry)$/;

/** An event that is longer is relayed in parts. */
const LONGEST_HELD = 1024 * 1024;

/** Makes the server, which the caller binds to loopback. `key` is what clients must present. */
export function createEndpoint(fetch: Agent["fetch"], key?: string): Server {
  return createServer(async (request, response) => {
    const { path, url } = locate(request);
    const gone = new AbortController();
    response.on("close", () => gone.abort());
    const refused = refusal(request, key) ?? unknownRoute(`${request.method} ${path}`);
    try {
      if (refused) return await relay(errorResponse(refused, url), response, gone.signal);
      const forwarded = Object.entries(request.headers).filter(([name]) =>
        FORWARDED.includes(name),
      );
      const reply = await fetch(url, {
        method: request.method,
        headers: [["content-type", "application/json"], ...(forwarded as [string, string][])],
        body: request.method === "POST" ? await readRequest(request) : undefined,
        signal: gone.signal,
      });
      await relay(reply, response, gone.signal);
    } catch (thrown) {
      if (gone.signal.aborted) return;
      const failure = explain(thrown);
      // The blank line first ends any event that was under way.
      if (response.headersSent) response.end(`\n\n${errorEvent(failure, url)}`);
      else await relay(errorResponse(failure, url), response, gone.signal);
    }
  });
}

/** The path that a request asks for, and the provider's URL that it stands for. */
function locate({ url: target = "", headers }: IncomingMessage): { path: string; url: string } {
  const [given = "", query] = target.split("?");
  // Anthropic's clients add `/v1` to a base URL that may have it already.
  const path = given.replace(/^\/v1\/v1\//, "/v1/");
  const forAnthropic = path.startsWith("/v1/models")
    ? headers["anthropic-version"] !== undefined
    : path.startsWith("/v1/messages");
  if (!forAnthropic) return { path, url: OPENAI + path };
  return { path, url: ANTHROPIC + path + (query ? `?${query}` : "") };
}

function unknownRoute(route: string): Refusal | undefined {
  if (ROUTES.some((served) => served.test(route))) return undefined;
  const served = "/v1/models, /v1/chat/completions, /v1/responses, /v1/messages and /v1/embeddings";
  const message = `no ${route} here; the proxy serves ${served}`;
  return { status: 404, code: "not_found", message, sent: false };
}

/** Past the limit the rest is discarded, since a client that is still sending reads no answer. */
function readRequest(request: IncomingMessage): Promise<Uint8Array<ArrayBuffer>> {
  return new Promise((resolve, reject) => {
    let chunks: Buffer[] | undefined = [];
    let length = 0;
    request.on("data", (chunk: Buffer) => {
      length += chunk.length;
      if (length < BODY_LIMIT) return void chunks?.push(chunk);
      if (chunks) reject(tooLarge());
      chunks = undefined;
    });
    request.on("end", () => resolve(Buffer.concat(chunks ?? []))).on("error", reject);
  });
}

async function relay(reply: Response, response: ServerResponse, gone: AbortSignal): Promise<void> {
  const headers = Object.fromEntries([...reply.headers].filter(([name]) => RELAYED.test(name)));
  if (!isEventStream(reply)) {
    // Read whole, so that a cut reply becomes an error status. Clients retry a cut connection.
    const body = Buffer.from(await reply.arrayBuffer());
    return void response.writeHead(reply.status, headers).end(body);
  }
  response.writeHead(reply.status, { ...headers, "cache-control": "no-cache" }).flushHeaders();
  // Only whole events leave, so that a client whose stream is cut reads the cause and no half event.
  let held = Buffer.alloc(0);
  for await (const chunk of reply.body ?? []) {
    held = Buffer.concat([held, chunk]);
    const end = held.length > LONGEST_HELD ? held.length : endOfEvents(held);
    const hasRoom = end === 0 || response.write(held.subarray(0, end));
    held = held.subarray(end);
    if (!hasRoom) await once(response, "drain", { signal: gone });
  }
  response.end(held);
}

function endOfEvents(bytes: Buffer): number {
  const ends = ["\n\n", "\r\r", "\n\r\n"].map((blank) => {
    const at = bytes.lastIndexOf(blank);
    return at < 0 ? 0 : at + blank.length;
  });
  return Math.max(...ends);
}

/** Logs an error, and words it for the client. */
function explain(thrown: unknown): Refusal {
  const { code, message: cause, sent } = toAriError(thrown);
  const message = code === "tampered" ? `${cause}. ${UNTIL_RESTART}` : cause;
  say(`${code}: ${message}`);
  return { code, message, sent };
}
