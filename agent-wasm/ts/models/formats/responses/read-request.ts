// Reads a caller's request in OpenAI's Responses format. Cited items have been filled in by now.

import type { JsonObject } from "../../../util/json.js";
import { type Content, type Conversation, EFFORTS, type Text } from "../conversation.js";
import { isEnvelope, unwrap } from "../envelope.js";
import { Member } from "../member.js";
import {
  marked,
  OPENAI_HINTS,
  type PayloadOf,
  readCacheMark,
  readContent,
  readFile,
  readFormat,
  readImage,
  readTools,
  Transcript,
} from "../reading.js";

const TRANSLATED = `model input instructions tools tool_choice parallel_tool_calls text reasoning
  max_output_tokens temperature top_p stream cache_control`;

/** These concern only hosted tools, the padding of events, or a prompt that would fail otherwise. */
const IGNORED = "include max_tool_calls stream_options truncation client_metadata";

const DEFAULTS = { background: false, top_logprobs: 0, context_management: [] };

const flat: PayloadOf = (holder) => holder;

export function readRequest(body: JsonObject): Conversation {
  const request = new Member(body);
  request.allow(`${TRANSLATED} ${IGNORED} ${OPENAI_HINTS}`, DEFAULTS);
  const optional = (key: string) => request.optional(key);
  for (const extra of optional("include")?.items() ?? []) {
    if (extra.string().endsWith("logprobs")) extra.untranslatable();
  }
  const [text, reasoning] = [optional("text"), optional("reasoning")];
  text?.allow("format", { verbosity: "medium" });
  reasoning?.allow("effort summary generate_summary context", { mode: "standard" });

  const transcript = new Transcript();
  const input = request.get("input");
  transcript.add("system", readContent(optional("instructions"), readText));
  if (typeof input.value === "string") transcript.add("user", readContent(input, readText));
  else for (const item of input.items()) readItem(item, transcript);

  return {
    turns: transcript.finish(input),
    ...readTools(request, flat),
    json: readFormat(text?.optional("format"), flat),
    effort: reasoning?.optional("effort")?.oneOf(...EFFORTS),
    summary: Boolean(reasoning?.optional("summary") ?? reasoning?.optional("generate_summary")),
    cache: readCacheMark(request),
    maxTokens: optional("max_output_tokens")?.number(),
    temperature: optional("temperature")?.number(),
    topP: optional("top_p")?.number(),
    stream: optional("stream")?.boolean() ?? false,
  };
}

export function dropEnvelopes(request: JsonObject): JsonObject | undefined {
  if (!Array.isArray(request.input)) return undefined;
  const input = request.input.filter((item) => !isEnvelope(item?.encrypted_content));
  return input.length < request.input.length ? { ...request, input } : undefined;
}

function readItem(item: Member, transcript: Transcript): void {
  const types = ["message", "reasoning", "function_call", "function_call_output"] as const;
  switch (item.optional("type")?.oneOf(...types) ?? "message") {
    case "message": {
      const role = item.get("role").oneOf("system", "developer", "user", "assistant");
      const parts = readContent(item.get("content"), role === "user" ? readPart : readText);
      transcript.add(role === "developer" ? "system" : role, marked(parts, item));
      break;
    }
    case "reasoning":
      transcript.add("assistant", unwrap(item.get("encrypted_content")));
      break;
    case "function_call": {
      const [id, name] = [item.get("call_id").string(), item.get("name").string()];
      const call = { kind: "call", id, name, arguments: item.get("arguments").string() } as const;
      transcript.add("assistant", marked([call], item));
      break;
    }
    case "function_call_output": {
      const content = readContent(item.get("output"), readPart);
      transcript.add("user", [
        transcript.result(item.get("call_id"), content, readCacheMark(item)),
      ]);
      break;
    }
  }
}

function readText(part: Member): Text {
  const type = part.get("type").oneOf("input_text", "output_text", "refusal");
  return { kind: "text", text: part.get(type === "refusal" ? type : "text").string() };
}

function readPart(part: Member): Content {
  switch (part.get("type").oneOf("input_text", "input_image", "input_file")) {
    case "input_text":
      return readText(part);
    case "input_image":
      part.optional("file_id")?.untranslatable();
      return readImage(part.get("image_url"));
    case "input_file":
      return readFile(part);
  }
}
