// Writes a reply for a caller of the Responses API.

import type { JsonObject } from "../../../util/json.js";
import { randomId } from "../../../util/random-id.js";
import { writeEvent } from "../../http/events.js";
import { wrap } from "../envelope.js";
import type { Change, Failure, Reply, ReplyPart, TokenCounts } from "../format.js";
import { writeError } from "../writing.js";

export { writeError };

const ID_PREFIXES = { text: "msg_", call: "fc_", reasoning: "rs_" };

const DELTAS = {
  text: "output_text.delta",
  call: "function_call_arguments.delta",
  reasoning: "reasoning_summary_text.delta",
};

const INCOMPLETE: Record<string, string> = {
  length: "max_output_tokens",
  content_filter: "content_filter",
};

/** The members of a request that its response repeats, with their defaults. */
const ECHOED = {
  instructions: null,
  max_output_tokens: null,
  metadata: {},
  parallel_tool_calls: true,
  reasoning: { effort: null, summary: null },
  temperature: 1,
  text: { format: { type: "text" } },
  tool_choice: "auto",
  tools: [],
  top_p: 1,
};

/** The specification has the error's members in the event itself, but clients look under `error`. */
export function writeErrorEvent(failure: Failure, sequence_number = 0): string {
  const { error } = writeError(failure);
  return writeEvent({ ...error, type: "error", sequence_number, error });
}

export function writeReply(reply: Reply, request: JsonObject): JsonObject {
  const output = reply.parts.map((part) =>
    item(part, randomId(ID_PREFIXES[part.kind]), lastStatus(part, reply)),
  );
  return { ...head(reply, request, randomId("resp_")), ...ending(reply), output };
}

export function writeStream(reply: Reply, request: JsonObject) {
  const responseId = randomId("resp_");
  const output: JsonObject[] = [];
  let sequence = 0;
  let id = "";
  let hasSummary = false;

  const event = (type: string, members: JsonObject) =>
    writeEvent({ type: `response.${type}`, sequence_number: sequence++, ...members });
  const whole = (type: string, members: JsonObject = {}) =>
    event(type, { response: { ...head(reply, request, responseId), output, ...members } });
  const ofItem = (type: string, members: JsonObject) =>
    event(type, { output_index: output.length, ...members });
  const inside = ({ kind }: ReplyPart, type: string, members: JsonObject) => {
    const place = { text: { content_index: 0 }, reasoning: { summary_index: 0 }, call: {} }[kind];
    return ofItem(type, { item_id: id, ...place, ...members });
  };

  function* close(part: ReplyPart): Iterable<string> {
    if (part.kind === "call") {
      const { name, arguments: json } = part;
      yield inside(part, "function_call_arguments.done", { name, arguments: json });
    } else if (part.kind === "text") {
      yield inside(part, "output_text.done", { text: part.text, logprobs: [] });
      yield inside(part, "content_part.done", { part: outputText(part.text) });
    } else if (hasSummary) {
      yield inside(part, "reasoning_summary_text.done", { text: part.text });
      yield inside(part, "reasoning_summary_part.done", { part: summaryText(part.text) });
    }
    const done = item(part, id, lastStatus(part, reply));
    yield ofItem("output_item.done", { item: done });
    output.push(done);
  }

  return function* (change: Change): Iterable<string> {
    switch (change.kind) {
      case "start":
        return yield* [whole("created"), whole("in_progress")];
      case "open":
        id = randomId(ID_PREFIXES[change.part.kind]);
        hasSummary = false;
        yield ofItem("output_item.added", { item: item(change.part, id, "in_progress") });
        if (change.part.kind !== "text") return;
        return yield inside(change.part, "content_part.added", { part: outputText("") });
      case "delta": {
        const { part, text: delta } = change;
        if (part.kind === "reasoning" && !hasSummary) {
          hasSummary = true;
          yield inside(part, "reasoning_summary_part.added", { part: summaryText("") });
        }
        const logprobs = part.kind === "text" ? [] : undefined;
        return yield inside(part, DELTAS[part.kind], { delta, logprobs });
      }
      case "close":
        return yield* close(change.part);
      case "end": {
        const members = ending(reply);
        return yield whole(members.status, members);
      }
      case "failure": {
        const error = { code: "server_error", message: change.failure.message };
        yield writeErrorEvent(change.failure, sequence++);
        return yield whole("failed", { status: "failed", error });
      }
    }
  };
}

function head({ created, model }: Reply, request: JsonObject, id: string): JsonObject {
  const echoed = Object.entries(ECHOED).map(([name, usual]) => [name, request[name] ?? usual]);
  return {
    id,
    object: "response",
    created_at: created,
    status: "in_progress",
    model,
    error: null,
    incomplete_details: null,
    ...Object.fromEntries(echoed),
    store: false,
    usage: null,
  };
}

function ending({ finish = "stop", usage: counts }: Reply) {
  const reason = INCOMPLETE[finish];
  return {
    status: reason ? "incomplete" : "completed",
    incomplete_details: reason ? { reason } : null,
    usage: counts ? usage(counts) : null,
  };
}

/** A call that the cap cut short must not look ready to run. */
function lastStatus(part: ReplyPart, reply: Reply): string {
  return part === reply.parts.at(-1) ? ending(reply).status : "completed";
}

function item(part: ReplyPart, id: string, status: string): JsonObject {
  const done = status !== "in_progress";
  switch (part.kind) {
    case "text": {
      const content = done ? [outputText(part.text)] : [];
      return { id, type: "message", status, role: "assistant", content };
    }
    case "call": {
      const { id: call_id, name, arguments: json } = part;
      return { id, type: "function_call", status, call_id, name, arguments: json };
    }
    case "reasoning": {
      const summary = part.text ? [summaryText(part.text)] : [];
      return { id, type: "reasoning", summary, encrypted_content: done ? wrap(part) : undefined };
    }
  }
}

function outputText(text: string): JsonObject {
  return { type: "output_text", text, annotations: [], logprobs: [] };
}

function summaryText(text: string): JsonObject {
  return { type: "summary_text", text };
}

function usage({ input, cacheRead, cacheWrite, output, reasoning = 0 }: TokenCounts): JsonObject {
  return {
    input_tokens: input,
    input_tokens_details: { cached_tokens: cacheRead, cache_write_tokens: cacheWrite ?? 0 },
    output_tokens: output,
    output_tokens_details: { reasoning_tokens: reasoning },
    total_tokens: input + output,
  };
}
