import { AriError } from "../api/errors.js";
import { onAbort } from "./async.js";
import { concat } from "./bytes.js";

/** A request body of this many bytes or more is refused. */
export const BODY_LIMIT = 16_000_000;

/** The error for a body that reaches {@link BODY_LIMIT}. */
export function tooLarge(): AriError {
  return new AriError("too_large", "a request's body must be under 16 MB");
}

/** Reads a request's body, and stops as soon as it proves too large or `signal` aborts. */
export async function readBody(
  body: ReadableStream<Uint8Array> | null,
  signal?: AbortSignal,
): Promise<Uint8Array<ArrayBuffer>> {
  if (!body) return new Uint8Array(0);
  const reader = body.getReader();
  const cancel = (reason: unknown) => void reader.cancel(reason).catch(() => {});
  const unsubscribe = onAbort(signal, cancel);
  const chunks: Uint8Array[] = [];
  let length = 0;
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      chunks.push(read.value);
      length += read.value.length;
      if (length >= BODY_LIMIT) {
        const error = tooLarge();
        cancel(error);
        throw error;
      }
    }
  } finally {
    unsubscribe();
  }
  signal?.throwIfAborted();
  return concat(chunks);
}
