import type { Head } from "../core/types.js";
import { hideUsage } from "./usage-chunk.js";

/** These describe the provider's connection, which is not the caller's. */
const HOP_BY_HOP = ["connection", "keep-alive", "transfer-encoding"];

const BODILESS = [204, 205, 304];

/** Presents a reply as `fetch` would: decompressed, and without what billing added to it. */
export function toResponse(
  head: Head,
  raw: ReadableStream<Uint8Array>,
  { url, addedUsage }: { url: string; addedUsage: boolean },
): Response {
  const headers = new Headers();
  for (const [name, value] of head.headers) {
    try {
      if (!HOP_BY_HOP.includes(name.toLowerCase())) headers.append(name, value);
    } catch {
      // A header that JavaScript cannot represent is no reason to lose a paid reply.
    }
  }

  let body = raw;
  const decoder = decoderFor(headers.get("content-encoding"));
  if (decoder) {
    body = body.pipeThrough(decoder);
    // Left in place, they would be wrong for anyone who passes this response on.
    headers.delete("content-encoding");
    headers.delete("content-length");
  }
  if (addedUsage && headers.get("content-type")?.startsWith("text/event-stream")) {
    body = body.pipeThrough(hideUsage());
    headers.delete("content-length");
  }

  const bodiless = BODILESS.includes(head.status);
  if (bodiless) void body.cancel();
  // `Response` takes no other status, and RFC 9110 has clients treat one as a server's error.
  const status = head.status >= 200 && head.status <= 599 ? head.status : 502;
  const response = new Response(bodiless ? null : body, { status, headers });
  return Object.defineProperty(response, "url", { value: url });
}

function decoderFor(encoding: string | null): TransformStream<Uint8Array, Uint8Array> | undefined {
  const name = encoding?.trim().toLowerCase();
  if (!name || name === "identity") return undefined;
  const format = { "x-gzip": "gzip", br: "brotli" }[name] ?? name;
  try {
    return new DecompressionStream(format as CompressionFormat) as TransformStream;
  } catch {
    // The runtime lacks this format, so the caller gets the bytes with their header.
    return undefined;
  }
}
