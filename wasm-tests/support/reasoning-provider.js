// Models that reason and store nothing. Like the real ones, they refuse a tool loop that does not
// bring back their reasoning intact, or that cites a stored item.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { text } from "node:stream/consumers";
import { startAri } from "../../rigs/stack.js";
import { selfSigned } from "../../rigs/tls.js";
import { formatAt, THOUGHT } from "./reasoning-formats.js";

/** One for each format that a provider speaks. */
export const MODELS = {
  responses: "gpt-5",
  messages: "claude-haiku-4-5",
  gemini: "gemini-3-pro",
  chat: "deepseek/deepseek-reasoner",
};

const WEATHER = ["Oslo", "Bern"].map((city) => ({
  name: "weather",
  json: JSON.stringify({ city }),
}));

/**
 * Returns what answers a request's `path` and `body` with `{ status, type, pieces, usage }`. A model
 * makes each of `calls` in turn, and then repeats their results.
 */
export function reasoningModels(calls = WEATHER) {
  const secrets = new Map();
  return (path, body) => {
    const format = formatAt(path);
    try {
      const { steps, reasons } = format.read(body);
      let brought;
      for (const { secret, call } of steps) {
        brought = secret || brought;
        if (call && secrets.get(call) !== brought) throw new Error(`${call} lacks its reasoning.`);
      }
      const results = steps.flatMap(({ result }) => result ?? []);
      const [id, secret] = ["call_", "secret"].map((kind) => kind + randomBytes(9).toString("hex"));
      const call = body.tools?.length ? calls[results.length] : undefined;
      const usage = { input: JSON.stringify(body).length >> 2, output: 30 + results.length };
      const said = { id, thought: THOUGHT, secret: reasons ? secret : undefined, call, usage };
      if (!call) said.text = `I heard: ${results.join(", ")}`;
      secrets.set(id, said.secret);
      const { whole, events } = format.write(said, body);
      return body.stream || path.includes("alt=sse")
        ? { status: 200, type: "text/event-stream", pieces: events.map(event), usage }
        : { status: 200, type: "application/json", pieces: [JSON.stringify(whole)], usage };
    } catch ({ message }) {
      const error = { type: "invalid_request_error", message };
      return { status: 400, type: "application/json", pieces: [JSON.stringify({ error })] };
    }
  };
}

function event(data) {
  const name = data.type ? `event: ${data.type}\n` : "";
  return `${name}data: ${typeof data === "string" ? data : JSON.stringify(data)}\n\n`;
}

const HOSTS = [
  "api.openai.com",
  "api.anthropic.com",
  "generativelanguage.googleapis.com",
  "api.deepseek.com",
];

const PRICE = `{ input = "1.00", output = "5.00" }`;

/** Starts such a provider behind TLS, and an ARI with {@link MODELS} before it. */
export async function startReasoningStack(calls) {
  const { pem, keyFile } = await selfSigned(...HOSTS);
  const answer = reasoningModels(calls);
  const seen = [];
  const tls = { cert: pem, key: readFileSync(keyFile) };
  const server = createSecureServer(tls, async (request, response) => {
    if (request.method !== "POST") return response.writeHead(404).end();
    const body = JSON.parse(await text(request));
    const { status, type, pieces, usage } = answer(request.url, body);
    seen.push({ path: request.url, headers: request.headers, body, status, usage });
    response.writeHead(status, { "content-type": type });
    for (const piece of pieces) response.write(piece);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const provider = { addr: `127.0.0.1:${server.address().port}`, caPem: pem, key: "sk-test" };
  const deepseek = `[providers.deepseek]\n$UPSTREAM\nprices.deepseek-reasoner = ${PRICE}`;
  const ari = await startAri(provider, deepseek);
  const more = { openai: MODELS.responses, gemini: MODELS.gemini, anthropic: "claude-opus-5-6" };
  await ari.restart((config) =>
    config.replace(/^\[providers\.(\w+)\]$/gm, (head, name) =>
      more[name] ? `${head}\nprices."${more[name]}" = ${PRICE}` : head,
    ),
  );
  const options = { url: ari.url, key: await ari.createKey(), extraRoots: [pem] };
  return { provider, ari, options, seen, stop: () => ari.stop().finally(() => server.close()) };
}
