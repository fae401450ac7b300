// Reads `system` and `messages` of a request in Anthropic's format.

import { stringify } from "../../../util/json.js";
import type { Content, Media, Part, Text } from "../conversation.js";
import { unwrap } from "../envelope.js";
import type { Member } from "../member.js";
import { readContent, Transcript } from "../reading.js";

/** How the conversation has changed the request's `tools`. */
export interface ToolChanges {
  /** By name, whether a tool was last loaded or last removed. */
  offered: Map<string, boolean>;
  defined: Member[];
}

/** The turns, and the tools and effort that messages among them have set. */
export function readHistory(system: Member | undefined, messages: Member) {
  const transcript = new Transcript();
  const changes: ToolChanges = { offered: new Map(), defined: [] };
  let effort: Member | undefined;

  function readSystemBlock(block: Member): Text[] {
    const type = block.get("type").oneOf("text", "tool_addition", "tool_removal");
    if (type === "text") return [readText(block)];
    const tool = block.get("tool");
    const definition = tool.optional("definition");
    if (definition) changes.defined.push(definition);
    else tool.get("type").oneOf("tool_reference");
    changes.offered.set((definition ?? tool).get("name").string(), type === "tool_addition");
    return [];
  }

  function readResultBlock(block: Member): Content[] {
    if (block.get("type").value !== "tool_reference") return readMaterial(block);
    const name = block.get("tool_name").string();
    changes.offered.set(name, true);
    return [{ kind: "text", text: `The tool ${name} is now available.` }];
  }

  function readUserBlock(block: Member): Part[] {
    if (block.get("type").value !== "tool_result") return readMaterial(block);
    const content = readContent(block.optional("content"), readResultBlock);
    const status = block.optional("status")?.oneOf("completed", "failed");
    const failed = status ? status === "failed" : block.optional("is_error")?.boolean();
    return [{ ...transcript.result(block.get("tool_use_id"), content), failed }];
  }

  transcript.add("system", readContent(system, readText));
  const all = messages.items();
  const lastUser = all.findLastIndex((message) => message.get("role").value === "user");
  for (const [index, message] of all.entries()) {
    const role = message.get("role").oneOf("user", "assistant", "system");
    if (role === "system") {
      effort = message.optional("output_config")?.optional("effort") ?? effort;
      const parts = readContent(message.optional("content"), readSystemBlock);
      const cleared = message.get("clear_at").value === "next_user_message" && index < lastUser;
      if (!cleared) transcript.add(role, parts);
    } else {
      const read = role === "user" ? readUserBlock : readAssistantBlock;
      transcript.add(role, readContent(message.get("content"), read));
    }
  }
  return { turns: transcript.finish(messages), changes, effort };
}

function readText(block: Member): Text {
  block.get("type").oneOf("text");
  return { kind: "text", text: block.get("text").string() };
}

function readAssistantBlock(block: Member): Part[] {
  switch (block.get("type").oneOf("text", "tool_use", "thinking", "redacted_thinking")) {
    case "text":
      return [readText(block)];
    case "tool_use": {
      const [id, name] = [block.get("id").string(), block.get("name").string()];
      return [{ kind: "call", id, name, arguments: stringify(block.get("input").object()) }];
    }
    default:
      return unwrap(block.get("signature"));
  }
}

/** Reads what a user or a tool can say. */
function readMaterial(block: Member): Content[] {
  const type = block.get("type").oneOf("text", "image", "document", "search_result");
  if (type === "text") return [readText(block)];
  if (type === "image") return [readMedia(block.get("source"))];
  const citations = block.optional("citations");
  if (citations?.optional("enabled")?.boolean()) citations.untranslatable();
  const labels = (...names: string[]) =>
    names.flatMap((name) => readContent(block.optional(name), readText));
  if (type === "search_result") return labels("title", "source", "content");

  const source = block.get("source");
  switch (source.get("type").oneOf("base64", "url", "text", "content")) {
    case "text":
      return [...labels("title", "context"), ...readContent(source.get("data"), readText)];
    case "content":
      return [...labels("title", "context"), ...readContent(source.get("content"), readMaterial)];
    case "url":
      return [...labels("title", "context"), readMedia(source, { document: true })];
    case "base64":
      return [...labels("context"), readMedia(source, { filename: labels("title")[0]?.text })];
  }
}

function readMedia(source: Member, more: { document?: boolean; filename?: string } = {}): Media {
  if (source.get("type").oneOf("base64", "url") === "url") {
    return { kind: "link", url: source.get("url").string(), ...more };
  }
  const mediaType = source.get("media_type").string();
  return { kind: "inline", mediaType, base64: source.get("data").string(), ...more };
}
