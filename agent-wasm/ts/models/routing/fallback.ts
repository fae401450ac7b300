// Ordered fallbacks. A request moves on only if it certainly produced nothing, so that nobody pays
// twice and no tool call is generated twice.

import { AriError } from "../../api/errors.js";

/** The provider turned the request away for a reason that another model may not share. */
function refused({ status }: Response): boolean {
  return [401, 402, 403, 404, 429].includes(status) || status >= 500;
}

/** These would fail every model alike, or are too grave to be papered over by a success. */
const FINAL = ["unauthorized", "closed", "tampered"];

function unsent(error: unknown): boolean {
  return error instanceof AriError && !error.sent && !FINAL.includes(error.code);
}

/**
 * Tries each model until one is neither unsent nor refused. If none is left, the caller gets the
 * outcome of the first, which is the model that they asked for.
 */
export async function firstAccepted(
  models: readonly string[],
  attempt: (model: string) => Promise<Response>,
): Promise<Response> {
  let first: Promise<Response> | undefined;
  for (const model of models) {
    const outcome = attempt(model);
    const passedOver = await outcome.then(refused, unsent);
    if (!passedOver) {
      discard(first);
      return outcome;
    }
    if (first) discard(outcome);
    first ??= outcome;
  }
  return first ?? Promise.reject(new AriError("invalid_request", "the request names no model"));
}

function discard(outcome: Promise<Response> | undefined): void {
  outcome?.then((response) => response.body?.cancel()).catch(() => {});
}

/** Checks the option `fallbacks`. */
export function readChains(fallbacks: object): Map<string, string[]> {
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
