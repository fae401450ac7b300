// What the commands share in talking to a person.

import { createReadStream } from "node:fs";
import { createRequire } from "node:module";
import type { Receipt } from "../api/types.js";

/** One subcommand. `run` resolves to the exit status. */
export interface Command {
  help: string;
  run(args: string[]): Promise<number>;
}

/** The command line or the environment is at fault. */
export class UsageError extends Error {}

/** What connecting anew means for a command, after `tampered`. */
export const UNTIL_RESTART = "trusted-ari refuses every call until it is restarted.";

const LARGEST_FILE = 256 * 1024 * 1024;

/** Defuses text from an ARI or a file, which could otherwise rewrite the terminal's lines. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, "\ufffd");
}

/** Writes a line to standard error, since standard output is for results. */
export function say(line: string): void {
  console.error(printable(line));
}

/** An environment variable that must be set. */
export function variable(name: string, meaning: string): string {
  const value = process.env[name]?.trim();
  if (!value) throw new UsageError(`set ${name} to ${meaning}`);
  return value;
}

/** The package's version. */
export function version(): string {
  return createRequire(import.meta.url)("trusted-ari/package.json").version;
}

/** Reads a file, or standard input for `-`. Windows shells save UTF-16 or add a byte-order mark. */
export async function readTextFile(path: string): Promise<string> {
  const bytes = await readBytes(path).catch((error: NodeJS.ErrnoException) => {
    throw new Error(
      `cannot read ${path}: ${error.code === "ENOENT" ? "no such file" : error.message}`,
    );
  });
  const mark = bytes.toString("hex", 0, 2);
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[mark] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`cannot read ${path}: it is neither UTF-8 nor UTF-16 text`);
  }
}

async function readBytes(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > LARGEST_FILE) throw new Error("it is larger than 256 MiB");
  }
  return Buffer.concat(chunks);
}

/** A receipt's counts, such as `12 input, 40 output`. */
export function usageInWords({ usage }: Receipt): string {
  const counted = Object.entries(usage).filter(([, count]) => count);
  return counted.map(([name, count]) => `${count} ${name}`).join(", ") || "no usage";
}

/** Resolves at the first SIGINT or SIGTERM. A second one ends the process, as it usually would. */
export function interrupted(): Promise<void> {
  return new Promise((resolve) => {
    const stop = () => {
      process.off("SIGINT", stop).off("SIGTERM", stop);
      say("Settling open calls. Interrupt again to leave at once, which forfeits their holds.");
      resolve();
    };
    process.on("SIGINT", stop).on("SIGTERM", stop);
  });
}
