// What hosts and models are known to accept. A member is added only where it is known to be.

import type { Effort } from "./formats/conversation.js";
import type { Target } from "./route.js";

const OPENAI = /^api\.openai\.com$|\.(openai|cognitiveservices|services\.ai)\.azure\.com$/;
const OPENROUTER = /^openrouter\.ai$/;
const XAI = /^api\.x\.ai$/;
const ALSO_RESPONSES = /^api\.(groq\.com|fireworks\.ai)$/;

function isAt({ url }: Target, ...hosts: RegExp[]): boolean {
  const { hostname } = new URL(url);
  return hosts.some((host) => host.test(hostname));
}

/** The version of a GPT model, such as 5.1. Its open models and those tuned for chat have none. */
function gptVersion({ model }: Target): number {
  return Number(/(?:^|[/:])gpt-(\d+(?:\.\d)?)(?!.*-chat)/.exec(model)?.[1] ?? 0);
}

/** The Responses endpoint beside the chat endpoint of `target`, if its host is known to have one. */
export function responsesUrl(target: Target): string | undefined {
  const has = isAt(target, OPENAI, OPENROUTER, XAI, ALSO_RESPONSES);
  return has ? target.url.replace(/\/chat\/completions$/, "/responses") : undefined;
}

/**
 * Whether to ask `target` for encrypted reasoning, which models that do not reason refuse.
 * `configured` says that the request has reasoning settings, and so is for a model that does.
 */
export function encryptsReasoning(target: Target, configured = false): boolean {
  if (isAt(target, /^api\.openai\.com$/)) {
    return configured || !/^(ft:)?(gpt-[34]|chatgpt-)|-chat|-search/.test(target.model);
  }
  return isAt(target, OPENAI, OPENROUTER, XAI) && (configured || isOpenAiReasoner(target));
}

function isOpenAiReasoner(target: Target): boolean {
  return /(^|[/:])(o\d|codex-)/.test(target.model) || gptVersion(target) >= 5;
}

/**
 * The effort to send `target` for a caller of Anthropic's API. Claude Code asks every model to think,
 * or not to, and a model that has no such setting refuses to be sent it.
 */
export function acceptedEffort(effort: Effort | undefined, target: Target): Effort | undefined {
  if (/gemini-(2\.5|[3-9])|gemini-.*latest/.test(target.model)) {
    return effort === "none" && target.model.includes("pro") ? "low" : effort;
  }
  const known = isOpenAiReasoner(target) || target.model.includes("gpt-oss");
  if (!known) return isAt(target, OPENROUTER) && effort !== "none" ? effort : undefined;
  const version = gptVersion(target);
  if (effort === "none") return version > 5 && version < 6 ? effort : "low";
  if (effort === "max" && version >= 5.2 && version < 5.6) return "xhigh";
  return (effort === "xhigh" || effort === "max") && version < 5.2 ? "high" : effort;
}

/** The member that marks the end of a cached prefix at `target`, if it has one. */
export function cacheMarkName(target: Target): string | undefined {
  if (isAt(target, OPENROUTER)) return "cache_control";
  return isAt(target, OPENAI) && gptVersion(target) >= 5.6 ? "prompt_cache_breakpoint" : undefined;
}

/** Whether a system message may stand anywhere, and any message may be a list of parts. */
export function takesAnyMessage(target: Target): boolean {
  return isAt(target, OPENAI, OPENROUTER);
}

/** Whether a Claude model is from before version 4.6, and so thinks only within a budget. */
export function takesOnlyBudget(model: string): boolean {
  return /claude-(3-|(haiku|sonnet|opus)-4(?![-.][6-9](?!\d)))/.test(model);
}
