// Writes a request for a provider of Chat Completions.

import type { JsonObject } from "../../../util/json.js";
import { reportsUsageUnasked, takesAnyMessage } from "../../routing/capabilities.js";
import type { Target } from "../../routing/route.js";
import {
  type Content,
  type Conversation,
  type Part,
  refuse,
  splitSystem,
  type Turn,
} from "../conversation.js";
import type { ProviderRequest } from "../format.js";
import {
  cacheControl,
  cacheMembers,
  isImage,
  mediaUrl,
  resultContent,
  writeFunction,
  writeSchema,
} from "../writing.js";

export function writeRequest(conversation: Conversation, target: Target): ProviderRequest {
  const { tools, toolChoice: choice, json, stream } = conversation;
  if (conversation.topK !== undefined) refuse("this model's provider has no `top_k`; leave it out");
  const toolMembers = tools.length > 0 && {
    tools: tools.map((tool) => ({
      type: "function",
      function: writeFunction(tool),
      ...cacheControl(tool.cache, target),
    })),
    tool_choice: typeof choice === "object" ? { type: "function", function: choice } : choice,
    parallel_tool_calls: conversation.parallelTools ? undefined : false,
  };
  const body = {
    model: target.model,
    messages: ordered(conversation.turns, target).flatMap((turn) => messages(turn, target)),
    ...toolMembers,
    ...cacheControl(conversation.cache, target),
    response_format: json?.schema
      ? { type: "json_schema", json_schema: writeSchema(json) }
      : json && { type: "json_object" },
    reasoning_effort: conversation.effort,
    max_completion_tokens: conversation.maxTokens,
    temperature: conversation.temperature,
    top_p: conversation.topP,
    stop: conversation.stop?.length ? conversation.stop : undefined,
    stream: stream || undefined,
    stream_options: stream && !reportsUsageUnasked(target) ? { include_usage: true } : undefined,
  };
  return { url: target.url, body };
}

function ordered(turns: Turn[], target: Target): Turn[] {
  if (takesAnyMessage(target)) return turns;
  const { system, dialogue } = splitSystem(turns);
  return [{ role: "system", parts: system }, ...dialogue];
}

function messages({ role, parts }: Turn, target: Target): JsonObject[] {
  if (role === "assistant") return [assistant(parts, target)];
  const results: JsonObject[] = [];
  const said: Content[] = [];
  for (const part of parts) {
    if (part.kind === "text" || part.kind === "inline" || part.kind === "link") said.push(part);
    if (part.kind !== "result") continue;
    const all = resultContent(part);
    const texts = all.filter(({ kind }) => kind === "text");
    // A tool's message holds only text, so the rest goes in the user's message after it.
    if (texts.length < all.length) {
      said.push({ kind: "text", text: `Attached to the result of the tool call ${part.id}:` });
      for (const attached of all) if (attached.kind !== "text") said.push(attached);
    }
    const note = texts.length < all.length ? "The result is attached to the next message." : "";
    results.push({ role: "tool", tool_call_id: part.id, content: content(texts, target) ?? note });
  }
  return said.length > 0 ? [...results, { role, content: content(said, target) }] : results;
}

function assistant(parts: Part[], target: Target): JsonObject {
  const reasoning: JsonObject = {};
  const calls: JsonObject[] = [];
  let extra_content: unknown;
  for (const part of parts) {
    if (part.kind === "reasoning" && part.state) {
      const { extra_content: forNextCall, ...members } = part.state;
      extra_content = forNextCall;
      for (const [name, value] of Object.entries(members)) {
        reasoning[name] = join(reasoning[name], value);
      }
    }
    if (part.kind === "call") {
      const { id, name, arguments: json } = part;
      calls.push({ id, type: "function", function: { name, arguments: json }, extra_content });
      extra_content = undefined;
    }
  }
  const texts = parts.filter((part) => part.kind === "text");
  const said = content(texts, target);
  const rest = calls.length > 0 ? { content: said ?? null, tool_calls: calls } : { content: said };
  return { ...reasoning, role: "assistant", ...rest };
}

function join(earlier: unknown, later: unknown): unknown {
  if (Array.isArray(earlier)) return earlier.concat(later);
  return typeof earlier === "string" ? earlier + later : later;
}

/** A string where that will do, since some hosts take nothing else. */
function content(parts: Content[], target: Target): string | JsonObject[] | undefined {
  if (parts.length === 0) return undefined;
  const written = parts.map((part) => ({
    ...writePart(part),
    ...cacheMembers(part.cache, target),
  }));
  const plain = written.every((part) => part.type === "text" && Object.keys(part).length === 2);
  if (!plain || (parts.length > 1 && takesAnyMessage(target))) return written;
  return written.map(({ text }) => text).join("\n\n");
}

function writePart(part: Content): JsonObject {
  if (part.kind === "text") return { type: "text", text: part.text };
  if (isImage(part)) return { type: "image_url", image_url: { url: mediaUrl(part) } };
  if (part.kind === "link") {
    return refuse("this model's provider takes no document by its URL; send the file's data");
  }
  const { filename = "document.pdf" } = part;
  return { type: "file", file: { filename, file_data: mediaUrl(part) } };
}
