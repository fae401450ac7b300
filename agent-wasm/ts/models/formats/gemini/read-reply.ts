// Reads a reply of Google's generateContent API.

import { stringify } from "../../../util/json.js";
import { randomId } from "../../../util/random-id.js";
import { brokeOff, unreturnable } from "../failure.js";
import type { Piece } from "../format.js";

const FILTERED = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED_CONTENT|SPII|LANGUAGE|MODEL_ARMOR/;

/** A whole reply, or one event of a stream: the two look alike. */
interface Generated {
  responseId?: string;
  modelVersion?: string;
  candidates?: { content?: { parts?: Part[] }; finishReason?: string; finishMessage?: string }[];
  promptFeedback?: { blockReason?: string };
  usageMetadata?: Record<`${string}TokenCount`, number | undefined>;
}

interface Part {
  text?: string;
  thought?: boolean;
  thoughtSignature?: string;
  functionCall?: { id?: string; name: string; args?: unknown };
  inlineData?: { mimeType?: string };
}

export function readStream(): typeof readReply {
  return readReply;
}

export function* readReply(generated: Generated): Iterable<Piece> {
  const { responseId, modelVersion, candidates, promptFeedback, usageMetadata } = generated;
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
  yield { kind: "start", id: responseId, model: modelVersion };
  const { content, finishReason, finishMessage } = candidates?.[0] ?? {};
  for (const part of content?.parts ?? []) yield* readPart(part);
  if (promptFeedback?.blockReason) yield { kind: "finish", reason: "content_filter" };
  else if (finishReason && finishReason !== "FINISH_REASON_UNSPECIFIED") {
    yield finish(finishReason, finishMessage);
  }
}

function* readPart(part: Part): Iterable<Piece> {
  const { text, thought, thoughtSignature, functionCall, inlineData } = part;
  if (text && thought) yield { kind: "reasoning", text };
  if (thoughtSignature) yield { kind: "state", state: { thoughtSignature } };
  if (text && !thought) yield { kind: "text", text };
  if (functionCall) {
    const { id = randomId("call_"), name, args = {} } = functionCall;
    yield { kind: "call", id, name };
    yield { kind: "arguments", text: stringify(args) };
  }
  if (inlineData && !thought) yield unreturnable(inlineData.mimeType ?? "a file");
}

function finish(reason: string, detail: string | undefined): Piece {
  if (reason === "STOP") return { kind: "finish", reason: "stop" };
  if (reason === "MAX_TOKENS") return { kind: "finish", reason: "length" };
  if (FILTERED.test(reason)) return { kind: "finish", reason: "content_filter" };
  return brokeOff(reason, detail);
}
