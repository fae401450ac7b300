// The two kinds of call that the page makes.

import { EventSourceParserStream } from "eventsource-parser/stream";
import type { Agent } from "trusted-ari";
import { ProviderError } from "../problems.js";

/** How to make a call, and how to read its reply as text. */
export interface Call {
  start(agent: Agent, signal: AbortSignal): Promise<Response>;
  read(response: Response): AsyncIterable<string>;
}

/** A message in OpenAI's format. */
export interface Message {
  role: "user" | "assistant";
  content: string;
}

/** A streamed chat request. The SDK translates it if the model is not OpenAI's. */
export function chatCall(model: string, messages: Message[]): Call {
  const body = JSON.stringify({ model, messages, stream: true });
  return {
    start: (agent, signal) =>
      agent.fetch("https://api.openai.com/v1/chat/completions", { method: "POST", body, signal }),

    async *read(response) {
      await expectSuccess(response);
      const events = response.body
        ?.pipeThrough(new TextDecoderStream())
        .pipeThrough(new EventSourceParserStream())
        .getReader();
      for (let event = await events?.read(); event?.value; event = await events?.read()) {
        if (event.value.data === "[DONE]") continue;
        const { choices, error } = JSON.parse(event.value.data);
        if (error) throw new ProviderError(String(error.message));
        const { delta, finish_reason: reason } = choices?.[0] ?? {};
        yield delta?.content ?? delta?.refusal ?? "";
        if (reason === "length") throw new CutShort("The reply reached its length limit.");
        if (reason === "content_filter")
          throw new CutShort("The provider’s filter ended the reply.");
      }
    },
  };
}

/** A reply ended early, though nothing failed. */
export class CutShort extends Error {}

/** A call of a tool's template. */
export function toolCall(name: string, fields: Record<string, unknown>): Call {
  return {
    start: (agent, signal) => agent.call(name, fields, { signal }),

    async *read(response) {
      await expectSuccess(response);
      yield await response.text();
    },
  };
}

async function expectSuccess(response: Response): Promise<void> {
  if (response.ok) return;
  const text = await response.text();
  let message = text.slice(0, 500);
  try {
    message = JSON.parse(text).error.message ?? message;
  } catch {
    // Not in OpenAI's format, so the start of the body has to do.
  }
  throw new ProviderError(`The provider answered ${response.status}: ${message}`, response.status);
}
