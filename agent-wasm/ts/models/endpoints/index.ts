// The URLs that the agent does more for than pass them to a template.

import type { Catalog } from "../../api/types.js";
import type { Api } from "../formats/index.js";
import { chatModels } from "../routing/route.js";

/** Where an OpenAI client sends its requests unless told otherwise. */
export const OPENAI = "https://api.openai.com";

/** The same for Anthropic's clients. */
export const ANTHROPIC = "https://api.anthropic.com";

/** A request for a model's answer. `addressed` is the provider whose API was called. */
export interface Generate {
  kind: "generate";
  api: Api;
  addressed: string;
  /** Whether the URL is a compatible host's own, and so decides the provider. */
  direct?: boolean;
}

export type Endpoint =
  | Generate
  | { kind: "models"; addressed: string; name?: string }
  | { kind: "count" }
  | { kind: "stored"; id: string };

const POSTED = new Map<string, Endpoint>([
  [`${OPENAI}/v1/chat/completions`, { kind: "generate", api: "chat", addressed: "openai" }],
  [`${OPENAI}/v1/responses`, { kind: "generate", api: "responses", addressed: "openai" }],
  [`${ANTHROPIC}/v1/messages`, { kind: "generate", api: "messages", addressed: "anthropic" }],
  [`${ANTHROPIC}/v1/messages/count_tokens`, { kind: "count" }],
]);

/** What a request is for, or nothing if it is for a template alone. */
export function readEndpoint(
  method: string,
  address: string,
  catalog: () => Catalog,
): Endpoint | undefined {
  const [origin, path] = split(address);
  if (method === "POST") return POSTED.get(origin + path) ?? ownResponses(origin + path, catalog());
  const id = origin === OPENAI && /^\/v1\/responses\/([^/]+)$/.exec(path)?.[1];
  if (id && (method === "GET" || method === "DELETE")) return { kind: "stored", id };
  const listing = /^\/v1\/models(?:$|\/(.*))/s.exec(path);
  if (method !== "GET" || !listing || (origin !== OPENAI && origin !== ANTHROPIC)) return undefined;
  return {
    kind: "models",
    addressed: origin === OPENAI ? "openai" : "anthropic",
    name: listing[1],
  };
}

function ownResponses(url: string, catalog: Catalog): Generate | undefined {
  if (!url.endsWith("/responses")) return undefined;
  const chatUrl = url.replace(/responses$/, "chat/completions");
  const sibling = chatModels(catalog).find(({ chat }) => chat.url === chatUrl);
  return (
    sibling && { kind: "generate", api: "responses", addressed: sibling.provider, direct: true }
  );
}

function split(address: string): [origin: string, path: string] {
  try {
    const url = new URL(address);
    return [url.origin, decodeURIComponent(url.pathname)];
  } catch {
    return ["", ""];
  }
}
