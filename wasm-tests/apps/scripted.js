// A scripted `fetch` in place of the private one, for tests of what runs above it.

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { withModels } from "../../agent-wasm/dist/models/index.js";

export const CLAUDE = "claude-haiku-4-5";
export const OPUS = "claude-opus-4-6";
export const GEMINI = "gemini-2.5-flash";
export const GPT = "gpt-4o-mini";
export const HELLO = [{ role: "user", content: "Hello" }];

export const URLS = {
  chat: "https://api.openai.com/v1/chat/completions",
  responses: "https://api.openai.com/v1/responses",
  messages: "https://api.anthropic.com/v1/messages",
};

const google = (id) =>
  `https://generativelanguage.googleapis.com/v1beta/models/${id}:generateContent`;
const model = (provider, id, format, url) => ({ provider, id, prices: {}, chat: { format, url } });

export const CATALOG = {
  providers: ["openai", "anthropic", "gemini", "groq"].map((name) => ({ name })),
  models: [
    model("openai", GPT, "openai", "https://api.openai.com/v1/chat/completions"),
    model("anthropic", CLAUDE, "anthropic", "https://api.anthropic.com/v1/messages"),
    model("gemini", GEMINI, "gemini", google(GEMINI)),
    model("gemini", "gemini-3-pro", "gemini", google("gemini-3-pro")),
    model("groq", "meta/llama", "openai", "https://api.groq.com/openai/v1/chat/completions"),
  ],
  tools: [],
};

/** The same with hosts that differ from OpenAI, a pattern, and a model whose limit is known. */
export const WIDE_CATALOG = {
  ...CATALOG,
  models: [
    ...CATALOG.models,
    model("deepseek", "chat", "openai", "https://api.deepseek.com/v1/chat/completions"),
    model("openrouter", "*", "openai", "https://openrouter.ai/api/v1/chat/completions"),
    model("openai", "gpt-5*", "openai", URLS.chat),
    model("gemini", "gemini-2.5-pro*", "gemini", google("gemini-2.5-pro*")),
    model("openai", "o3*", "openai", URLS.chat),
    model("openai", "gpt-4o-search-preview", "openai", URLS.chat),
    { ...model("openai", "gpt-4o", "openai", URLS.chat), maxOutput: 16_384 },
  ],
};

/** Answers with `replies` in turn: a response, an error, a JSON body, or what makes one. */
export function scripted(replies, { fallbacks, catalog = CATALOG } = {}) {
  const requests = [];
  async function provider(input, init) {
    const request = new Request(input, init);
    const text = await request.text();
    requests.push({ url: request.url, headers: request.headers, text, body: JSON.parse(text) });
    const next = replies.shift();
    const reply = typeof next === "function" ? next(requests.at(-1)) : next;
    if (reply instanceof Error) throw reply;
    return reply instanceof Response ? reply : Response.json(reply);
  }
  const fetch = withModels(provider, catalog, fallbacks);
  const openai = new OpenAI({ apiKey: "unused", fetch, maxRetries: 0, logLevel: "off" });
  const anthropic = new Anthropic({ apiKey: "unused", fetch, maxRetries: 0, logLevel: "off" });
  const post = (body, api = "chat", headers = {}) =>
    fetch(URLS[api], {
      method: "POST",
      headers,
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
  return { fetch, openai, anthropic, post, requests };
}

/** The same with {@link WIDE_CATALOG}. */
export const wide = (replies) => scripted(replies, { catalog: WIDE_CATALOG });

/** The body that the provider gets for `request`, with its `url`. */
export async function sent(api, request) {
  const { post, requests } = wide([{}]);
  await post(request, api);
  return { url: requests[0].url, ...requests[0].body };
}

/** An event stream that arrives `size` bytes at a time, and then ends or fails with `error`. */
export function eventStream(events, { size = 1, newline = "\n", error } = {}) {
  const text = events.map((event) => `data: ${JSON.stringify(event)}${newline}${newline}`).join("");
  let bytes = Buffer.from(`: a comment${newline}${newline}${text}`);
  function pull(controller) {
    if (bytes.length === 0) return error ? controller.error(error) : controller.close();
    controller.enqueue(bytes.subarray(0, size));
    bytes = bytes.subarray(size);
  }
  const headers = { "content-type": "text/event-stream" };
  return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), { headers });
}
