// Reads any provider's error.

import { isObject, type JsonObject, parseExact, stringify } from "../../util/json.js";
import type { Failure, Piece } from "./format.js";

/** Failures that are not JSON come from a gateway, as a page of any length. */
const LONGEST_QUOTED = 500;

/** Reads the body that came with an error's `status`. */
export function readErrorBody(text: string, status: number): Failure {
  const trimmed = text.trim();
  // Google's OpenAI-style endpoint puts its error in a list.
  const body = parseExact(trimmed.startsWith("[") ? trimmed.slice(1, -1) : trimmed);
  if (body) return { ...readFailure(body), status };
  const message = trimmed.slice(0, LONGEST_QUOTED) || `the provider answered with ${status}`;
  return { message, type: "provider_error", status };
}

/** Gemini names an error's class in `status`, and some hosts nest nothing. */
export function readFailure(body: JsonObject): Failure {
  const error = isObject(body.error) ? body.error : body;
  const words = firstText(error.message, error.error) ?? stringify(body).slice(0, LONGEST_QUOTED);
  // OpenRouter says only "Provider returned error", and keeps that provider's words here.
  const cause = isObject(error.metadata) && firstText(error.metadata.raw);
  const type = firstText(error.type, error.status) ?? "provider_error";
  return {
    message: cause ? `${words}: ${cause}` : words,
    type,
    code: firstText(error.code) ?? type,
    status: typeof error.code === "number" ? error.code : undefined,
  };
}

/** The piece for a model that stopped for a `reason` that is no way to finish an answer. */
export function brokeOff(reason: string, detail?: string): Piece {
  const message = `the model stopped with ${reason}${detail ? `: ${detail}` : ""}`;
  return { kind: "failure", failure: { message, type: "provider_error", code: reason } };
}

/** The piece for output of a `kind` that the caller's format has no place for. */
export function unreturnable(kind: string): Piece {
  const message = `the model sent ${kind}, which only its provider's own API can return`;
  return { kind: "failure", failure: { message, type: "provider_error" } };
}

function firstText(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === "string" && value !== "");
}
