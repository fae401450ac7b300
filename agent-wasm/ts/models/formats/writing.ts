// What the writers of OpenAI's two formats share.

import { isObject, type JsonObject } from "../../util/json.js";
import { cacheMarkName } from "../routing/capabilities.js";
import type { Target } from "../routing/route.js";
import type { CacheMark, Content, Conversation, Media, Result, Tool } from "./conversation.js";
import type { Failure } from "./format.js";

/** A part's cache mark, if the target takes any. The others cache without being told. */
export function cacheMembers(cache: CacheMark | undefined, target: Target): JsonObject {
  const name = cache && cacheMarkName(target);
  return name ? { [name]: name === "cache_control" ? cache : { mode: "explicit" } } : {};
}

/** The same for a tool or the whole request, where only Anthropic's mark can stand. */
export function cacheControl(cache: CacheMark | undefined, target: Target): JsonObject {
  return { cache_control: cacheMembers(cache, target).cache_control };
}

/** The address of a link, or a `data:` URL. */
export function mediaUrl(media: Media): string {
  return media.kind === "link" ? media.url : `data:${media.mediaType};base64,${media.base64}`;
}

/** Whether `media` is an image, and not a document or audio. */
export function isImage(media: Media): boolean {
  return media.kind === "link" ? !media.document : media.mediaType.startsWith("image/");
}

/** A result's parts, with its cache mark on the last. These formats have no flag for a failure. */
export function resultContent({ content, failed, cache }: Result): Content[] {
  const parts: Content[] = failed ? [{ kind: "text", text: "The tool failed." }] : [];
  return parts
    .concat(content)
    .map((part, index, all) => (index === all.length - 1 ? { ...part, cache } : part));
}

/** A function's definition. */
export function writeFunction({ name, description, parameters, strict }: Tool): JsonObject {
  return { name, description, parameters, strict: (strict && isClosed(parameters)) || undefined };
}

/** The definition of a reply's schema. */
export function writeSchema(json: NonNullable<Conversation["json"]>): JsonObject {
  const { schema, name = "reply", description, strict } = json;
  return { name, description, schema, strict: Boolean(strict) && isClosed(schema) };
}

/** OpenAI refuses `strict` unless every object requires all its properties. Anthropic does not. */
function isClosed(schema: unknown): boolean {
  if (Array.isArray(schema)) return schema.every(isClosed);
  if (!isObject(schema)) return true;
  const { properties, required, additionalProperties } = schema;
  if (schema.type === "object") {
    const names = new Set(Array.isArray(required) ? required : []);
    const complete = Object.keys(properties ?? {}).every((name) => names.has(name));
    if (!complete || additionalProperties !== false) return false;
  }
  return Object.values(schema).every(isClosed);
}

/** The body of an error. */
export function writeError({ message, type, code = type, sent }: Failure) {
  return { error: { message, type, param: null, code, sent } };
}
