// Which provider a model's name stands for. The name alone decides: if the catalogue did, an ARI
// could send a prompt to another provider by listing the model there.

import { AriError } from "../../api/errors.js";
import type { Catalog, CatalogModel } from "../../api/types.js";

/** A model that takes chat requests. */
export type ChatModel = CatalogModel & Required<Pick<CatalogModel, "chat">>;

/** A model, and an endpoint of its provider. */
export interface Target {
  provider: string;
  /** The provider's own name for the model. */
  model: string;
  url: string;
}

/** A model at its provider's chat endpoint. */
export interface Route extends Target {
  format: ChatModel["chat"]["format"];
  /** The catalogue's entry. Without one, the core decides whether the model has a price. */
  listed?: ChatModel;
}

/** The provider of a name without `provider/`. `addressed` is the one whose API was called. */
function impliedProvider(name: string, addressed: string): string {
  if (name.startsWith("claude-")) return "anthropic";
  if (/^gem(ini|ma)-/.test(name)) return "gemini";
  return /^(gpt-|chatgpt-|codex-|ft:|o\d)/.test(name) ? "openai" : addressed;
}

/** The shortest name that reaches `model`. */
export function modelName({ id, provider }: CatalogModel, addressed = "openai"): string {
  const implied = impliedProvider(id, addressed) === provider && !id.includes("/");
  return implied ? id : `${provider}/${id}`;
}

/** The models that take chat requests. */
export function chatModels(catalog: Catalog): ChatModel[] {
  return catalog.models.filter((model): model is ChatModel => model.chat !== undefined);
}

/**
 * Finds `name`, which is `provider/model` or a bare model. Returns nothing for an unlisted model of
 * the `addressed` provider's: that request needs no change, and the core answers for it.
 */
export function route(catalog: Catalog, name: string, addressed = "openai"): Route | undefined {
  const slash = name.indexOf("/");
  const provider = slash < 0 ? impliedProvider(name, addressed) : name.slice(0, slash);
  const model = name.slice(slash + 1);
  const siblings = chatModels(catalog).filter((sibling) => sibling.provider === provider);
  const [listed] = siblings
    .filter(({ id }) => matches(id, model))
    .sort((a, b) => exactness(b.id) - exactness(a.id));
  const isOffered = catalog.providers.some((offered) => offered.name === provider);
  if (!listed && isOffered && slash < 0 && provider === addressed) return undefined;

  const { format, url } = (listed ?? siblings[0] ?? noSuchModel(catalog, name)).chat;
  const own = url.replace(/[^/]+(?=:generateContent$)/, () => encodeURIComponent(model));
  return { provider, model, format, url: own, listed };
}

/** Whether `model` is `id`, in which `*` stands for any run of characters. */
function matches(id: string, model: string): boolean {
  const [first = "", ...rest] = id.split("*");
  const last = rest.pop();
  if (last === undefined) return id === model;
  let at = first.length;
  for (const middle of rest) {
    const found = model.indexOf(middle, at);
    if (found < 0) return false;
    at = found + middle.length;
  }
  return model.startsWith(first) && model.slice(at).endsWith(last);
}

function exactness(id: string): number {
  return id.includes("*") ? id.replaceAll("*", "").length : Number.MAX_SAFE_INTEGER;
}

/** Refuses `name`, and says what could be asked for instead. */
export function noSuchModel(catalog: Catalog, name: string): never {
  const names = chatModels(catalog).map((model) => modelName(model));
  const more = names.length > 20 ? ", and more that /v1/models lists" : "";
  const offered = (names.slice(0, 20).join(", ") || "no chat model") + more;
  const message = `this ARI has no model "${name.slice(0, 200)}"; it offers ${offered}`;
  throw new AriError("invalid_request", message);
}
