// From an effort to what a Claude model takes: adaptive thinking, or before version 4.6 a budget.

import type { JsonObject } from "../../../util/json.js";
import { BUDGETS, type Conversation, refuse, type Turn } from "../conversation.js";
import { takesOnlyBudget } from "../efforts.js";

const LEAST_BUDGET = 1024;

/** What a budget leaves for the answer, if the caller set no cap. */
const ANSWER_TOKENS = 4096;

interface ThinkingMembers {
  thinking?: JsonObject;
  effort?: string;
  /** A token cap that has room for the budget. */
  cap?: number;
}

export function thinkingMembers(
  conversation: Conversation,
  dialogue: Turn[],
  model: string,
): ThinkingMembers {
  const { effort, summary, maxTokens } = conversation;
  if (!effort) return {};
  if (effort === "none") return { thinking: { type: "disabled" } };
  const conflict = conflictingMember(conversation);
  if (!takesOnlyBudget(model)) {
    const thinking = { type: "adaptive", display: summary ? "summarized" : undefined };
    return { thinking: conflict ? undefined : thinking, effort };
  }

  const either = "or leave out the reasoning effort";
  if (conflict) refuse(`${model} cannot think with ${conflict}; leave that out, ${either}`);
  const cap = maxTokens ?? BUDGETS[effort] + ANSWER_TOKENS;
  if (cap <= LEAST_BUDGET) {
    refuse(`${model} thinks only with a token cap above ${LEAST_BUDGET}; raise the cap, ${either}`);
  }
  if (continuesUnthinkingTurn(dialogue)) return {};
  const room = Math.max(cap - ANSWER_TOKENS, Math.floor(cap / 2), LEAST_BUDGET);
  const budget_tokens = Math.min(BUDGETS[effort], room);
  // The template's own cap has room for the least budget, and may be far higher than this one.
  const needed = budget_tokens > LEAST_BUDGET ? cap : undefined;
  return { thinking: { type: "enabled", budget_tokens }, cap: needed };
}

/** Both sampling settings end at 1, their default, and some models refuse to be sent them. */
export function belowOne(setting: number | undefined): number | undefined {
  return setting !== undefined && setting < 1 ? setting : undefined;
}

/** What Anthropic refuses beside thinking. */
function conflictingMember({ tools, toolChoice, temperature, topP = 1 }: Conversation) {
  const forced = toolChoice === "required" || typeof toolChoice === "object";
  if (forced && tools.length > 0) return "a `tool_choice` that forces a call";
  if (belowOne(temperature) !== undefined) return "a `temperature` below 1";
  return topP < 0.95 ? "a `top_p` below 0.95" : undefined;
}

/** Thinking cannot begin in the middle of a tool loop, such as one that another model started. */
function continuesUnthinkingTurn(dialogue: Turn[]): boolean {
  const asked = dialogue.findLastIndex(
    ({ role, parts }) => role === "user" && parts.every(({ kind }) => kind !== "result"),
  );
  const answer = dialogue[asked + 1];
  return answer !== undefined && answer.parts[0]?.kind !== "reasoning";
}
