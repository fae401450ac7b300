// The agent's errors as HTTP responses, which clients show at once. To them, a `fetch` that rejects
// is a broken connection: they try again, and then hide the cause.

import { AriError } from "../../api/errors.js";
import type { Agent } from "../../api/types.js";
import type { Failure } from "../formats/format.js";
import { CALLERS } from "../formats/index.js";

/** What will fail again has a status that no client repeats, even one that reads no header. */
const STATUSES = new Map([
  ["invalid_request", 400],
  ["provider_incompatible", 400],
  ["handover_unavailable", 400],
  ["unsupported", 400],
  ["version_mismatch", 400],
  ["unauthorized", 401],
  ["insufficient_credit", 402],
  ["payment_refused", 402],
  ["overcharged", 402],
  ["forbidden", 403],
  ["template_untrusted", 403],
  ["provider_untrusted", 403],
  ["too_large", 413],
  ["rate_limited", 429],
  ["exposure_limit", 429],
  ["internal", 500],
  ["closed", 503],
  ["timeout", 504],
]);

/** These may pass by themselves. */
const PASSING = [
  "rate_limited",
  "exposure_limit",
  "connection_lost",
  "unavailable",
  "timeout",
  "provider_unreachable",
];

/** What is needed of an {@link AriError}. A `status` overrides that of the code. */
export type Refusal = Pick<AriError, "code" | "message" | "sent"> & { status?: number };

/** The response for `refusal`, in the error format of the API at `url`. */
export function errorResponse(refusal: Refusal, url: string): Response {
  const failure = toFailure(refusal);
  const { status, code, message, sent } = failure;
  const body = /:(streamG|g)enerateContent/.test(url)
    ? { error: { code: status, message, status: code.toUpperCase(), sent } }
    : formatAt(url).writeError(failure);
  // A request that may have been sent could be paid for twice.
  const mayRetry = !sent && PASSING.includes(code);
  return Response.json(body, { status, headers: mayRetry ? {} : { "x-should-retry": "false" } });
}

/** The same as an event, for a stream that has begun. */
export function errorEvent(refusal: Refusal, url: string): string {
  return formatAt(url).writeErrorEvent(toFailure(refusal));
}

/** Makes `fetch` answer with {@link errorResponse} where it would reject and nothing was sent. */
export function withErrorResponses(fetch: Agent["fetch"]): Agent["fetch"] {
  return (input, init) =>
    fetch(input, init).catch((error) => {
      if (!(error instanceof AriError) || error.sent) throw error;
      return errorResponse(error, input instanceof Request ? input.url : String(input));
    });
}

function toFailure({ code, message: cause, sent, status }: Refusal): Required<Failure> {
  // Many clients show the message alone, and the ARI's speaks only of a hold.
  const message = code === "insufficient_credit" ? `not enough credit: ${cause}` : cause;
  return { type: "ari_error", code, message, sent, status: status ?? STATUSES.get(code) ?? 502 };
}

function formatAt(url: string) {
  if (/^https:\/\/api\.anthropic\.com\/|\/v1\/messages(\?|$)/.test(url)) return CALLERS.messages;
  return /\/responses(\?|$)/.test(url) ? CALLERS.responses : CALLERS.chat;
}
