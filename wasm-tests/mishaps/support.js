// A dear model, and what an operator sees of its calls.
import assert from "node:assert/strict";
import { post } from "../support/calls.js";

const SONNET = `prices."claude-sonnet-4-5" = { input = "3.00", output = "15.00", context = 200000, max_output = 64000 }`;

/** Adds the model to an ARI's configuration. */
export const withSonnet = (text) =>
  text.replace('prices."claude-haiku-4-5"', (haiku) => `${SONNET}\n${haiku}`);

export const MESSAGES_URL = "https://api.anthropic.com/v1/messages";

/** A request whose hold is about a dollar. */
export const dearBody = (more = {}) => ({
  model: "claude-sonnet-4-5",
  max_tokens: 64_000,
  messages: [{ role: "user", content: "Hello" }],
  ...more,
});

export const dearCall = (agent, more) => post(agent, MESSAGES_URL, dearBody(more));

/** A decimal string of dollars, in nanodollars. */
export const nanos = (dollars) => Math.round(Number(dollars) * 1e9);

/** What the model's call costs, in nanodollars. */
export const dearCost = ({ usage }) => usage.input * 3000 + usage.output * 15_000;

/** The ARI's calls in these states. */
export const listed = async (ari, states) =>
  JSON.parse(await ari.command("calls", "list", "--state", states, "--json"));

export const keysOf = async (ari) => JSON.parse(await ari.command("keys", "list", "--json"));

/** Asserts that nothing is held, awaits a proof, or has counted as a strike. */
export async function assertAllClosed(ari) {
  assert.deepEqual(await listed(ari, "held,sent,stored,unproven"), []);
  assert.deepEqual(new Set((await keysOf(ari)).map(({ held }) => held)), new Set(["0"]));
}
