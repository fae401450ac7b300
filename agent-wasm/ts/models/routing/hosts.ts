// The catalogue leaves out a provider at a host that the caller has not confirmed. This says how to.

import { AriError } from "../../api/errors.js";
import type { Catalog } from "../../api/types.js";

/** Runs a template without arguments. */
export type Probe = (template: string) => Promise<unknown>;

const CHAT_TEMPLATES = ["chat", "messages", "generate_content"];

/**
 * Refuses `name` with the option to add, if its provider is such a one. The core refuses the
 * templates of a provider that the catalogue lacks, so nothing is sent.
 */
export async function checkHost(catalog: Catalog, name: string, probe: Probe): Promise<void> {
  const provider = /^([\w.-]{1,64})\//.exec(name)?.[1];
  if (!provider || catalog.providers.some((offered) => offered.name === provider)) return;
  for (const call of CHAT_TEMPLATES) {
    const error = await probe(`${provider}.${call}`).catch((thrown) => thrown);
    if (!(error instanceof AriError) || error.code === "invalid_request") continue;
    const host = error.code === "template_untrusted" && /to `([^`]+)`; if/.exec(error.message)?.[1];
    if (!host) throw error;
    throw new AriError(
      "invalid_request",
      `the ARI would send "${provider}" models to ${host}. If that is right, add ` +
        `hosts: { "${provider}": "${host}" } to connect, or --host ${provider}=${host} to the command`,
    );
  }
}
