// A request in a checked form that no provider owns. Each format is read into it or written from it.

import { AriError } from "../../api/errors.js";
import { type JsonObject, parseExact } from "../../util/json.js";

/** What a caller asks of a model. */
export interface Conversation {
  /** Neighbours differ in role, and no turn is empty. */
  turns: Turn[];
  tools: Tool[];
  toolChoice?: "auto" | "none" | "required" | { name: string };
  parallelTools: boolean;
  /** Present if the reply must be JSON. */
  json?: { schema?: JsonObject; name?: string; description?: string; strict?: boolean };
  effort?: Effort;
  /** The most tokens to think with, if the caller counted them. `effort` is then the nearest. */
  budget?: number;
  /** Whether the caller asked to read a summary of the reasoning. */
  summary?: boolean;
  /** A cache mark that the provider places itself. */
  cache?: CacheMark;
  maxTokens?: number;
  temperature?: number;
  topP?: number;
  topK?: number;
  frequencyPenalty?: number;
  presencePenalty?: number;
  /** A number, with all its digits. */
  seed?: unknown;
  stop?: string[];
  stream: boolean;
}

/** From least to most. */
export const EFFORTS = ["none", "minimal", "low", "medium", "high", "xhigh", "max"] as const;

/** How long a model may think. */
export type Effort = (typeof EFFORTS)[number];

/** Each effort in tokens, for models that take a budget. */
export const BUDGETS: Record<Effort, number> = {
  none: 0,
  minimal: 1024,
  low: 1024,
  medium: 8192,
  high: 24576,
  xhigh: 24576,
  max: 24576,
};

/** Asks to cache the prompt up to here, as Anthropic's `cache_control` does. */
export type CacheMark = JsonObject;

/** One side's consecutive messages. Tool results count as the user's. */
export interface Turn {
  role: "system" | "user" | "assistant";
  parts: Part[];
}

/** A piece of a turn. */
export type Part = Content | Call | Result | Reasoning;

/** What a person or a tool can say. */
export type Content = Text | Media;

export interface Text {
  kind: "text";
  text: string;
  cache?: CacheMark;
}

/** An image, a document or audio: its bytes, or an address that the provider fetches. */
export type Media = { cache?: CacheMark } & (
  | { kind: "inline"; mediaType: string; base64: string; filename?: string }
  | { kind: "link"; url: string; document?: boolean }
);

export interface Call {
  kind: "call";
  id: string;
  name: string;
  /** JSON text, as the model wrote it. */
  arguments: string;
  cache?: CacheMark;
}

export interface Result {
  kind: "result";
  id: string;
  /** The name of the tool that was called. */
  name: string;
  content: Content[];
  failed?: boolean;
  cache?: CacheMark;
}

/** A model's thinking. Only its `source` can use it again. */
export interface Reasoning {
  kind: "reasoning";
  /** What the caller may read of it. */
  text: string;
  source: string;
  /** What the source wants back, in its own format: a signature, or encrypted content. */
  state?: JsonObject;
}

/** A function that the model may call. */
export interface Tool {
  name: string;
  description?: string;
  parameters?: JsonObject;
  strict?: boolean;
  cache?: CacheMark;
}

/** Adds `parts` to the last of `turns` if that has `role`, and otherwise as a new turn. */
export function addTurn(turns: Turn[], role: Turn["role"], parts: readonly Part[]): void {
  const last = turns.at(-1);
  if (last?.role === role) for (const part of parts) last.parts.push(part);
  else if (parts.length > 0) turns.push({ role, parts: [...parts] });
}

/** Separates the system's parts from the dialogue, for a provider that takes them only at the front. */
export function splitSystem(given: Turn[]): { system: Part[]; dialogue: Turn[] } {
  // An instruction after the last answer is all that there is to answer, so it keeps its place.
  const turns = given.map((turn, at): Turn => {
    const asks = at === given.length - 1 && given[at - 1]?.role === "assistant";
    return asks ? { ...turn, role: "user" } : turn;
  });
  const dialogue: Turn[] = [];
  for (const { role, parts } of turns) if (role !== "system") addTurn(dialogue, role, parts);
  return { system: turns.flatMap(({ role, parts }) => (role === "system" ? parts : [])), dialogue };
}

/** A call's arguments, for a format that holds them as an object. */
export function callInput(call: Call): JsonObject {
  return (
    parseExact(call.arguments || "{}") ??
    refuse(`in the tool call ${call.id}, \`arguments\` must hold a JSON object`)
  );
}

/** The schema of a reply, for a format that has no other place for its description. */
export function describedSchema({ json }: Conversation): JsonObject | undefined {
  return json?.schema && { description: json.description, ...json.schema };
}

/** Refuses what the target's format cannot say. */
export function refuse(problem: string): never {
  throw new AriError("invalid_request", problem);
}
