// Which provider a model's name stands for. The name alone decides: if the catalogue did, an ARI
// could send a prompt to another provider by listing the model there.

import { AriError } from "../errors.js";
import type { Catalog, CatalogModel } from "../types.js";

/** A model that takes chat requests. */
export type ChatModel = CatalogModel & Required<Pick<CatalogModel, "chat">>;

/** Names that need no `provider/` before them. */
function impliedProvider(name: string): string {
  if (name.startsWith("claude-")) return "anthropic";
  return /^gem(ini|ma)-/.test(name) ? "gemini" : "openai";
}

/** The shortest name that reaches `model`. */
export function modelName({ id, provider }: CatalogModel): string {
  return impliedProvider(id) === provider && !id.includes("/") ? id : `${provider}/${id}`;
}

/** The models that take chat requests. */
export function chatModels(catalog: Catalog): ChatModel[] {
  return catalog.models.filter((model): model is ChatModel => model.chat !== undefined);
}

/**
 * Finds `name`, which is `provider/model` or a bare model. Returns nothing for an unlisted model of
 * OpenAI's: that request needs no change, and the ARI answers for it.
 */
export function route(catalog: Catalog, name: string): ChatModel | undefined {
  const qualified = name.includes("/") ? name : `${impliedProvider(name)}/${name}`;
  const found = chatModels(catalog).find(({ provider, id }) => `${provider}/${id}` === qualified);
  if (found) return found;
  const hasOpenAi = catalog.providers.some((provider) => provider.name === "openai");
  if (hasOpenAi && qualified === `openai/${name}`) return undefined;
  return noSuchModel(catalog, name);
}

/** Refuses `name`, and says what could be asked for instead. */
export function noSuchModel(catalog: Catalog, name: string): never {
  const offered = chatModels(catalog).map(modelName).join(", ") || "no chat model";
  throw new AriError("invalid_request", `this ARI has no model "${name}"; it offers ${offered}`);
}
