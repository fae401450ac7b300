// Anthropic's `count_tokens`, as an estimate. No template reaches a provider's counter, and the
// agent has no tokenizers.

import { isObject, type JsonObject } from "../../util/json.js";
import { Member } from "../formats/member.js";

/** Prose takes about 4, and code about 3. Clients use the count to stay within a limit. */
const CHARACTERS_PER_TOKEN = 3.5;

/** What Claude counts for an image of the usual largest size. */
const IMAGE_TOKENS = 1600;

/** A page of about 50 KB takes about 2,000 tokens. */
const BASE64_PER_DOCUMENT_TOKEN = 32;

/** Estimates the input tokens of a request in Anthropic's format. */
export function countTokens(request: JsonObject): number {
  new Member(request).get("messages").items();
  return Math.ceil(count([request.system, request.messages, request.tools]));
}

function count(value: unknown): number {
  if (typeof value === "string") {
    // Outside ASCII, a character is about a token.
    const ascii = value.replace(/[^\t-~]+/g, "").length;
    return ascii / CHARACTERS_PER_TOKEN + value.length - ascii;
  }
  if (Array.isArray(value)) return value.reduce((sum, item) => sum + count(item), 0);
  if (!isObject(value)) return value === undefined ? 0 : 1;
  if (value.type === "image") return IMAGE_TOKENS;
  if (value.type === "base64") {
    return Math.max(String(value.data).length / BASE64_PER_DOCUMENT_TOKEN, IMAGE_TOKENS);
  }
  const { signature, cache_control, ...members } = value;
  return count(Object.entries(members));
}
