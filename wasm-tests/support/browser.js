import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** Chromium's own traffic has no place in a test. */
export const QUIET = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-quic",
  "--disable-sync",
  "--no-first-run",
];

/** The path of the program of one of these names that comes first on PATH. */
export function findProgram(...names) {
  const directories = process.env.PATH.split(delimiter);
  return names.flatMap((name) => directories.map((path) => join(path, name))).find(existsSync);
}

/** The installed Chromium or Chrome. `CHROME` overrides it. */
export const chrome =
  process.env.CHROME ??
  findProgram("chromium", "chromium-browser", "google-chrome") ??
  "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";

/** Starts it headless, under Playwright. */
export const launchBrowser = () => chromium.launch({ executablePath: chrome, args: QUIET });
