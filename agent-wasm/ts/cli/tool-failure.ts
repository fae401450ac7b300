import type { CatalogTool } from "../api/types.js";
import { parseObject } from "../models/formats/member.js";

/** Whether a reply with a successful status reports a failure, by its template's word. */
export function reportsFailure({ failure }: CatalogTool, body: string): boolean {
  if (!failure) return false;
  const reply = parseObject(body);
  return Object.entries(failure).some(([name, value]) => reply?.[name] === value);
}
