// Who may spend through the proxy: programs on this machine, and no web page.

import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";

/** Why a request is turned away. */
export interface Refusal {
  status: number;
  code: string;
  message: string;
}

const LOOPBACK = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

/** Checks a request's head. With `key`, the client must also present it as its API key. */
export function refusal({ method, headers }: IncomingMessage, key?: string): Refusal | undefined {
  // A page whose own name was rebound to this address counts as same-origin, but names itself here.
  if (!LOOPBACK.test(headers.host ?? "")) {
    return {
      status: 403,
      code: "forbidden",
      message: "address the proxy as 127.0.0.1 or localhost",
    };
  }
  // Browsers set these and pages cannot. "none" is a person typing in the address bar.
  if (headers.origin !== undefined || (headers["sec-fetch-site"] ?? "none") !== "none") {
    return { status: 403, code: "forbidden", message: "web pages may not use this proxy" };
  }
  if (key && !timingSafeEqual(hash(headers.authorization ?? ""), hash(`Bearer ${key}`))) {
    return { status: 401, code: "unauthorized", message: "use ARI_PROXY_KEY as the API key" };
  }
  // No form can send this type, and a script needs a preflight for it, which never succeeds.
  if (method === "POST" && !/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    return { status: 415, code: "invalid_request", message: "send Content-Type: application/json" };
  }
  return undefined;
}

function hash(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}
