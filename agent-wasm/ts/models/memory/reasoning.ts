// A model that thought before a tool call wants that reasoning back with the result. Many clients
// return only the members that they know, so the agent remembers it by the call.

import { parseExact, stringify } from "../../util/json.js";
import { addTurn, type Part, type Turn } from "../formats/conversation.js";
import type { Store } from "./memory.js";

/** Remembers the reasoning among a reply's `parts`, and where it stood. */
export function rememberReasoning(parts: Part[], source: string, store: Store): void {
  const name = entryName(parts, source);
  if (!name || !parts.some((part) => isUsable(part, source))) return;
  const outline = parts.map((part) =>
    part.kind === "reasoning" ? { ...part, text: "" } : { kind: part.kind },
  );
  store.set(name, outline.map(stringify));
}

/** `turns` with all the reasoning that `source` can use, and with no other. */
export function restoreReasoning(turns: Turn[], source: string, store: Store): Turn[] {
  const restored: Turn[] = [];
  for (const { role, parts } of turns) {
    const name = entryName(parts, source);
    const outline = name && (store.get(name)?.map(parseExact) as Part[] | undefined);
    const all = outline ? interleave(outline, parts) : parts;
    const kept = all.filter((part) => part.kind !== "reasoning" || isUsable(part, source));
    if (kept.some(({ kind }) => kind !== "reasoning")) addTurn(restored, role, kept);
  }
  return restored;
}

function isUsable(part: Part, source: string): boolean {
  return part.kind === "reasoning" && part.source === source && part.state !== undefined;
}

/** Names the first call. Some hosts number their calls from 0, so its arguments count too. */
function entryName(parts: Part[], source: string): string | undefined {
  const call = parts.find((part) => part.kind === "call");
  return call && `call ${stringify([source, call.id, call.name, parseExact(call.arguments)])}`;
}

/** Puts the reasoning of `outline` among the other `parts`, whose texts a client may have joined. */
function interleave(outline: Part[], parts: Part[]): Part[] {
  const said = parts.filter(({ kind }) => kind !== "reasoning");
  let next = 0;
  const merged = outline.flatMap((part) => {
    if (part.kind === "reasoning") return [part];
    return said[next]?.kind === part.kind ? said.slice(next, ++next) : [];
  });
  return merged.concat(said.slice(next));
}
