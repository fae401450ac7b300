// Writes a request for Google's generateContent API.

import { type JsonObject, parseExact } from "../../../util/json.js";
import type { Target } from "../../routing/route.js";
import {
  BUDGETS,
  type Content,
  type Conversation,
  callInput,
  describedSchema,
  type Effort,
  type Part,
  type Result,
  splitSystem,
} from "../conversation.js";
import type { ProviderRequest } from "../format.js";

/**
 * From version 3 on, Gemini wants back the signature that it gave a turn's first function call.
 * This is Google's placeholder for a call that came from another model or lost its signature.
 */
const UNSIGNED = "skip_thought_signature_validator";

const LEVELS: Record<Effort, string> = {
  none: "MINIMAL",
  minimal: "MINIMAL",
  low: "LOW",
  medium: "MEDIUM",
  high: "HIGH",
  xhigh: "HIGH",
  max: "HIGH",
};

export function writeRequest(conversation: Conversation, { model, url }: Target): ProviderRequest {
  const beforeVersion3 = /^gemini-[12]\./.test(model);
  const { system, dialogue } = splitSystem(conversation.turns);
  const functionDeclarations = conversation.tools.map(({ name, description, parameters }) => ({
    name,
    description,
    // Unlike `parameters`, this member takes JSON Schema as it stands.
    parametersJsonSchema: parameters,
  }));
  const body = {
    systemInstruction: system.length > 0 ? { parts: parts(system, beforeVersion3) } : undefined,
    contents: dialogue.map((turn) => ({
      role: turn.role === "assistant" ? "model" : "user",
      parts: parts(turn.parts, beforeVersion3),
    })),
    ...(functionDeclarations.length > 0 && {
      tools: [{ functionDeclarations }],
      toolConfig: { functionCallingConfig: callingConfig(conversation) },
    }),
    generationConfig: {
      maxOutputTokens: conversation.maxTokens,
      temperature: conversation.temperature,
      topP: conversation.topP,
      topK: conversation.topK,
      frequencyPenalty: conversation.frequencyPenalty,
      presencePenalty: conversation.presencePenalty,
      seed: conversation.seed,
      stopSequences: conversation.stop,
      responseMimeType: conversation.json && "application/json",
      responseJsonSchema: describedSchema(conversation),
      thinkingConfig: thinkingConfig(conversation, beforeVersion3),
    },
  };
  const streamUrl = url.replace(/:generateContent$/, ":streamGenerateContent?alt=sse");
  return { url: conversation.stream ? streamUrl : url, body };
}

function thinkingConfig({ effort, budget, summary }: Conversation, beforeVersion3: boolean) {
  const includeThoughts = (summary && effort !== "none") || undefined;
  if (!effort) return includeThoughts && { includeThoughts };
  if (!beforeVersion3) return { thinkingLevel: LEVELS[effort], includeThoughts };
  return { thinkingBudget: Math.min(budget ?? BUDGETS[effort], BUDGETS.max), includeThoughts };
}

function parts(given: Part[], beforeVersion3: boolean): JsonObject[] {
  const written: JsonObject[] = [];
  /** What a tool returned that its response cannot hold. */
  const attached: Content[] = [];
  let thoughtSignature: unknown;
  function add(part: JsonObject): void {
    written.push({ ...part, thoughtSignature });
    thoughtSignature = undefined;
  }

  for (const part of given) {
    if (part.kind === "reasoning") {
      if (thoughtSignature) add({ text: "" });
      thoughtSignature = part.state?.thoughtSignature;
    } else if (part.kind === "call") {
      add({ functionCall: { id: part.id, name: part.name, args: callInput(part) } });
    } else if (part.kind === "result") {
      const inside: JsonObject[] = [];
      for (const media of part.content) {
        if (media.kind === "inline" && !beforeVersion3) inside.push(content(media));
        else if (media.kind !== "text") attached.push(media);
      }
      add({ functionResponse: response(part, inside) });
    } else {
      add(content(part));
    }
  }
  // A stream signs its text in an empty part at the end.
  if (thoughtSignature) add({ text: "" });
  const firstCall = written.find((part) => part.functionCall);
  if (firstCall && !beforeVersion3) firstCall.thoughtSignature ??= UNSIGNED;
  return written.concat(attached.map(content));
}

function response({ id, name, content, failed }: Result, media: JsonObject[]): JsonObject {
  const text = content.flatMap((part) => (part.kind === "text" ? part.text : [])).join("\n");
  // Gemini would round long numbers, such as ids, so such a result stays text.
  const value = (!/[\d.]{16}/.test(text) && parseExact(text)) || text;
  const response = failed ? { error: value } : { output: value };
  return { id, name, response, parts: media.length > 0 ? media : undefined };
}

function content(part: Content): JsonObject {
  if (part.kind === "text") return { text: part.text };
  if (part.kind === "inline")
    return { inlineData: { mimeType: part.mediaType, data: part.base64 } };
  const mimeType = part.document ? "application/pdf" : imageType(part.url);
  return { fileData: { mimeType, fileUri: part.url } };
}

/** The agent never fetches a link itself, so the extension is all there is to go by. */
function imageType(url: string): string {
  const extension = /\.(png|webp|gif|heic|heif)(?:$|[?#])/i.exec(url)?.[1];
  return `image/${extension?.toLowerCase() ?? "jpeg"}`;
}

function callingConfig({ toolChoice: choice = "auto" }: Conversation): JsonObject {
  if (typeof choice === "object") return { mode: "ANY", allowedFunctionNames: [choice.name] };
  return { mode: { auto: "AUTO", none: "NONE", required: "ANY" }[choice] };
}
