// A request for a provider that speaks its caller's format passes as sent, with the least changes.

import type { JsonObject } from "../../util/json.js";
import { type Api, CALLERS } from "../formats/index.js";
import { ENCRYPTED_REASONING } from "../formats/responses/write-request.js";
import {
  encryptsReasoning,
  refusesStreamOptions,
  responsesUrl,
  soleApi,
} from "../routing/capabilities.js";
import type { Route, Target } from "../routing/route.js";

/** The endpoint at which the provider of `route` speaks `api`, if it does. */
export function nativeUrl(api: Api, route: Route): string | undefined {
  if (route.format !== (api === "messages" ? "anthropic" : "openai")) return undefined;
  if ((soleApi(route) ?? api) !== api) return undefined;
  return api === "responses" ? responsesUrl(route) : route.url;
}

/** What `target` needs of `request`. That is `request` itself if it needs no change. */
export function adapt(api: Api, request: JsonObject, target: Target): JsonObject {
  let adapted = CALLERS[api].dropEnvelopes(request) ?? request;
  if (request.model !== target.model) adapted = { ...adapted, model: target.model };
  if (request.stream_options !== undefined && refusesStreamOptions(target)) {
    adapted = { ...adapted, stream_options: undefined };
  }
  if (api === "responses" && encryptsReasoning(target, Boolean(request.reasoning))) {
    const include = request.include ?? [];
    if (Array.isArray(include) && !include.includes(ENCRYPTED_REASONING)) {
      adapted = { ...adapted, include: [...include, ENCRYPTED_REASONING] };
    }
  }
  return adapted;
}
