// One interface for all models: OpenAI's chat endpoint reaches every provider. Translation and
// resending need the plaintext, so they happen here in the agent, above the private `fetch`.

import { AriError } from "../errors.js";
import { readBody } from "../request-body.js";
import type { Agent, Catalog, ConnectOptions } from "../types.js";
import { anthropic } from "./anthropic.js";
import { firstAccepted } from "./fallback.js";
import { gemini } from "./gemini.js";
import { translateReply } from "./reply.js";
import { readChat } from "./request.js";
import { chatModels, modelName, route } from "./route.js";
import { type JsonObject, parseObject } from "./shape.js";

type Fetch = Agent["fetch"];

/** Where an OpenAI client sends its requests unless told otherwise. */
export const OPENAI = "https://api.openai.com";

const DIALECTS = { anthropic, gemini };

const sources = new WeakMap<Response, Response>();

/** The provider's own response, if `response` is a translation. */
export function untranslated(response: Response): Response {
  return sources.get(response) ?? response;
}

/** Adds translation, fallbacks and the list of models to `fetch`. Other URLs pass untouched. */
export function withModels(
  fetch: Fetch,
  catalog: Catalog,
  fallbacks: ConnectOptions["fallbacks"] = {},
): Fetch {
  const chains = readChains(fallbacks);

  async function chat(request: Request, signal: AbortSignal | undefined): Promise<Response> {
    const bytes = await readBody(request.body, signal);
    const body = parseObject(new TextDecoder().decode(bytes));
    const post = (url: string, headers: HeadersInit, body: BodyInit) =>
      fetch(url, { method: "POST", headers, body, signal });
    const postJson = (url: string, body: JsonObject, headers = {}) =>
      post(url, { ...headers, "content-type": "application/json" }, JSON.stringify(body));
    const asItStands = () => post(request.url, request.headers, bytes);
    // The template words the refusal of a malformed body.
    if (typeof body?.model !== "string") return asItStands();

    return firstAccepted([body.model, ...(chains.get(body.model) ?? [])], async (name) => {
      signal?.throwIfAborted();
      const target = route(catalog, name);
      const model = target?.id ?? name;
      const { format, url } = target?.chat ?? { format: "openai", url: request.url };
      if (format === "openai") {
        return model === body.model ? asItStands() : postJson(url, { ...body, model });
      }
      const dialect = DIALECTS[format];
      const asked = readChat(body);
      const translated = dialect.request(asked, model, url);
      const source = await postJson(translated.url, translated.body, translated.headers);
      const response = translateReply(source, dialect, asked, model);
      sources.set(response, source);
      return response;
    });
  }

  return async (input, init) => {
    const given = input instanceof Request ? input : undefined;
    const method = (init?.method ?? given?.method ?? "GET").toUpperCase();
    const path = openAiPath(given?.url ?? String(input));
    if (method === "GET" && path && /^\/v1\/models(\/|$)/.test(path)) return models(catalog, path);
    if (method !== "POST" || path !== "/v1/chat/completions") return fetch(input, init);
    const request = new Request(input, { duplex: "half", ...init } as RequestInit);
    return chat(request, init?.signal ?? given?.signal);
  };
}

function readChains(fallbacks: object): Map<string, string[]> {
  const chains = new Map(Object.entries(fallbacks));
  for (const [model, chain] of chains) {
    if (!Array.isArray(chain) || chain.some((name) => typeof name !== "string")) {
      throw new AriError(
        "invalid_request",
        `fallbacks["${model}"] must be an array of model names`,
      );
    }
  }
  return chains;
}

function openAiPath(address: string): string | undefined {
  try {
    const url = new URL(address);
    return url.origin === OPENAI ? decodeURIComponent(url.pathname) : undefined;
  } catch {
    return undefined;
  }
}

/** Answers for `/v1/models` and `/v1/models/NAME` from the catalogue, without any call. */
function models(catalog: Catalog, path: string): Response {
  const chat = new Set<unknown>(chatModels(catalog));
  const data = catalog.models
    .filter((model) => chat.has(model) || model.provider === "openai")
    .map((model) => ({
      id: modelName(model),
      object: "model",
      created: 0,
      owned_by: model.provider,
    }));
  const name = path.slice("/v1/models/".length);
  const found = name ? data.find(({ id }) => id === name) : { object: "list", data };
  if (found) return Response.json(found);
  const message = `this ARI has no model "${name}"`;
  const error = { message, type: "invalid_request_error", param: "model", code: "model_not_found" };
  return Response.json({ error }, { status: 404 });
}
