// Google's generateContent API.

import type { Dialect, FinishReason, Piece, ProviderRequest } from "./dialect.js";
import type { Chat, Effort, Part, Turn } from "./request.js";
import { type JsonObject, parseObject } from "./shape.js";

/**
 * From version 3 on, Gemini wants back the signature that it gave a turn's first function call.
 * This is Google's placeholder for a call that came from another model or lost its signature.
 */
const UNSIGNED = "skip_thought_signature_validator";

const THINKING: Record<Effort, { level: string; budget: number }> = {
  none: { level: "MINIMAL", budget: 0 },
  minimal: { level: "MINIMAL", budget: 1024 },
  low: { level: "LOW", budget: 1024 },
  medium: { level: "MEDIUM", budget: 8192 },
  high: { level: "HIGH", budget: 24576 },
  xhigh: { level: "HIGH", budget: 24576 },
  max: { level: "HIGH", budget: 24576 },
};

const FILTERED = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED_CONTENT|SPII|LANGUAGE/;

/** A whole reply, or one event of a stream: the two look alike. */
interface Generated {
  responseId?: string;
  modelVersion?: string;
  candidates?: { content?: { parts?: GeneratedPart[] }; finishReason?: string }[];
  promptFeedback?: { blockReason?: string };
  usageMetadata?: Record<`${string}TokenCount`, number | undefined>;
}

interface GeneratedPart {
  text?: string;
  thought?: boolean;
  thoughtSignature?: string;
  functionCall?: { id?: string; name: string; args?: unknown };
}

/** Translates to and from Gemini's format. */
export const gemini: Dialect = { request, reply: (body) => stream()(body), stream };

function request(chat: Chat, model: string, url: string): ProviderRequest {
  const beforeVersion3 = /^gemini-[12]\./.test(model);
  const thinking = chat.effort && THINKING[chat.effort];
  const functionDeclarations = chat.tools.map(({ name, description, parameters }) => ({
    name,
    description,
    // Unlike `parameters`, this member takes JSON Schema as it stands.
    parametersJsonSchema: parameters,
  }));
  const hasTools = functionDeclarations.length > 0;
  const body = {
    systemInstruction: chat.system.length > 0 ? { parts: chat.system.map(part) } : undefined,
    contents: chat.turns.map((turn) => content(turn, beforeVersion3)),
    tools: hasTools ? [{ functionDeclarations }] : undefined,
    toolConfig: hasTools ? { functionCallingConfig: callingConfig(chat) } : undefined,
    generationConfig: {
      maxOutputTokens: chat.maxTokens,
      temperature: chat.temperature,
      topP: chat.topP,
      frequencyPenalty: chat.frequencyPenalty,
      presencePenalty: chat.presencePenalty,
      seed: chat.seed,
      stopSequences: chat.stop,
      responseMimeType: chat.json && "application/json",
      responseJsonSchema: chat.json?.schema,
      thinkingConfig:
        thinking &&
        (beforeVersion3 ? { thinkingBudget: thinking.budget } : { thinkingLevel: thinking.level }),
    },
  };
  const streamUrl = url.replace(/:generateContent$/, ":streamGenerateContent?alt=sse");
  return { url: chat.stream ? streamUrl : url, body };
}

function content(turn: Turn, beforeVersion3: boolean): JsonObject {
  const parts = turn.parts.map(part);
  const firstCall = parts.find((written) => written.functionCall);
  if (firstCall && !beforeVersion3) firstCall.thoughtSignature ??= UNSIGNED;
  return { role: turn.role === "assistant" ? "model" : "user", parts };
}

function part(given: Part): JsonObject {
  switch (given.kind) {
    case "text":
      return { text: given.text };
    case "inline":
      return { inlineData: { mimeType: given.mediaType, data: given.base64 } };
    case "link":
      return { fileData: { mimeType: imageType(given.url), fileUri: given.url } };
    case "call": {
      const { id, name, input: args, signature } = given;
      return { functionCall: { id, name, args }, thoughtSignature: signature };
    }
    case "result": {
      const { id, name, text } = given;
      // Parsing would round long numbers, such as ids, so such a result stays text.
      const output = (!/\d{16}/.test(text) && parseObject(text)) || text;
      return { functionResponse: { id, name, response: { output } } };
    }
  }
}

/** The agent never fetches a link itself, so the extension is all there is to go by. */
function imageType(url: string): string {
  const extension = /\.(png|webp|gif|heic|heif)(?:$|[?#])/i.exec(url)?.[1];
  return `image/${extension?.toLowerCase() ?? "jpeg"}`;
}

function callingConfig({ toolChoice: choice = "auto" }: Chat): JsonObject {
  if (typeof choice === "object") return { mode: "ANY", allowedFunctionNames: [choice.name] };
  return { mode: { auto: "AUTO", none: "NONE", required: "ANY" }[choice] };
}

function stream(): (event: Generated) => Iterable<Piece> {
  let calls = 0;

  return function* ({ responseId, modelVersion, candidates, promptFeedback, usageMetadata }) {
    yield { kind: "start", id: responseId, model: modelVersion };
    const candidate = candidates?.[0];
    for (const part of candidate?.content?.parts ?? []) {
      if (part.text && !part.thought) yield { kind: "text", text: part.text };
      if (part.functionCall) {
        const { id = newCallId(), name, args = {} } = part.functionCall;
        yield { kind: "call", call: calls, id, name, signature: part.thoughtSignature };
        yield { kind: "arguments", call: calls++, json: JSON.stringify(args) };
      }
    }
    if (promptFeedback?.blockReason) yield { kind: "finish", reason: "content_filter" };
    else if (candidate?.finishReason) {
      yield { kind: "finish", reason: finishReason(candidate.finishReason, calls) };
    }
    if (usageMetadata) {
      const count = (name: string) => usageMetadata[`${name}TokenCount`] ?? 0;
      const usage = {
        input: count("prompt") + count("toolUsePrompt"),
        cacheRead: count("cachedContent"),
        output: count("candidates") + count("thoughts"),
        reasoning: count("thoughts"),
      };
      yield { kind: "usage", usage };
    }
  };
}

function finishReason(reason: string, calls: number): FinishReason {
  if (reason === "MAX_TOKENS") return "length";
  if (FILTERED.test(reason)) return "content_filter";
  return calls > 0 ? "tool_calls" : "stop";
}

function newCallId(): string {
  const words = crypto.getRandomValues(new Uint32Array(3));
  return `call_${Array.from(words, (word) => word.toString(36)).join("")}`;
}
