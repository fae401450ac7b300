// The line under the composer, which says where the connection stands.

import type { Agent, Progress } from "trusted-ari";
import { button, type Child, fill, find } from "../dom.js";
import { sentence, size } from "../format.js";

type State = "busy" | "ready" | "idle" | "failed";

const line = find("#status");
const bar = find<HTMLProgressElement>("#progress");
const text = find("#status-text");

const STAGES = new Map([
  ["connecting", "reaching the ARI"],
  ["tables", "preparing"],
  ["handshake", "joint handshake"],
  ["verified", "certificate verified"],
]);

/** The provider whose connection the line follows. */
let watched: string | undefined;
/** While the ARI itself is away, no news of a provider is true. */
let overruled: "for now" | "for good" | undefined;

/** Takes the SDK's `onProgress`. */
export function showProgress({ provider, stage, fraction, bytes }: Progress): void {
  if (provider !== watched) return;
  const traffic = size(bytes.sent + bytes.received);
  bar.value = fraction;
  if (stage === "ready") show("ready", `Private connection to ${provider}`);
  else show("busy", `Setting up ${provider}: ${STAGES.get(stage) ?? stage}, ${traffic}`);
}

/** Follows `provider` from now on, and sets it up while the user is still typing. */
export async function warm(agent: Agent, provider: string): Promise<void> {
  if (overruled || (provider === watched && ["ready", "busy"].includes(line.className))) return;
  watched = provider;
  bar.removeAttribute("value");
  show("busy", `Setting up ${provider}`);
  try {
    await agent.warm(provider);
    if (provider === watched) show("ready", `Private connection to ${provider}`);
  } catch (error) {
    if (provider !== watched) return;
    const retry = button("Try again", () => warm(agent, provider));
    show("failed", sentence((error as Error).message), retry);
  }
}

export function showSignedOut(signIn: () => void): void {
  show("idle", "Not connected", button("Sign in", signIn));
}

export function showSigningIn(): void {
  show("busy", "Reaching the ARI");
}

export function showNoModels(): void {
  show("failed", "This ARI offers no chat model. Ask its operator to add one.");
}

/** Says why the ARI cannot be used, until {@link showBack}. */
export function showAway(cause: string): void {
  if (overruled === "for good") return;
  overruled = undefined;
  show("failed", cause);
  overruled = "for now";
}

/** Says that the ARI answers again. No provider's connection is known to have lasted. */
export function showBack(): void {
  if (overruled === "for now") overruled = undefined;
  show("idle", "Connected to the ARI");
}

/** Says for good that there is no connection, whatever a set-up reports later. */
export function showDisconnected(): void {
  showAway("Not connected");
  overruled = "for good";
}

function show(state: State, ...content: Child[]): void {
  if (overruled) return;
  line.className = state;
  fill(text, ...content);
}
