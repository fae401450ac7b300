// Writes a request for Anthropic's Messages API.

import type { JsonObject } from "../../../util/json.js";
import type { Target } from "../../routing/route.js";
import {
  type Conversation,
  callInput,
  describedSchema,
  type Media,
  type Part,
  refuse,
  splitSystem,
  type Tool,
  type Turn,
} from "../conversation.js";
import type { ProviderRequest } from "../format.js";
import { isImage } from "../writing.js";
import { belowOne, thinkingMembers } from "./thinking.js";

/** Anthropic has no JSON mode without a schema. */
const ASK_FOR_JSON = "Reply with one JSON object and nothing else: no prose and no code fence.";

export function writeRequest(conversation: Conversation, { model, url }: Target): ProviderRequest {
  const { json, tools } = conversation;
  const { system, dialogue } = splitSystem(conversation.turns);
  if (json && !json.schema) system.push({ kind: "text", text: ASK_FOR_JSON });
  const format = json?.schema && { type: "json_schema", schema: describedSchema(conversation) };
  const { thinking, effort, cap } = thinkingMembers(conversation, dialogue, model);
  const body = {
    model,
    // Without one, the template sets the cap.
    max_tokens: conversation.maxTokens ?? cap,
    stream: conversation.stream || undefined,
    system: system.length > 0 ? system.flatMap(block) : undefined,
    messages: dialogue.map(message),
    ...(tools.length > 0 && { tools: tools.map(tool), tool_choice: toolChoice(conversation) }),
    output_config: format || effort ? { format, effort } : undefined,
    thinking,
    cache_control: conversation.cache,
    stop_sequences: conversation.stop,
    temperature: belowOne(conversation.temperature),
    top_p: belowOne(conversation.topP),
  };
  return { url, headers: { "anthropic-version": "2023-06-01" }, body };
}

/** Anthropic wants a message's results before anything else in it. */
function message({ role, parts }: Turn): JsonObject {
  const rank = ({ kind }: Part) => (kind === "result" ? 0 : 1);
  return { role, content: [...parts].sort((a, b) => rank(a) - rank(b)).flatMap(block) };
}

function block(part: Part): JsonObject | [] {
  if (part.kind === "reasoning") return part.state ?? [];
  const cache_control = part.cache;
  switch (part.kind) {
    case "text":
      return { type: "text", text: part.text, cache_control };
    case "call": {
      const input = callInput(part);
      return { type: "tool_use", id: callId(part.id), name: part.name, input, cache_control };
    }
    case "result": {
      const [first = { kind: "text", text: "" } as const, second] = part.content;
      const content = first.kind === "text" && !second ? first.text : part.content.flatMap(block);
      const [tool_use_id, is_error] = [callId(part.id), part.failed];
      return { type: "tool_result", tool_use_id, content, is_error, cache_control };
    }
    default:
      return { ...media(part), cache_control };
  }
}

function media(part: Media): JsonObject {
  const type = isImage(part) ? "image" : "document";
  if (part.kind === "link") return { type, source: { type: "url", url: part.url } };
  const { mediaType: media_type, base64, filename: title } = part;
  const source = { type: "base64", media_type, data: base64 };
  if (type === "image") return { type, source };
  if (media_type === "application/pdf") return { type, source, title };
  if (!media_type.startsWith("text/")) {
    refuse(`Anthropic takes images, PDFs and text, not ${media_type}`);
  }
  return { type, source: { type: "text", media_type: "text/plain", data: decode(base64) }, title };
}

function decode(base64: string): string {
  try {
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return refuse("a text file's `file_data` must be UTF-8 in base64");
  }
}

/** A conversation may have begun with a provider whose ids hold characters that Anthropic bars. */
function callId(id: string): string {
  return id.replace(/[^\w-]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`);
}

function tool({ name, description, parameters, strict, cache }: Tool): JsonObject {
  const input_schema = { type: "object", ...parameters };
  return { name, description, input_schema, strict: strict || undefined, cache_control: cache };
}

function toolChoice({ toolChoice: choice = "auto", parallelTools }: Conversation): JsonObject {
  if (choice === "none") return { type: "none" };
  const disable_parallel_tool_use = !parallelTools || undefined;
  if (typeof choice === "object") return { type: "tool", ...choice, disable_parallel_tool_use };
  return { type: choice === "required" ? "any" : "auto", disable_parallel_tool_use };
}
