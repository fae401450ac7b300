// From the command line and the environment to a connected agent.

import { accessSync, constants, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { ParseArgsConfig, parseArgs } from "node:util";
import type { Agent, CallReport, Catalog, ConnectOptions } from "../api/types.js";
import { connect } from "../entrypoints/node.js";
import { describeChanges } from "./catalog-changes.js";
import {
  readTextFile,
  say,
  UNTIL_RESTART,
  UsageError,
  usageInWords,
  variable,
} from "./terminal.js";

/** The options of every command that makes calls. */
export const SESSION_OPTIONS = {
  "extra-root": { type: "string", multiple: true },
  host: { type: "string", multiple: true },
  "trust-template": { type: "string", multiple: true },
  lane: { type: "string" },
  proof: { type: "string" },
  "max-hold": { type: "string" },
  "max-price-rise": { type: "string" },
  receipts: { type: "string" },
} as const satisfies ParseArgsConfig["options"];

/** Describes {@link SESSION_OPTIONS}. */
export const SESSION_HELP = `Connection:
  ARI_URL                  The ARI, such as wss://ari.example.com
  ARI_KEY                  Your key, from the ARI's operator
  HTTPS_PROXY, NO_PROXY    The proxy through which to reach the ARI, and the hosts that need none
  --extra-root FILE        Also trust this PEM certificate for providers (repeatable)
  --host PROVIDER=HOST     The host that you expect for a provider, where none is built in (repeatable)
  --trust-template DIGEST  Accept this template beside the built-in ones (repeatable)
  --lane LANE              auto (the default), joint or handover
  --proof PROOF            online (the default) or plonky2
  --max-hold DOLLARS       Refuse any call for which the ARI would hold more
  --max-price-rise PERCENT Refuse calls whose prices have risen by more since the start, such as
                           25% or any. The default is 0%
  --receipts DIRECTORY     Save each call's receipt there, as ID.json`;

/** Why a tool that the ARI offers may be missing from the agent's catalogue. */
export const HOW_TO_TRUST =
  "A tool that is not built in needs --trust-template, with the digest that " +
  "`ari-server templates check FILE --host HOST` gives for its host. " +
  "A built-in one at another host needs --host";

/** Stands in for an empty list of tools. */
export const NO_TOOLS = `This ARI offers no tool that this agent trusts. ${HOW_TO_TRUST}.`;

type Values = ReturnType<typeof parseArgs<{ options: typeof SESSION_OPTIONS }>>["values"];

/** Connects. Each call's charge is then logged to standard error, without its content. */
export async function openSession(
  values: Values,
  fallbacks?: ConnectOptions["fallbacks"],
): Promise<Agent> {
  const { receipts } = values;
  let logged: Catalog | undefined;
  const options: ConnectOptions = {
    lane: choice("lane", values.lane, ["auto", "joint", "handover"]),
    proof: choice("proof", values.proof, ["online", "plonky2"]),
    hosts: Object.fromEntries(pairs("--host PROVIDER=HOST", values.host)),
    url: variable("ARI_URL", "the ARI's address, such as wss://ari.example.com"),
    key: variable("ARI_KEY", "your key for that ARI"),
    extraRoots: await Promise.all((values["extra-root"] ?? []).map(readTextFile)),
    trustedTemplates: values["trust-template"],
    maxHold: values["max-hold"],
    maxPriceRise: priceRise(values["max-price-rise"]),
    fallbacks,
    onCatalog(catalog) {
      if (logged) describeChanges(logged, catalog).forEach(say);
      logged = catalog;
    },
    onReport: (report) => record(report, receipts),
    onTampered: ({ message }) => say(`The ARI failed a check: ${message}. ${UNTIL_RESTART}`),
  };
  if (receipts !== undefined) {
    // Now, so that a bad path fails before any money is spent.
    mkdirSync(receipts, { recursive: true });
    accessSync(receipts, constants.W_OK);
  }
  const agent = await connect(options);
  logged = agent.catalog;
  return agent;
}

/** Splits each `NAME=VALUE`. `form` shows the user what was expected. */
export function pairs(form: string, given: readonly string[] = []): [string, string][] {
  return given.map((pair) => {
    const at = pair.indexOf("=");
    if (at < 1) throw new UsageError(`expected ${form}, but got "${pair}"`);
    return [pair.slice(0, at), pair.slice(at + 1)];
  });
}

function choice<const T>(option: string, given: unknown, choices: T[]): T | undefined {
  const chosen = choices.find((candidate) => candidate === given);
  if (given === undefined || chosen) return chosen;
  throw new UsageError(`--${option} must be one of ${choices.join(", ")}`);
}

function priceRise(given = "0%"): number {
  if (given === "any") return Infinity;
  if (/^\d{1,4}(\.\d+)?%$/.test(given)) return Number.parseFloat(given) / 100;
  throw new UsageError("--max-price-rise must be a percentage such as 25%, or any");
}

function record({ template, receipt, hold, error }: CallReport, directory?: string): void {
  if (!receipt) {
    const cost =
      error?.sent === false ? "nothing was charged" : `the ARI may keep its hold of $${hold}`;
    say(`${template.name}: no receipt, and ${cost}: ${error?.message}`);
    return;
  }
  const { id, model, status, charge } = receipt;
  say(`${model ?? template.name}: status ${status}, ${usageInWords(receipt)}, $${charge}`);
  if (directory === undefined) return;
  // The ARI chose the id, so it may neither leave the directory nor replace an earlier receipt.
  const path = join(directory, `${id.replace(/[^\w-]/g, "_")}.json`);
  try {
    writeFileSync(path, `${JSON.stringify(receipt, null, 2)}\n`, { flag: "wx" });
  } catch (failure) {
    say(`cannot save the receipt (${(failure as Error).message}): ${JSON.stringify(receipt)}`);
  }
}
