// The files in which a payer has kept its calls' records.

import type { DisputeRecord } from "../../api/payments.js";
import { readTextFile, say } from "../terminal.js";

/** Reads one JSON object from each line. A crash may have cut a line, which must not lose the rest. */
export async function readRecords(path: string): Promise<DisputeRecord[]> {
  const records: DisputeRecord[] = [];
  for (const [index, line] of (await readTextFile(path)).split(/\r\n?|\n/).entries()) {
    if (!line.trim()) continue;
    try {
      records.push(parse(line));
    } catch (error) {
      // A parser's message would quote the key.
      const reason = error instanceof SyntaxError ? "it is not JSON" : (error as Error).message;
      say(`${path}:${index + 1}: passing over this line, since ${reason}`);
    }
  }
  if (records.length === 0) throw new Error(`${path} holds no record of a call`);
  return records;
}

function parse(line: string): DisputeRecord {
  const record = Object(JSON.parse(line));
  const { format, channel, call, fee, statement } = record;
  if (format > 1) throw new Error(`it has format ${format}; upgrade trusted-ari`);
  const isWhole =
    [channel?.id, channel?.contract, call, statement?.signature].every(
      (text) => typeof text === "string",
    ) && /^\d+(\.\d{1,9})?$/.test(fee);
  if (format !== 1 || !isWhole) throw new Error("it is not a call's record");
  return record;
}

export function byChannel(records: DisputeRecord[]) {
  const channels = new Map<string, [DisputeRecord, ...DisputeRecord[]]>();
  for (const record of records) {
    const earlier = channels.get(record.channel.id);
    if (earlier) earlier.push(record);
    else channels.set(record.channel.id, [record]);
  }
  return channels;
}
