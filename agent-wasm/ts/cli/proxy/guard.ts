// Who may spend through the proxy: programs on this machine, and no web page.

import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Refusal } from "../../models/endpoints/error-response.js";

const LOOPBACK = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

/** Checks a request's head. With `key`, the client must also present it as its API key. */
export function refusal({ method, headers }: IncomingMessage, key?: string): Refusal | undefined {
  // A page whose own name was rebound to this address counts as same-origin, but names itself here.
  if (!LOOPBACK.test(headers.host ?? "")) {
    return refuse(403, "forbidden", "address the proxy as 127.0.0.1 or localhost");
  }
  // Browsers set these and pages cannot. "none" is a person typing in the address bar.
  if (headers.origin !== undefined || (headers["sec-fetch-site"] ?? "none") !== "none") {
    return refuse(403, "forbidden", "web pages may not use this proxy");
  }
  if (key && !same(headers.authorization, `Bearer ${key}`) && !same(headers["x-api-key"], key)) {
    return refuse(401, "unauthorized", "use ARI_PROXY_KEY as the API key");
  }
  // No form can send this type, and a script needs a preflight for it, which never succeeds.
  if (method === "POST" && !/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    return refuse(415, "invalid_request", "send Content-Type: application/json");
  }
  return undefined;
}

function refuse(status: number, code: string, message: string): Refusal {
  return { status, code, message, sent: false };
}

/** Compares in constant time. Hashing first makes the lengths equal. */
function same(given: string | string[] | undefined, expected: string): boolean {
  const hash = (text: string) => createHash("sha256").update(text).digest();
  return timingSafeEqual(hash(String(given ?? "")), hash(expected));
}
