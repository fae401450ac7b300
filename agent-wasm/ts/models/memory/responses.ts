// The Responses API lets a request cite what the provider has stored. Storage is off, because the
// operator could read it, so the agent remembers what it has seen and fills that in.

import { isObject, type JsonObject, parseExact, stringify } from "../../util/json.js";
import { BODY_LIMIT, tooLarge } from "../../util/request-body.js";
import { errorResponse } from "../endpoints/error-response.js";
import { Member } from "../formats/member.js";
import { derive } from "../http/derived-response.js";
import { type BodyParser, EventParser, isEventStream, TextParser } from "../http/events.js";
import type { Store } from "./memory.js";

const WHY = `Nothing is stored at the provider, and the agent remembers only recent replies to the \
same API key, until it closes`;

/** `request` with all that it cites, and without `store: true`. It is `request` if that needs neither. */
export function fillIn(request: JsonObject, store: Store): JsonObject {
  const given = new Member(request);
  let size = 0;
  function recall(id: Member, kind: "item" | "history", fix: string): unknown[] {
    const texts = store.get(`${kind} ${id.string()}`);
    if (!texts)
      return id.refuse(`cites the unknown "${id.string().slice(0, 200)}". ${WHY}; ${fix}`);
    // A short request could cite a long item many times.
    for (const text of texts) size += text.length;
    if (size >= BODY_LIMIT) throw tooLarge();
    // Reasoning that came without its content would only be looked up in vain.
    return texts.map(parseExact).filter((item) => !isCitation(new Member(item)));
  }

  const previous = given.optional("previous_response_id");
  const items = Array.isArray(request.input) ? given.get("input").items() : [];
  if (!previous && !items.some(isCitation)) {
    return request.store === true ? { ...request, store: false } : request;
  }
  const earlier = previous ? recall(previous, "history", "send the earlier items in `input`") : [];
  const fix = "send the item itself, as frameworks do with `store: false`";
  const later = items.flatMap((item) =>
    isCitation(item) ? recall(item.get("id"), "item", fix) : [item.value],
  );
  const input = earlier.concat(items.length > 0 ? later : inputItems(request));
  return { ...request, input, previous_response_id: undefined, store: false };
}

/** Whether `item` has an id, and lacks what the provider would look up by it. */
function isCitation({ value: item }: Member): boolean {
  if (!isObject(item)) return false;
  if (item.type === "item_reference") return true;
  if (typeof item.id !== "string") return false;
  if (item.type !== "reasoning") return Object.keys(item).every((key) => /^(id|type)$/.test(key));
  // Hosts of open models give their reasoning as plain `content`.
  return !item.encrypted_content && !(Array.isArray(item.content) && item.content.length > 0);
}

function inputItems({ input }: JsonObject): unknown[] {
  if (typeof input === "string") return [{ role: "user", content: input }];
  return input === undefined || input === null ? [] : [input].flat();
}

/**
 * Passes `response` on, and remembers each item before its caller can learn of it. With a `request`,
 * it also remembers the response as the continuation of that.
 */
export function remember(response: Response, store: Store, request?: JsonObject): Response {
  if (!response.ok) return response;
  const streamed = isEventStream(response);
  const finished: unknown[] = [];

  function noteItem(item: unknown): void {
    if (isObject(item) && typeof item.id === "string") {
      store.set(`item ${item.id}`, [stringify(item)]);
    }
  }

  function noteResponse(whole: unknown): void {
    if (!isObject(whole) || typeof whole.id !== "string" || !Array.isArray(whole.output)) return;
    // Some hosts leave the output out of a stream's last event.
    const output = whole.output.length > 0 ? whole.output : finished;
    output.forEach(noteItem);
    if (!request) return;
    store.set(`history ${whole.id}`, inputItems(request).concat(output).map(stringify));
    store.set(`response ${whole.id}`, [stringify({ ...whole, output })]);
  }

  let size = 0;
  function noteEvent(data: string): void {
    if (!/"response\.(output_item\.done|completed|incomplete)"/.test(data)) return;
    const { item, response: whole } = parseExact(data) ?? {};
    size += data.length;
    if (item && size < BODY_LIMIT) finished.push(item);
    noteItem(item);
    noteResponse(whole);
  }

  let parser: BodyParser | undefined = streamed ? new EventParser() : new TextParser();
  function note(bytes?: Uint8Array): void {
    try {
      for (const text of parser?.push(bytes) ?? []) {
        if (streamed) noteEvent(text);
        else noteResponse(parseExact(text));
      }
    } catch {
      // A reply that is too long to remember still reaches its caller.
      parser = undefined;
    }
  }

  return derive(response, async function* (reader) {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      note(read.value);
      yield read.value;
    }
    note();
  });
}

/** Answers `GET` or `DELETE` for the response `id`. */
export function storedResponse(method: string, id: string, store: Store): Response {
  const [text] = store.get(`response ${id}`) ?? [];
  if (text === undefined) {
    const message = `there is no response "${id}". ${WHY}`;
    return errorResponse({ status: 404, code: "not_found", message, sent: false }, "/responses");
  }
  const headers = { "content-type": "application/json" };
  if (method === "GET") return new Response(text, { headers });
  for (const item of JSON.parse(text).output) store.delete(`item ${item?.id}`);
  for (const kind of ["history", "response"]) store.delete(`${kind} ${id}`);
  return Response.json({ id, object: "response", deleted: true });
}
