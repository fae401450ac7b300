// From what a caller passes to what the core reads.

import { AriError } from "../api/errors.js";
import type { CallRequest } from "../core/types.js";
import { BODY_LIMIT, readBody, tooLarge } from "../util/request-body.js";

/** Reads the arguments of `fetch`. */
export async function fromFetch(
  input: string | URL | Request,
  init: RequestInit | undefined,
  signal: AbortSignal | undefined,
): Promise<CallRequest> {
  if (knownSize(init?.body) >= BODY_LIMIT) throw tooLarge();
  let parsed: Request;
  try {
    parsed = new Request(input, { duplex: "half", ...init, signal: null } as RequestInit);
  } catch (cause) {
    throw new AriError("invalid_request", (cause as Error).message, { cause });
  }
  const { url, method } = parsed;
  if (!url.startsWith("https://")) {
    throw new AriError("invalid_request", "providers are reached over https only");
  }
  // Firefox has no `Request.body`.
  const stream = parsed.body === undefined ? (await parsed.blob()).stream() : parsed.body;
  return { url, method, headers: [...parsed.headers], body: await readBody(stream, signal) };
}

/** Reads the arguments of `call`. */
export async function fromCall(template: string, given: unknown): Promise<CallRequest> {
  if (typeof template !== "string") {
    throw new AriError("invalid_request", 'name a template, such as "slack.post_message"');
  }
  let args: string;
  try {
    args = JSON.stringify(given) ?? "null";
  } catch (cause) {
    const message = `the arguments of ${template} are not JSON: ${(cause as Error).message}`;
    throw new AriError("invalid_request", message, { cause });
  }
  if (args.length >= BODY_LIMIT) throw tooLarge();
  return { template, args };
}

/** A lower bound on a body's size that costs no copy. */
function knownSize(body: BodyInit | null | undefined): number {
  if (typeof body === "string") return body.length;
  if (body instanceof Blob) return body.size;
  return body && "byteLength" in body ? body.byteLength : 0;
}
