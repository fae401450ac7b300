// Three APIs for all models. Translation, memory and resending need the plaintext, so they happen
// here in the agent, above the private `fetch`.

import { AriError } from "../api/errors.js";
import type { Agent, Catalog, ConnectOptions } from "../api/types.js";
import type { LiveCatalog } from "../calls/catalog.js";
import { type JsonObject, parseExact, stringify } from "../util/json.js";
import { readBody } from "../util/request-body.js";
import { countTokens } from "./endpoints/count-tokens.js";
import { type Generate, readEndpoint } from "./endpoints/index.js";
import { listModels } from "./endpoints/list-models.js";
import { Member, parseObject } from "./formats/member.js";
import { Memory, type Store } from "./memory/memory.js";
import { fillIn, remember, storedResponse } from "./memory/responses.js";
import { firstAccepted, readChains } from "./routing/fallback.js";
import { checkHost, type Probe } from "./routing/hosts.js";
import { route } from "./routing/route.js";
import { type Post, translate } from "./translate/index.js";
import { adapt, nativeUrl } from "./translate/passthrough.js";

export { withErrorResponses } from "./endpoints/error-response.js";
export { untranslated } from "./http/derived-response.js";

type Fetch = Agent["fetch"];

const FIXED = { follow: <T>(attempt: () => Promise<T>) => attempt(), refresh: async () => {} };

/**
 * Adds translation, memory, fallbacks and the list of models to `fetch`. Other URLs pass untouched.
 * `offer` is the catalogue, or gives the current one.
 */
export function withModels(
  fetch: Fetch,
  offer: Catalog | (() => Catalog),
  fallbacks: ConnectOptions["fallbacks"] = {},
  probe: Probe = async () => {},
  updates: Pick<LiveCatalog, "follow" | "refresh"> = FIXED,
): Fetch {
  const chains = readChains(fallbacks);
  const catalog = typeof offer === "function" ? offer : () => offer;
  const memory = new Memory();

  function find(name: string, addressed: string) {
    return updates.follow(async () => {
      await checkHost(catalog(), name, probe);
      return route(catalog(), name, addressed);
    });
  }

  async function generate(
    { api, addressed, direct }: Generate,
    request: Request,
    store: Store,
    signal: AbortSignal | undefined,
  ): Promise<Response> {
    const post: Post = (url, headers, body) =>
      fetch(url, { method: "POST", headers, body, signal });
    const [bytes, given] = await readJson(request, signal);
    // The template words the refusal of a malformed body.
    if (typeof given?.model !== "string") return post(request.url, request.headers, bytes);
    const body = api === "responses" ? fillIn(given, store) : given;

    function pass(url: string, model: string): Promise<Response> {
      const adapted = adapt(api, body, { provider: addressed, model, url });
      return post(url, request.headers, adapted === given ? bytes : stringify(adapted));
    }

    async function attempt(name: string): Promise<Response> {
      signal?.throwIfAborted();
      const found = await find(name, addressed);
      if (!found) return pass(request.url, name);
      const url = nativeUrl(api, found);
      if (url) return pass(url + new URL(request.url).search, found.model);
      return translate(api, body, found, store, post);
    }

    const response = await (direct
      ? pass(request.url, given.model)
      : firstAccepted([given.model, ...(chains.get(given.model) ?? [])], attempt));
    if (api !== "responses") return response;
    return remember(response, store, given.store === false ? undefined : body);
  }

  async function count(request: Request, signal: AbortSignal | undefined): Promise<Response> {
    const [, body] = await readJson(request, signal);
    if (!body) throw new AriError("invalid_request", "the body must be a JSON object");
    await find(new Member(body).get("model").string(), "anthropic");
    return Response.json({ input_tokens: countTokens(body) });
  }

  return async (input, init) => {
    const given = input instanceof Request ? input : undefined;
    const method = (init?.method ?? given?.method ?? "GET").toUpperCase();
    const endpoint = readEndpoint(method, given?.url ?? String(input), catalog);
    if (!endpoint) return fetch(input, init);
    if (endpoint.kind === "models") {
      await updates.refresh();
      return listModels(catalog(), endpoint.addressed, endpoint.name);
    }

    const request = toRequest(input, init);
    const signal = init?.signal ?? given?.signal;
    if (endpoint.kind === "count") return count(request, signal);
    const store = memory.of(apiKey(request.headers));
    if (endpoint.kind === "stored") return storedResponse(method, endpoint.id, store);
    return generate(endpoint, request, store, signal);
  };
}

function toRequest(input: string | URL | Request, init: RequestInit | undefined): Request {
  try {
    return new Request(input, { duplex: "half", ...init, signal: null } as RequestInit);
  } catch (cause) {
    throw new AriError("invalid_request", (cause as Error).message, { cause });
  }
}

async function readJson(
  request: Request,
  signal: AbortSignal | undefined,
): Promise<[Uint8Array<ArrayBuffer>, JsonObject | undefined]> {
  // Firefox has no `Request.body`.
  const stream = request.body === undefined ? (await request.blob()).stream() : request.body;
  const bytes = await readBody(stream, signal);
  const text = new TextDecoder().decode(bytes);
  const body = parseExact(text);
  // A template might accept it, and send it to another provider than its model's.
  if (!body && parseObject(text)) {
    throw new AriError("invalid_request", "the body is nested too deeply");
  }
  return [bytes, body];
}

/** The key that a client was given. It never leaves the agent, and tells its callers apart. */
function apiKey(headers: Headers): string {
  return headers.get("authorization")?.replace(/^Bearer /i, "") ?? headers.get("x-api-key") ?? "";
}
