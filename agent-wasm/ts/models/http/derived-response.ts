// Responses that are made from a provider's response as it is read.

const sources = new WeakMap<Response, Response>();

/** The provider's own response, from which `response` may have been derived. */
export function untranslated(response: Response): Response {
  return sources.get(response) ?? response;
}

/** `source` with the body that `rewrite` yields. Its status stays, and so does a failure of its body. */
export function derive(
  source: Response,
  rewrite: (reader: ReadableStreamDefaultReader<Uint8Array>) => AsyncIterator<Uint8Array>,
  headers = source.headers,
): Response {
  if (!source.body) return source;
  const reader = source.body.getReader();
  const output = rewrite(reader);
  const release = () => void reader.cancel().catch(() => {});
  const chunks: UnderlyingDefaultSource<Uint8Array> = {
    async pull(controller) {
      try {
        const next = await output.next();
        if (!next.done) return controller.enqueue(next.value);
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      release();
    },
    cancel: release,
  };
  // Nothing is queued, because a stream that fails drops its queue.
  const body = new ReadableStream(chunks, { highWaterMark: 0 });
  const { status, statusText, url } = source;
  const response = new Response(body, { status, statusText, headers });
  sources.set(response, untranslated(source));
  return Object.defineProperty(response, "url", { value: url });
}
