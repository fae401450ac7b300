/** The bytes of a WASM module, which scripts/embed.js has gzipped and written in base64. */
export function inflate(base64: string): Promise<ArrayBuffer> {
  const text = atob(base64);
  const gzipped = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  const stream = new Blob([gzipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).arrayBuffer();
}
