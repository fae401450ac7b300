// Reads a caller's request in Anthropic's Messages format.

import type { JsonObject } from "../../../util/json.js";
import { BUDGETS, type Conversation, EFFORTS, type Tool } from "../conversation.js";
import { isEnvelope } from "../envelope.js";
import { Member } from "../member.js";
import { readCacheMark } from "../reading.js";
import { readHistory, type ToolChanges } from "./read-history.js";

const TRANSLATED = `model messages system tools tool_choice thinking output_config output_format
  max_tokens temperature top_p top_k stop_sequences stream cache_control context_management`;

/** Bookkeeping and hints for Anthropic's own servers. */
const IGNORED = "metadata service_tier diagnostics";

const DEFAULTS = { mcp_servers: [], speed: "standard", inference_geo: "global" };

export function readRequest(body: JsonObject): Conversation {
  const request = new Member(body);
  request.allow(`${TRANSLATED} ${IGNORED}`, DEFAULTS);
  const optional = (key: string) => request.optional(key);
  // Each provider decides for itself what becomes of old reasoning.
  for (const edit of optional("context_management")?.optional("edits")?.items() ?? []) {
    if (!edit.get("type").string().startsWith("clear_thinking")) edit.untranslatable();
  }
  const output = optional("output_config");
  output?.allow("effort format");
  const format = output?.optional("format") ?? optional("output_format");
  const choice = optional("tool_choice");
  const { turns, changes, effort } = readHistory(optional("system"), request.get("messages"));
  return {
    turns,
    tools: readTools(optional("tools")?.items() ?? [], changes),
    toolChoice: choice && readToolChoice(choice),
    parallelTools: !choice?.optional("disable_parallel_tool_use")?.boolean(),
    json: format && { schema: format.get("schema").object(), strict: true },
    ...readThinking(optional("thinking"), effort ?? output?.optional("effort")),
    cache: readCacheMark(request),
    maxTokens: optional("max_tokens")?.number(),
    temperature: optional("temperature")?.number(),
    topP: optional("top_p")?.number(),
    topK: optional("top_k")?.number(),
    stop: optional("stop_sequences")
      ?.items()
      .map((sequence) => sequence.string()),
    stream: optional("stream")?.boolean() ?? false,
  };
}

export function dropEnvelopes(request: JsonObject): JsonObject | undefined {
  if (!Array.isArray(request.messages)) return undefined;
  let found = false;
  const messages = request.messages.flatMap((message) => {
    const blocks: { signature?: unknown }[] = Array.isArray(message?.content)
      ? message.content
      : [];
    const content = blocks.filter((block) => !isEnvelope(block?.signature));
    if (content.length === blocks.length) return [message];
    found = true;
    return content.length > 0 ? [{ ...message, content }] : [];
  });
  return found ? { ...request, messages } : undefined;
}

function readThinking(thinking: Member | undefined, given: Member | undefined) {
  const type = thinking?.get("type").oneOf("enabled", "adaptive", "between_tools", "disabled");
  if (type === "disabled") return { effort: "none" as const };
  const budget = thinking?.optional("budget_tokens")?.number();
  // The models that take a budget show their thinking by default, and later ones do not.
  const display = thinking?.optional("display")?.string();
  // Some models think only if they are given an effort.
  const tokens = budget ?? BUDGETS.medium;
  const reached = (["high", "medium"] as const).find((name) => tokens >= BUDGETS[name]);
  return {
    effort: given?.oneOf(...EFFORTS) ?? (type && (reached ?? "low")),
    budget,
    summary: display ? display !== "omitted" : type === "enabled",
  };
}

/** The tools that the model can see at the end of the conversation. */
function readTools(given: Member[], { offered, defined }: ToolChanges): Tool[] {
  const tools = new Map<string, Tool>();
  for (const tool of [...given, ...defined]) {
    tool.optional("type")?.oneOf("custom");
    tool.allow(
      `type name description input_schema strict cache_control defer_loading
      eager_input_streaming input_examples`,
      { allowed_callers: ["direct"] },
    );
    const name = tool.get("name").string();
    if (!(offered.get(name) ?? !tool.optional("defer_loading")?.boolean())) continue;
    const schema = tool.get("input_schema").object();
    const examples = tool.optional("input_examples")?.value;
    tools.set(name, {
      name,
      description: tool.optional("description")?.string(),
      parameters: examples ? { ...schema, examples } : schema,
      strict: tool.optional("strict")?.boolean(),
      cache: readCacheMark(tool),
    });
  }
  return [...tools.values()];
}

function readToolChoice(choice: Member): Conversation["toolChoice"] {
  const type = choice.get("type").oneOf("auto", "any", "tool", "none");
  if (type === "tool") return { name: choice.get("name").string() };
  return type === "any" ? "required" : type;
}
