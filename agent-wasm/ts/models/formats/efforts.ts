// The efforts that each family of models takes. A model refuses any other.

import { gptVersion, isOpenAiReasoner } from "../routing/capabilities.js";
import type { Target } from "../routing/route.js";
import { EFFORTS, type Effort } from "./conversation.js";

const USUAL: Effort[] = ["low", "medium", "high"];

/** The efforts that `target` is known to take, from least to most. */
export function knownEfforts(target: Target): readonly Effort[] | undefined {
  const { model } = target;
  if (model.startsWith("claude-")) return ofClaude(model);
  if (/gemini-(2\.5|[3-9])|gemini-.*latest/.test(model)) return ofGemini(model);
  return isOpenAiReasoner(target) || model.includes("gpt-oss") ? ofGpt(target) : undefined;
}

/** The nearest to `effort` among `known`: the next higher, or else the highest. */
export function nearest(effort: Effort, known: readonly Effort[]): Effort | undefined {
  const higher = EFFORTS.slice(EFFORTS.indexOf(effort));
  return higher.find((candidate) => known.includes(candidate)) ?? known.at(-1);
}

/** Whether a Claude model is from before version 4.6, and so thinks only within a budget. */
export function takesOnlyBudget(model: string): boolean {
  return /claude-(3-|(haiku|sonnet|opus)-4(?![-.][6-9](?!\d)))/.test(model);
}

function ofClaude(model: string): readonly Effort[] {
  if (takesOnlyBudget(model)) return EFFORTS;
  if (/-4[-.]6/.test(model)) return ["none", ...USUAL, "max"];
  const alwaysThinks = /fable|mythos|(sonnet|opus)-(5[-.][5-9](?!\d)|[6-9])/.test(model);
  return [...(alwaysThinks ? [] : (["none"] as const)), ...USUAL, "xhigh", "max"];
}

function ofGemini(model: string): Effort[] {
  if (model.includes("gemini-3-pro")) return ["low", "high"];
  const alwaysThinks = /-pro|gemini-(3\.[7-9]|[4-9])|latest/.test(model);
  return alwaysThinks ? USUAL : ["none", "minimal", ...USUAL];
}

function ofGpt(target: Target): Effort[] {
  const version = gptVersion(target);
  if (version >= 5 && /-pro\b/.test(target.model)) {
    return version === 5 ? ["high"] : ["medium", "high", "xhigh"];
  }
  const efforts = [...USUAL];
  if (version > 5 && version < 6 && !target.model.includes("codex")) efforts.unshift("none");
  if (version >= 5.2) efforts.push("xhigh");
  if (version >= 5.6) efforts.push("max");
  return efforts;
}
