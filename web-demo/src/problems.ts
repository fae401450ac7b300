// Every failure that the page shows says what happened, and what to do about it.

import { AriError } from "trusted-ari";
import { el } from "./dom.js";
import { sentence } from "./format.js";

/** The provider itself answered with an error. */
export class ProviderError extends Error {
  constructor(
    message: string,
    readonly status?: number,
  ) {
    super(message);
  }
}

const ADVICE = new Map([
  ["unauthorized", "Check your key, or ask the ARI’s operator for a new one."],
  ["forbidden", "Choose another model, or ask the ARI’s operator for access."],
  ["insufficient_credit", "Choose a cheaper model, or ask the ARI’s operator for more credit."],
  ["exposure_limit", "Wait until your earlier calls have settled, or ask for more credit."],
  ["rate_limited", "Wait a minute, then try again."],
  ["provider_unreachable", "Try again, or choose a model from another provider."],
  ["provider_untrusted", "A security check failed. Tell the ARI’s operator before you go on."],
  ["tampered", "A security check failed. Stop using this ARI, and tell its operator."],
  ["overcharged", "If the operator has raised its prices, reload the page to accept them."],
  ["too_large", "Shorten it, or start a new chat."],
  ["invalid_request", "Correct that, then try again."],
  ["connection_lost", "Check your network and that the ARI is running, then try again."],
  ["timeout", "Check your network, then try again."],
]);

const PROVIDERS_FAULT = "That came from the provider. Try again shortly, or choose another model.";

function advice(error: unknown): string {
  // One code stands for both links, and only the words tell whose was lost.
  const isLost = error instanceof AriError && error.code === "connection_lost";
  if (isLost && error.message.startsWith("the provider ")) return PROVIDERS_FAULT;
  if (error instanceof AriError) return ADVICE.get(error.code) ?? "Try again, or reload the page.";
  if (!(error instanceof ProviderError)) return "Try again, or reload the page.";
  if (error.status === 401 || error.status === 403) {
    return "The provider refused the ARI’s own key. Choose another model, and tell the operator.";
  }
  if (error.status === 400) return "Change the request, or start a new chat.";
  return PROVIDERS_FAULT;
}

/** A failure in words, as it is shown and kept. */
export interface Problem {
  cause: string;
  advice: string;
}

/** Puts `error` into words. */
export function explain(error: unknown): Problem {
  const message = error instanceof Error ? error.message : String(error);
  // The SDK's own advice on prices names an option that the page's user does not have.
  const cause = sentence(message.replace(/; connect again.*maxPriceRise.*/, ""));
  const sent = error instanceof AriError && error.sent;
  const cost = sent ? " The request may have gone through, and be charged." : "";
  return { cause, advice: advice(error) + cost };
}

/** A notice of a problem. */
export function notice({ cause, advice }: Problem): HTMLElement {
  const parts = [el("strong", {}, cause), el("span", {}, advice)];
  return el("div", { className: "problem", role: "alert" }, ...parts);
}
