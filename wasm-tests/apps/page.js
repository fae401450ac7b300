// The built chat page, served by `ari-server demo` as `make demo` does, and a Chromium to open it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { after } from "node:test";
import { built, root, start } from "../../rigs/process.js";
import { launchBrowser } from "../support/browser.js";

const site = join(root, "web-demo/dist");
assert.ok(existsSync(site), "the chat page is not built: run `make page`");
const serve = ["demo", "--serve", "--port", "0", "--web", site];
export const demo = await start(built("ari-server"), serve, { env: { OPENAI_API_KEY: "" } });
export const home = new URL(JSON.parse(demo.match[0]).url.replace(/^ws/, "http")).origin;
const browser = await launchBrowser();
after(() => browser.close().finally(() => demo.stop("SIGTERM")));

/** A page whose test fails on an uncaught error, a broken policy, or a request to another origin. */
export async function newPage(t, options) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const faults = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Content Security/i.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => request.url().includes(home) || faults.push(request.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  return page;
}

export const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
export const lastTurn = (page) => page.locator("#transcript > li").last();
export const proven = (page) =>
  lastTurn(page)
    .getByText(/\$0\.\d+ for .*, proven/)
    .waitFor();

export async function say(page, text) {
  await page.getByRole("dialog").waitFor({ state: "hidden" });
  await page.getByRole("textbox", { name: "Message", exact: true }).fill(text);
  await press(page, "Send");
}
