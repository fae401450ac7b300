// The list of models, from the catalogue and without any call.

import type { Catalog, CatalogModel } from "../../api/types.js";
import { CALLERS } from "../formats/index.js";
import { modelName } from "../routing/route.js";

/** Answers for `/v1/models`, or with a `name` for `/v1/models/NAME`, as `addressed` would. */
export function listModels(catalog: Catalog, addressed: string, name?: string): Response {
  const asOpenAi = addressed === "openai";
  const data = catalog.models
    .filter(({ id, chat, provider }) => !id.includes("*") && (chat || provider === addressed))
    .map(asOpenAi ? describeAsOpenAi : describeAsAnthropic);
  const page = asOpenAi
    ? { object: "list" }
    : { has_more: false, first_id: data[0]?.id ?? null, last_id: data.at(-1)?.id ?? null };
  const found = name ? data.find(({ id }) => id === name) : { ...page, data };
  if (found) return Response.json(found);
  const failure = {
    message: `this ARI has no model "${name}"`,
    type: "invalid_request_error",
    code: "model_not_found",
    status: 404,
  };
  return Response.json(CALLERS[asOpenAi ? "chat" : "messages"].writeError(failure), failure);
}

function describeAsOpenAi(model: CatalogModel): { id: string } & Record<string, unknown> {
  return { id: modelName(model), object: "model", created: 0, owned_by: model.provider };
}

function describeAsAnthropic(model: CatalogModel): { id: string } & Record<string, unknown> {
  const id = modelName(model, "anthropic");
  const limits = { max_input_tokens: model.context ?? null, max_tokens: model.maxOutput ?? null };
  return { id, type: "model", display_name: id, created_at: "1970-01-01T00:00:00Z", ...limits };
}
