// What the readers of the callers' formats share.

import {
  addTurn,
  type CacheMark,
  type Content,
  type Conversation,
  type Media,
  type Part,
  type Result,
  type Text,
  type Tool,
  type Turn,
} from "./conversation.js";
import type { Member } from "./member.js";

/** Gathers a request's messages into turns. */
export class Transcript {
  readonly #turns: Turn[] = [];
  readonly #calledNames = new Map<string, string>();
  #lastSpeaker?: Turn["role"];

  add(role: Turn["role"], parts: readonly Part[]): void {
    for (const part of parts) if (part.kind === "call") this.#calledNames.set(part.id, part.name);
    if (role !== "system") this.#lastSpeaker = role;
    addTurn(this.#turns, role, parts);
  }

  /** The result of the earlier call that `id` names. */
  result(id: Member, content: Content[], cache?: CacheMark): Result {
    const name = this.#calledNames.get(id.string()) ?? id.refuse("answers no earlier tool call");
    // Anthropic wants the mark on the result, where the other formats put it on a part.
    const mark = cache ?? content.findLast((part) => part.cache)?.cache;
    const unmarked = content.map((part) => ({ ...part, cache: undefined }));
    return { kind: "result", id: id.string(), name, content: unmarked, cache: mark };
  }

  /** The turns. `messages` is blamed if they hold nothing to answer. */
  finish(messages: Member): Turn[] {
    const last = this.#turns.findLast(({ role }) => role !== "system");
    if (!last) return messages.refuse("needs a user or assistant message that is not empty");
    // Without that message, the model would be asked to continue its last answer, and add nothing.
    if (last.role === "assistant" && this.#lastSpeaker === "user") {
      messages.refuse("ends with an empty user message");
    }
    return this.#turns;
  }
}

/** Reads a string or a list of parts. Blank text is left out, since Anthropic and Gemini refuse it. */
export function readContent<T extends Part>(
  content: Member | undefined,
  read: (part: Member) => T | T[],
): (T | Text)[] {
  if (!content) return [];
  const parts: (T | Text)[] = Array.isArray(content.value)
    ? content.items().flatMap((part) => marked([read(part)].flat() as T[], part))
    : [{ kind: "text", text: content.string() }];
  return parts.filter((part) => part.kind !== "text" || part.text.trim() !== "");
}

/** Gives the last of `parts` the cache mark of `holder`, if that has one. */
export function marked<T extends Part>(parts: T[], holder: Member): T[] {
  const last = parts.at(-1);
  const cache = readCacheMark(holder);
  if (cache && last && last.kind !== "reasoning") last.cache = cache;
  return parts;
}

/** Reads Anthropic's mark, which gateways also accept in OpenAI's formats, or OpenAI's own. */
export function readCacheMark(holder: Member): CacheMark | undefined {
  const breakpoint = holder.optional("prompt_cache_breakpoint");
  const lasting = breakpoint?.optional("ttl") && { ttl: "1h" };
  const own = holder.optional("cache_control")?.object();
  return own ?? (breakpoint && { type: "ephemeral", ...lasting });
}

/** Reads a link, or a `data:` URL. */
export function readImage(url: Member): Media {
  return /^https?:/i.test(url.string()) ? { kind: "link", url: url.string() } : readDataUrl(url);
}

/** Reads a file as both of OpenAI's formats give it. */
export function readFile(file: Member): Media {
  file.optional("file_id")?.untranslatable();
  const url = file.optional("file_url")?.string();
  if (url) return { kind: "link", url, document: true };
  return readDataUrl(file.get("file_data"), file.optional("filename")?.string());
}

function readDataUrl(url: Member, filename?: string): Media {
  const [head, mediaType] = /^data:([^;,]+)[^,]{0,200};base64,/i.exec(url.string()) ?? [];
  if (!head || !mediaType) return url.refuse("must look like data:image/png;base64,...");
  const base64 = url.string().slice(head.length);
  // OpenAI takes this misspelling, and the others do not.
  const type = mediaType.toLowerCase().replace(/^image\/jpg$/, "image/jpeg");
  return { kind: "inline", mediaType: type, base64, filename };
}

/** What an object of some `type` holds. Chat Completions nests that under the type's name. */
export type PayloadOf = (holder: Member, type: string) => Member;

/** Reads the members about tools in OpenAI's formats. */
export function readTools(
  request: Member,
  payloadOf: PayloadOf,
): Pick<Conversation, "tools" | "toolChoice" | "parallelTools"> {
  const tools = (request.optional("tools")?.items() ?? []).map((tool) =>
    readFunction(tool, payloadOf),
  );
  const parallelTools = request.optional("parallel_tool_calls")?.boolean() ?? true;
  const choice = request.optional("tool_choice");
  if (!choice || typeof choice.value === "string") {
    return { tools, parallelTools, toolChoice: choice?.oneOf("auto", "none", "required") };
  }
  if (choice.get("type").oneOf("function", "allowed_tools") === "function") {
    return { tools, parallelTools, toolChoice: { name: readFunction(choice, payloadOf).name } };
  }
  const allowed = payloadOf(choice, "allowed_tools");
  const listed = allowed.get("tools").items();
  const names = new Set(listed.map((tool) => readFunction(tool, payloadOf).name));
  const toolChoice = allowed.get("mode").oneOf("auto", "required");
  return { tools: tools.filter(({ name }) => names.has(name)), parallelTools, toolChoice };
}

function readFunction(tool: Member, payloadOf: PayloadOf): Tool {
  tool.optional("type")?.oneOf("function");
  const definition = payloadOf(tool, "function");
  return {
    name: definition.get("name").string(),
    description: definition.optional("description")?.string(),
    parameters: definition.optional("parameters")?.object(),
    strict: definition.optional("strict")?.boolean(),
    cache: readCacheMark(tool),
  };
}

/** Reads the format of the reply in OpenAI's formats. */
export function readFormat(format: Member | undefined, payloadOf: PayloadOf): Conversation["json"] {
  const type = format?.get("type").oneOf("text", "json_object", "json_schema");
  if (!format || type !== "json_schema") return type === "json_object" ? {} : undefined;
  const definition = payloadOf(format, type);
  return {
    schema: definition.optional("schema")?.object(),
    name: definition.optional("name")?.string(),
    description: definition.optional("description")?.string(),
    strict: definition.optional("strict")?.boolean(),
  };
}

/** Bookkeeping and hints for OpenAI's own servers. */
export const OPENAI_HINTS = `user safety_identifier metadata store service_tier prompt_cache_key
  prompt_cache_retention prompt_cache_options`;
