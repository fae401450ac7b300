// Carries one provider's reasoning through a caller that speaks another's format. The envelope stands
// where that format has a signature or encrypted content, which callers send back unread.

import { isObject, parseExact, stringify } from "../../util/json.js";
import type { Reasoning } from "./conversation.js";
import type { Member } from "./member.js";

const PREFIX = "trusted-ari.1.";

/** Puts `reasoning` in an envelope. */
export function wrap({ source, state }: Reasoning): string {
  const ascii = stringify({ source, state }).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return PREFIX + btoa(ascii);
}

/** Whether `value` is an envelope, and not a provider's own signature. */
export function isEnvelope(value: unknown): value is string {
  return typeof value === "string" && value.startsWith(PREFIX);
}

/**
 * The reasoning in `member`, if that is an envelope. Anything else came from a provider of the
 * caller's own format, and is of no use to the one that the request is translated for.
 */
export function unwrap(member: Member): Reasoning[] {
  if (!isEnvelope(member.value)) return [];
  const { source, state } = decode(member.value.slice(PREFIX.length)) ?? {};
  if (typeof source !== "string") return member.refuse("was altered; send it back as it came");
  return [{ kind: "reasoning", text: "", source, state: isObject(state) ? state : undefined }];
}

function decode(base64: string) {
  try {
    return parseExact(atob(base64));
  } catch {
    return undefined;
  }
}
