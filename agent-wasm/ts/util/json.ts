// JSON that keeps every digit. `JSON.parse` rounds a long id, and Node 20 has no `JSON.rawJSON`.

import { randomId } from "./random-id.js";

/** A JSON object whose members are not yet checked. */
export type JsonObject = Record<string, unknown>;

/** A number that JavaScript would write back differently. */
export class Digits {
  constructor(readonly text: string) {}
}

/** Far deeper than templates allow, and far less deep than the stack. */
const DEEPEST = 256;

/** Marks the strings that stand for numbers while the native functions run. No input can know it. */
let marker: string | undefined;

function mark(): string {
  marker ??= randomId("");
  return marker;
}

/** Whether `value` is a JSON object. */
export function isObject(value: unknown): value is JsonObject {
  const plain = !Array.isArray(value) && !(value instanceof Digits);
  return typeof value === "object" && value !== null && plain;
}

/** Parses a JSON object, with {@link Digits} where needed. Returns nothing for any other text. */
export function parseExact(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    if (!isObject(value)) return undefined;
    const quoted = quoteNumbers(text);
    return quoted === text ? value : JSON.parse(quoted, revive);
  } catch {
    return undefined;
  }
}

/** Writes JSON, with each of its {@link Digits} as it was read. */
export function stringify(value: unknown): string {
  let marked = false;
  const text = JSON.stringify(value, (_, member) => {
    if (!(member instanceof Digits)) return member;
    marked = true;
    return mark() + member.text;
  });
  return marked ? text.replace(new RegExp(`"${mark()}([^"]+)"`, "g"), "$1") : text;
}

function revive(_: string, value: unknown): unknown {
  const marked = typeof value === "string" && value.startsWith(mark());
  return marked ? new Digits(value.slice(mark().length)) : value;
}

/** Turns the numbers of valid JSON that would not survive parsing into marked strings. */
function quoteNumbers(json: string): string {
  const token = /["[\]{}]|-?\d[\d.eE+-]*/g;
  let quoted = "";
  let copied = 0;
  let depth = 0;
  for (let match = token.exec(json); match; match = token.exec(json)) {
    const [found] = match;
    if (found === '"') token.lastIndex = stringEnd(json, match.index);
    else if (found === "[" || found === "{") depth++;
    else if (found === "]" || found === "}") depth--;
    else if (String(Number(found)) !== found) {
      quoted += `${json.slice(copied, match.index)}"${mark()}${found}"`;
      copied = token.lastIndex;
    }
    if (depth > DEEPEST) throw new RangeError("nested too deeply");
  }
  return quoted + json.slice(copied);
}

/** The index after the string that opens at `start`. A pattern would overflow on a long one. */
function stringEnd(json: string, start: number): number {
  for (let quote = json.indexOf('"', start + 1); ; quote = json.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (json[quote - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
}
