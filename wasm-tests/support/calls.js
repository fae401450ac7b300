// Requests and replies that many tests share.
import assert from "node:assert/strict";

export const CHAT_URL = "https://api.openai.com/v1/chat/completions";

/** The body of a chat request. */
export const chatBody = (content = "Hello", more = {}) => ({
  model: "gpt-4o-mini",
  max_completion_tokens: 500,
  messages: [{ role: "user", content }],
  ...more,
});

/** Posts JSON through an agent. */
export const post = (agent, url, body, init = {}) =>
  agent.fetch(url, { method: "POST", body: JSON.stringify(body), ...init });

/** Makes a chat call. */
export const chat = (agent, content, more, init) =>
  post(agent, CHAT_URL, chatBody(content, more), init);

/** Makes a chat call that must succeed, and gives its report. */
export async function billedChat(agent, content = "Hello") {
  const response = await chat(agent, content);
  assert.match((await response.json()).choices[0].message.content, /You said/);
  const report = await agent.report(response);
  assert.ifError(report.error);
  return report;
}

/** A script for the stand-in: this JSON. */
export const json = (body, more = {}) => ({
  headers: [["content-type", "application/json"]],
  pieces: [JSON.stringify(body)],
  ...more,
});

/** A script for the stand-in: an event stream of these pieces. */
export const events = (pieces, more = {}) => ({
  headers: [["content-type", "text/event-stream"]],
  pieces,
  ...more,
});

/** One event of a stream. */
export const event = (data) => `data: ${JSON.stringify(data)}\n\n`;

/** Usage that costs $0.000021. */
export const USAGE = { prompt_tokens: 100, completion_tokens: 10 };

/** The pieces of a chat stream: one of text, and the end with {@link USAGE}. */
export const delta = (content) => event({ choices: [{ index: 0, delta: { content } }] });
export const STREAM_END = `${event({ choices: [], usage: USAGE })}data: [DONE]\n\n`;

/** Asserts that `receipts` bill exactly the tokens that the stand-in reported in `calls`. */
export function assertBilled(receipts, calls) {
  assert.deepEqual(
    receipts.map(({ status, usage }) => [status, usage.input, usage.output]),
    calls.map(({ usage }) => [200, usage.input, usage.output]),
  );
}
