// Billing makes every OpenAI chat stream report its usage. A caller that did not ask for that gets
// the stream it did ask for: clients commonly index `choices[0]`, which the usage chunk lacks.

import { concat } from "../util/bytes.js";
import { parseExact, stringify } from "../util/json.js";

/** Usage chunks are a few hundred bytes, so a longer line is passed on unexamined. */
const LONGEST_EXAMINED = 64 * 1024;
const LINE_FEED = 10;
const RETURN = 13;

const lineEnd = (bytes: Uint8Array) =>
  bytes.findIndex((byte) => byte === LINE_FEED || byte === RETURN);

/** Removes the usage chunk from an event stream, and the null `usage` from the other chunks. */
export function hideUsage(): TransformStream<Uint8Array, Uint8Array> {
  let partial: Uint8Array = new Uint8Array(0);
  let overlong = false;
  let dropped = false;
  /** What became of the last line, if that ended in a CR. An LF right after it shares its fate. */
  let afterReturn: "kept" | "dropped" | undefined;

  function edit(line: Uint8Array): Uint8Array | undefined {
    const text = new TextDecoder().decode(line);
    const endsDroppedEvent = dropped && text.trim() === "";
    dropped = false;
    if (endsDroppedEvent) return undefined;
    const event = text.startsWith("data:") && text.includes('"usage"') && parseExact(text.slice(5));
    if (!event) return line;
    if (event.usage === null) {
      delete event.usage;
      const ending = text.slice(text.trimEnd().length);
      return new TextEncoder().encode(`data: ${stringify(event)}${ending}`);
    }
    dropped = Boolean(event.usage) && Array.isArray(event.choices) && event.choices.length === 0;
    return dropped ? undefined : line;
  }

  return new TransformStream({
    transform(chunk, controller) {
      const output: Uint8Array[] = [];
      let rest = concat([partial, chunk]);
      for (let end = lineEnd(rest); end >= 0; end = lineEnd(rest)) {
        const line = rest.subarray(0, end + 1);
        let edited: Uint8Array | undefined = line;
        if (afterReturn && line[0] === LINE_FEED) {
          if (afterReturn === "dropped") edited = undefined;
        } else if (!overlong) {
          edited = edit(line);
        }
        if (edited) output.push(edited);
        afterReturn = line[end] !== RETURN ? undefined : edited ? "kept" : "dropped";
        overlong = false;
        rest = rest.subarray(end + 1);
      }
      overlong ||= rest.length > LONGEST_EXAMINED;
      if (overlong) output.push(rest);
      if (rest.length > 0) afterReturn = undefined;
      partial = overlong ? new Uint8Array(0) : rest;
      if (output.length > 0) controller.enqueue(concat(output));
    },
    flush(controller) {
      const last = partial.length > 0 && edit(partial);
      if (last) controller.enqueue(last);
    },
  });
}
