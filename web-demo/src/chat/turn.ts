// What the page keeps of a call. A chat is no more than the turns that name it.

import type { CallReport, CatalogTool } from "trusted-ari";
import { dollars, sum } from "../format.js";
import type { Problem } from "../problems.js";
import type { Message } from "./calls.js";

/** A call's report as plain data. Of a call that a reload cut off, only the receipt is known. */
export type Report = Partial<Omit<CallReport, "error">> & {
  error?: { message: string; sent: boolean };
};

/** A message to a model or a call of a tool, and what came of it. */
export interface Turn {
  id: string;
  chat: string;
  /** When it began, in milliseconds since 1970. */
  at: number;
  /** The model or the tool. */
  speaker: string;
  asked: string;
  tool?: Pick<CatalogTool, "layout"> & { fields: Record<string, unknown> };
  reply: string;
  /** Absent while the reply is arriving, and for good if the page closed meanwhile. */
  ending?: { note?: string; problem?: Problem };
  /** Whether a later attempt has taken its place. */
  replaced?: boolean;
  /** Where its ticket was stored, if it may have been sent. */
  ticket?: string;
  report?: Report;
}

/** What a model is told of a chat: no tool's call, no failure, and only the latest attempts. */
export function messages(turns: Turn[]): Message[] {
  return turns
    .filter(({ tool, replaced, ending }) => !tool && !replaced && !ending?.problem)
    .flatMap(({ asked, reply }): Message[] => [
      { role: "user", content: asked },
      ...(reply ? [{ role: "assistant" as const, content: reply }] : []),
    ]);
}

/** Whether a turn may cost something that no receipt states yet. */
export function unsettled({ ticket, report }: Turn): boolean {
  return ticket !== undefined && !report?.receipt && report?.error?.sent !== false;
}

/** The sum of the turns' receipts, and how many more are due. */
export function cost(turns: Turn[]): string {
  const total = dollars(sum(turns.flatMap(({ report }) => report?.receipt?.charge ?? [])));
  const open = turns.filter(unsettled).length;
  return open > 0 ? `${total} + ${open} unsettled` : total;
}

/** A name for a turn or a chat. `crypto.randomUUID` is missing on pages without HTTPS. */
export function randomId(): string {
  return crypto.getRandomValues(new BigUint64Array(1)).join("");
}
