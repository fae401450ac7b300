// Writes a request for a provider of the Responses API.

import type { JsonObject } from "../../../util/json.js";
import type { Target } from "../../routing/route.js";
import { type Content, type Conversation, refuse, type Turn } from "../conversation.js";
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

/** What to `include` to get reasoning that can be sent back with storage off. */
export const ENCRYPTED_REASONING = "reasoning.encrypted_content";

const LEAST_CAP = 16;

/** What `conversation` asks for that this API cannot say, if anything. */
export function misfit(conversation: Conversation): string | undefined {
  const {
    stop,
    topK,
    seed,
    frequencyPenalty,
    presencePenalty,
    maxTokens = Infinity,
  } = conversation;
  if (stop?.length) return "stop sequences";
  if (topK !== undefined) return "`top_k`";
  if (seed !== undefined) return "`seed`";
  if (frequencyPenalty) return "`frequency_penalty`";
  if (presencePenalty) return "`presence_penalty`";
  return maxTokens < LEAST_CAP ? `token cap below ${LEAST_CAP}` : undefined;
}

export function writeRequest(conversation: Conversation, target: Target): ProviderRequest {
  const lacking = misfit(conversation);
  if (lacking) refuse(`${target.model} takes no ${lacking}; leave that out`);
  const { tools, toolChoice: choice, json, effort } = conversation;
  const summary = conversation.summary ? "auto" : undefined;
  const toolMembers = tools.length > 0 && {
    tools: tools.map((tool) => {
      // Unlike the other formats, this one is strict unless told otherwise.
      const { strict = false, ...definition } = writeFunction(tool);
      return { type: "function", ...definition, strict, ...cacheControl(tool.cache, target) };
    }),
    tool_choice: typeof choice === "object" ? { type: "function", ...choice } : choice,
    parallel_tool_calls: conversation.parallelTools ? undefined : false,
  };
  const format = json?.schema ? { type: "json_schema", ...writeSchema(json) } : undefined;
  const body = {
    model: target.model,
    input: conversation.turns.flatMap((turn) => items(turn, target)),
    ...toolMembers,
    ...cacheControl(conversation.cache, target),
    text: json && { format: format ?? { type: "json_object" } },
    reasoning: effort || summary ? { effort, summary } : undefined,
    store: false,
    include: [ENCRYPTED_REASONING],
    max_output_tokens: conversation.maxTokens,
    temperature: conversation.temperature,
    top_p: conversation.topP,
    stream: conversation.stream || undefined,
  };
  return { url: target.url, body };
}

function items({ role, parts }: Turn, target: Target): JsonObject[] {
  const written: JsonObject[] = [];
  let content: JsonObject[] | undefined;
  for (const part of parts) {
    if (part.kind === "call") {
      const { id: call_id, name, arguments: json } = part;
      written.push({ type: "function_call", call_id, name, arguments: json });
    } else if (part.kind === "result") {
      const output = resultContent(part).map((part) => writePart(part, target));
      written.push({ type: "function_call_output", call_id: part.id, output: simplest(output) });
    } else if (part.kind === "reasoning") {
      if (part.state) written.push(part.state);
    } else if (role === "assistant" && part.kind === "text") {
      written.push({ role, content: part.text });
    } else {
      if (!content || written.at(-1)?.content !== content) {
        content = [];
        written.push({ role, content });
      }
      content.push(writePart(part, target));
    }
  }
  // OpenAI refuses reasoning that led to nothing, as in a reply that reached its cap.
  while (written.at(-1)?.type === "reasoning") written.pop();
  return written;
}

function simplest(output: JsonObject[]): unknown {
  const [first = { type: "input_text", text: "" }] = output;
  const plain = output.length <= 1 && Object.keys(first).join() === "type,text";
  return plain ? first.text : output;
}

function writePart(part: Content, target: Target): JsonObject {
  const mark = cacheMembers(part.cache, target);
  if (part.kind === "text") return { type: "input_text", text: part.text, ...mark };
  const url = mediaUrl(part);
  if (isImage(part)) return { type: "input_image", image_url: url, detail: "auto", ...mark };
  if (part.kind === "link") return { type: "input_file", file_url: url, ...mark };
  if (part.mediaType.startsWith("audio/")) refuse(`Responses takes no ${part.mediaType}`);
  return { type: "input_file", filename: part.filename ?? "document.pdf", file_data: url, ...mark };
}
