// Reaches the ARI through the environment's proxy, with CONNECT.
import { once } from "node:events";
import http, { type ClientRequest, type IncomingMessage } from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { HttpsProxyAgent } from "https-proxy-agent";
import { type ForwardProxy, proxyFor } from "./proxy-variables.js";

type Target = Parameters<HttpsProxyAgent<string>["connect"]>[1];

/** Fails in the proxy's name. The library would pass its refusal on as the ARI's own answer. */
class Tunnel extends HttpsProxyAgent<string> {
  readonly #name: string;

  constructor({ url, variable }: ForwardProxy, signal: AbortSignal | undefined) {
    super(url, { signal });
    this.#name = `the proxy ${url.host} (${variable})`;
  }

  override async connect(request: ClientRequest, target: Target) {
    let status: number | undefined;
    request.once("proxyConnect", ({ statusCode }) => {
      status = statusCode;
    });
    const socket = await super.connect(request, target).catch((cause) => {
      throw new Error(`${this.#name} failed: ${cause.message || cause.code}`, { cause });
    });
    if (status === 200) return socket;
    const advice = status === 407 ? "; put its user and password in that URL" : "";
    throw new Error(`${this.#name} answered ${status}${advice}`);
  }
}

/** The HTTP agent for one request to `url`, if that needs a proxy. `signal` ends its socket. */
export function tunnelTo(url: string, signal?: AbortSignal): http.Agent | undefined {
  const proxy = proxyFor(new URL(url));
  return proxy && new Tunnel(proxy, signal);
}

/** A GET that follows no redirect. Node's own `fetch` takes no HTTP agent. */
export async function get(
  url: string,
  init: { headers: Record<string, string>; signal: AbortSignal },
): Promise<Response> {
  const agent = tunnelTo(url, init.signal);
  if (!agent) return fetch(url, { ...init, redirect: "manual" });
  const request = (url.startsWith("https:") ? https : http).get(url, { ...init, agent });
  // A failure after the head reaches the reader through the body.
  request.on("error", () => {});
  const [reply] = (await once(request, "response")) as [IncomingMessage];
  const headers = Object.entries(reply.headers).map(([name, value]) => [name, String(value)]);
  return new Response(Readable.toWeb(reply) as ReadableStream, {
    status: reply.statusCode,
    headers: Object.fromEntries(headers),
  });
}
