// The dashboard in Chromium, on a real ARI.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";
import { adminConfig, adminOf, TOKEN } from "../../rigs/admin.js";
import { root, start } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { launchBrowser } from "../support/browser.js";
import { makeCalls } from "./traffic.js";

const HOSTILE = '=1+1<img src=x onerror="alert(1)"></td>&amp;';

const [stack, browser] = await Promise.all([
  startStack({ config: adminConfig() }),
  launchBrowser(),
]);
after(() => Promise.all([stack.stop(), browser.close()]));
const admin = adminOf(stack.ari);

/** A page whose test fails on an uncaught error, a broken policy, or a request to another origin. */
async function open(t, fragment = `#token=${TOKEN}`, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => {
    if (!request.url().includes(new URL(admin.url).origin)) faults.push(request.url());
  });
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(admin.url + fragment);
  return page;
}

const press = (where, name) => where.getByRole("button", { name, exact: true }).click();
const row = (page, list, hasText) => page.locator(`#${list} tbody tr`, { hasText });
const cells = async (row) => {
  await row.waitFor();
  return row.locator("td").allTextContents();
};

/** Fills the open dialog's fields by their labels, and confirms it. */
async function submit(page, fields, verb) {
  const dialog = page.getByRole("dialog");
  for (const [label, text] of Object.entries(fields)) {
    await dialog.getByLabel(label, { exact: true }).fill(text);
  }
  await press(dialog, verb);
}

test("it shows nothing without the token, and keeps that out of its address", async (t) => {
  const page = await open(t, "");
  await page.getByText("There are no prompts or replies to show").waitFor();
  await page.getByLabel("Admin token").fill(stack.options.key);
  await press(page, "Sign in");
  await page.getByText("That is not the admin token.").waitFor();
  assert.equal(await page.locator("section:visible").count(), 0);

  await page.goto(`${admin.url}#token=${TOKEN}`);
  await page.locator("#series").getByText("No call has closed in this range.").waitFor();
  assert.equal(page.url(), admin.url);
  assert.deepEqual(await page.context().cookies(), []);
  await press(page, "Sign out");
  await page.getByLabel("Admin token").fill(TOKEN);
  await press(page, "Sign in");
  await page.locator("#figures dt").first().waitFor();
});

test("the overview shows real calls by provider, model and key, and a name stays text", async (t) => {
  const { id, key } = await admin.post("keys", { name: HOSTILE, credit: "5" });
  await makeCalls(stack, t, key);
  const [{ charge }] = (await admin.get(`usage?by=key&key=${id}`)).data;
  const page = await open(t);
  const figure = (title) => page.locator("#figures > div", { hasText: new RegExp(`^${title}`) });
  assert.equal(await figure("Revenue").locator("span").getAttribute("title"), `$${charge}`);
  assert.match(await figure("Open holds").textContent(), /1 calls? now/);
  const [, errors, share, median] = await cells(row(page, "providers", "openai"));
  assert.deepEqual([errors, share], ["1", "33.3%"]);
  assert.match(median, /^[\d.]+ m?s$/);
  assert.equal((await cells(row(page, "risks", "=1+1")))[0], HOSTILE);

  await page.getByLabel("Range").selectOption("24h");
  for (const [by, name] of [
    ["model", "openai/gpt-4o-mini"],
    ["key", HOSTILE],
  ]) {
    await page.locator("[name=by]").selectOption(by);
    assert.equal((await cells(row(page, "series", name)))[3], "3");
  }
  const widths = await page
    .locator("img")
    .evaluateAll((images) =>
      Promise.all(images.map((image) => image.decode().then(() => image.naturalWidth))),
    );
  assert.deepEqual(widths, [560, 560, 560, 560]);

  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export CSV")]);
  const csv = readFileSync(await download.path(), "utf8");
  assert.equal(csv.split(`,"'${HOSTILE.replaceAll('"', '""')}",`).length, 4);

  await page.getByRole("link", { name: "Calls" }).click();
  await press(row(page, "calls-list", HOSTILE), "Refund");
  await submit(page, {}, "Refund");
  await page.getByText("No such calls.").waitFor();
  await page.getByRole("link", { name: "Changes" }).click();
  assert.equal((await cells(row(page, "changes-list", "calls.refund")))[3], HOSTILE);
  assert.equal(await page.locator("img").count(), 4);
});

test("its forms create, credit, restrict and revoke a key", async (t) => {
  const page = await open(t);
  await page.getByRole("link", { name: "Keys" }).click();
  await press(page, "New key");
  await submit(page, { Name: "bob", "Credit in dollars": "5,00", Models: "gpt-4o*, o3" }, "Create");
  await page.getByRole("alert").getByText("is not an amount").waitFor();
  await submit(page, { "Credit in dollars": "5.00" }, "Create");
  const key = await page.locator("dialog output").textContent();
  await press(page, "Done");
  assert.equal(await (await stack.connect(t, { key })).balance(), "5");

  // The first answer is lost, so the form is sent twice.
  const bob = row(page, "keys-list", "bob");
  await page.route("**/credit", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await press(bob, "Credit");
  await submit(page, { "Amount in dollars": "2.50" }, "Add credit");
  await page.getByText("The ARI does not answer.").waitFor();
  await submit(page, {}, "Add credit");
  await bob.getByText("$7.50").waitFor();

  await press(bob, "Restrict");
  await submit(page, { Models: "", "Budget in dollars": "3", "Calls a minute": "60" }, "Save");
  await bob.getByText("$3 a month; 60 calls a minute", { exact: true }).waitFor();
  await press(bob, "Revoke");
  await submit(page, {}, "Revoke");
  await bob.getByText("revoked").waitFor();
  await assert.rejects(stack.connect(t, { key }), { code: "unauthorized" });
  assert.ok(!(await page.content()).includes(key));
});

test("keys are paged and searched, and the page fits a phone", async (t) => {
  for (let i = 0; i < 30; i++) await admin.post("keys", { name: `customer ${i}.` });
  const page = await open(t, undefined, { viewport: { width: 360, height: 740 } });
  const overflow = () => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
  await page.locator("img").first().waitFor();
  assert.equal(await overflow(), 0);
  await page.getByRole("link", { name: "Keys" }).click();
  await press(page, "Older");
  await row(page, "keys-list", "customer 0.").waitFor();
  await page.getByLabel("Search").fill("customer 29");
  await row(page, "keys-list", "customer 29.").waitFor();
  assert.equal(await page.locator("#keys-list tbody tr").count(), 1);
  assert.equal(await overflow(), 0);
});

test("the address that `make demo` prints opens its dashboard", async (t) => {
  const demo = await start(process.execPath, [join(root, "scripts/demo.js")], {
    ready: /^Dashboard +(\S+)/,
    env: { CI: "false", OPENAI_API_KEY: undefined, PORT: "0" },
  });
  const page = await browser.newPage();
  t.after(() => page.close().then(() => demo.stop("SIGTERM")));
  await page.goto(demo.match[1]);
  assert.equal((await cells(row(page, "series", "openai")))[3], "1");
});

test("a page of another origin can do nothing, even with the token", async (t) => {
  const other = createServer((_, response) => response.end("<!doctype html>"));
  await once(other.listen(0, "127.0.0.1"), "listening");
  const page = await browser.newPage();
  t.after(() => page.close().then(() => other.close()));
  await page.goto(`${admin.url}#token=${TOKEN}`);
  await page.goto(`http://127.0.0.1:${other.address().port}/`);
  const before = await admin.get("changes?order=newest&limit=1");

  const outcome = await page.evaluate(
    async ([url, token]) => {
      const create = { method: "POST", body: '{"name":"theirs"}', credentials: "include" };
      const headers = { authorization: `Bearer ${token}` };
      await fetch(`${url}v1/keys`, { ...create, headers, mode: "no-cors" }).catch(() => {});
      const frame = Object.assign(document.createElement("iframe"), { src: url });
      await new Promise((loaded) =>
        document.body.appendChild(frame).addEventListener("load", loaded),
      );
      return fetch(`${url}v1/keys`, { ...create, headers }).then(
        () => "answered",
        () => "blocked",
      );
    },
    [admin.url, TOKEN],
  );
  assert.equal(outcome, "blocked");
  assert.equal(await page.frames()[1].getByText("TrustedARI").count(), 0);
  assert.deepEqual(await admin.get("changes?order=newest&limit=1"), before);
});
