// What hosts and models are known to accept. A member is added only where it is known to be.

import type { Target } from "./route.js";

const OPENAI = /^api\.openai\.com$|\.(openai|cognitiveservices|services\.ai)\.azure\.com$/;
const OPENROUTER = /^openrouter\.ai$/;
const XAI = /(^|\.)api\.x\.ai$/;
const MISTRAL = /\.mistral\.ai$/;
const GROQ = /^api\.groq\.com$/;
const FIREWORKS = /^api\.fireworks\.ai$/;

function isAt({ url }: Target, ...hosts: RegExp[]): boolean {
  const { hostname } = new URL(url);
  return hosts.some((host) => host.test(hostname));
}

/** The version of a GPT model, such as 5.1. Its open models and those tuned for chat have none. */
export function gptVersion({ model }: Target): number {
  return Number(/(?:^|[/:])gpt-(\d+(?:\.\d)?)(?!.*-chat)/.exec(model)?.[1] ?? 0);
}

/** The Responses endpoint beside the chat endpoint of `target`, if its host is known to have one. */
export function responsesUrl(target: Target): string | undefined {
  const has = isAt(target, OPENAI, OPENROUTER, XAI, GROQ, FIREWORKS);
  return has ? target.url.replace(/\/chat\/completions$/, "/responses") : undefined;
}

/** The API that serves `target`, if it is a model that OpenAI serves in only one. */
export function soleApi(target: Target): "chat" | "responses" | undefined {
  const { model } = target;
  if (!isAt(target, OPENAI) || !/^(gpt-|o\d|codex-|computer-use)/.test(model)) return undefined;
  if (/codex|-pro\b|deep-research|computer-use/.test(model)) return "responses";
  return /-search-|-audio\b/.test(model) ? "chat" : undefined;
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

/** Whether `target` is one of the models of OpenAI's that reason, at any host. */
export function isOpenAiReasoner(target: Target): boolean {
  return /(^|[/:])(o\d|codex-)/.test(target.model) || gptVersion(target) >= 5;
}

/** The member that marks the end of a cached prefix at `target`, if it has one. */
export function cacheMarkName(target: Target): string | undefined {
  if (isAt(target, OPENROUTER)) return "cache_control";
  return isAt(target, OPENAI) && gptVersion(target) >= 5.6 ? "prompt_cache_breakpoint" : undefined;
}

/** Whether the host takes an effort for any model, and leaves it out where it must. */
export function takesAnyEffort(target: Target): boolean {
  return isAt(target, OPENROUTER);
}

/** Whether a host of OpenAI's formats continues a last message that is the assistant's. */
export function continuesAnswer(target: Target): boolean {
  return isAt(target, OPENROUTER, GROQ);
}

/** Whether the host reports a stream's usage unasked, and has no `stream_options` in its SDK. */
export function reportsUsageUnasked(target: Target): boolean {
  return isAt(target, MISTRAL, GROQ);
}

/** Whether the host refuses `stream_options`, which many clients add to every chat stream. */
export function refusesStreamOptions(target: Target): boolean {
  return isAt(target, MISTRAL);
}

/** Whether a system message may stand anywhere, and any message may be a list of parts. */
export function takesAnyMessage(target: Target): boolean {
  return isAt(target, OPENAI, OPENROUTER);
}
