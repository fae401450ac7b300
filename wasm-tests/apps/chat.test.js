// The chat page and the plain page in Chromium.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { verifyReceipt } from "trusted-ari";
import { startStack } from "../../rigs/stack.js";
import { assertCutOff, corruptTables, startRelay } from "../support/relay.js";
import { demo, home, lastTurn, newPage, press, proven, say } from "./page.js";

async function downloaded(page, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, name)]);
  return readFileSync(await download.path(), "utf8");
}

test("a conversation, from set-up to receipts", async (t) => {
  const page = await newPage(t, { viewport: { width: 1280, height: 800 } });
  const crossed = new Set();
  page.on("websocket", (socket) => {
    const keep = ({ payload }) => payload.length < 100_000 && crossed.add(payload.toString("hex"));
    socket.on("framesent", keep).on("framereceived", keep);
  });
  await page.goto(home);
  await page.getByText(/Private connection to openai/).waitFor();
  const opening = await page.locator("#balance").textContent();

  await t.test("a message goes by keyboard, and its receipt verifies", async () => {
    await page.keyboard.type("The safe opens with 41-17-93");
    await page.keyboard.press("Enter");
    await proven(page);
    assert.match(await lastTurn(page).locator(".answer").textContent(), /You said: The safe opens/);
    await lastTurn(page).locator("summary").click();
    const { receipt } = await verifyReceipt(await downloaded(page, "Save the signed receipt"));
    const left = Number(opening.slice(1)) - Number(receipt.charge);
    await page.getByText(`$${Number(left.toFixed(9))}`, { exact: true }).waitFor();
  });

  await t.test("the panel shows the bytes that crossed, which lack the prompt", async () => {
    await press(lastTurn(page), "What the ARI saw");
    await page.getByText(/^Not in any of \d+ messages/).waitFor();
    await page.getByRole("searchbox").fill("gpt-4o-mini");
    await page.getByText(/^Found in \d+/).waitFor();
    for (const dump of await page.locator(".bytes pre").allTextContents()) {
      const hex = dump.replace(/^(.{24}).*$/gm, "$1").replace(/\s/g, "");
      assert.ok(hex.length > 200 && [...crossed].some((frame) => frame.startsWith(hex)));
    }
    const saved = await downloaded(page, "Save all the messages");
    assert.ok(!saved.includes(Buffer.from(JSON.parse(demo.match[0]).key).toString("hex")));
    await page.keyboard.press("Escape");
  });

  await t.test("markup from another provider's model stays text", async () => {
    const markup = `<img src=x onerror=alert(1)> **bold** [a](javascript:alert(1)) ![b](${home}/icon.svg)`;
    await page.getByLabel("Model", { exact: true }).selectOption("claude-haiku-4-5");
    await say(page, markup);
    await proven(page);
    const answer = lastTurn(page).locator(".answer");
    assert.match(
      await answer.textContent(),
      /<img src=x onerror=alert\(1\)> bold \[a\]\(javascript/,
    );
    assert.equal(await answer.locator("img, [href^=javascript]").count(), 0);
    assert.equal(await answer.locator("strong").textContent(), "bold");
  });

  await t.test("a stopped reply keeps its start, and still settles", async () => {
    await say(page, "count to 600");
    await lastTurn(page)
      .getByText(/ 1 2 3/)
      .waitFor();
    await press(page, "Stop");
    await lastTurn(page)
      .getByText(/^Stopped/)
      .waitFor();
    await proven(page);
    assert.doesNotMatch(await lastTurn(page).locator(".answer").textContent(), /599/);
    assert.match(await lastTurn(page).locator("summary").textContent(), /6\d\d output/);
  });

  await t.test("the checkout's template is filled by both sides", async () => {
    await press(page, "Tools");
    await page.getByLabel(/^buyer/).fill("Zoë");
    await press(page, "Call");
    await proven(page);
    const marks = (side) => lastTurn(page).locator(`mark.${side}`).allTextContents();
    assert.ok((await marks("yours")).includes("Zoë"));
    assert.ok((await marks("theirs")).includes("coupon"));
    assert.match(await lastTurn(page).locator(".answer").textContent(), /"discounted": ?true/);
  });
});

test("on a phone in the dark, errors say what to do and nothing overflows", async (t) => {
  const stack = await startStack({ config: `allowed_origins = ["${home}"]` });
  t.after(stack.stop);
  const { url, key, extraRoots } = stack.options;
  const phone = { viewport: { width: 320, height: 640 }, isMobile: true, hasTouch: true };
  const page = await newPage(t, { ...phone, colorScheme: "dark" });
  await page.route("**/demo.json", (route) => route.fulfill({ json: { extraRoots } }));
  await page.goto(home);

  await page.getByLabel("Address").fill(url);
  await page.getByLabel("Key").fill("wrong");
  await press(page, "Connect");
  await page.getByText(/Check your key/).waitFor();
  await page.getByLabel("Key").fill(` ${key} `);
  await press(page, "Connect");
  await page.getByRole("dialog").waitFor({ state: "hidden" });

  await stack.provider.script({ status: 429, pieces: ['{"error":{"message":"<b>Slow</b>"}}'] });
  await say(page, `${"w".repeat(150)} $${"x+".repeat(60)}\\frac{${"y".repeat(90)}}{2}$`);
  await page.getByText(/429: <b>Slow<\/b>.*choose another model/).waitFor();
  await press(page, "Try again");
  await lastTurn(page)
    .getByText(/You said: w{150}/)
    .waitFor();
  await proven(page);
  const { messages } = JSON.parse((await stack.provider.calls()).at(-1).body);
  assert.equal(messages.length, 1);

  const overflows = (selector) =>
    page.locator(selector).evaluate((box) => box.scrollWidth > box.clientWidth);
  for (const box of ["main > .bar", "#scroller", "#composer"]) {
    assert.equal(await overflows(box), false, box);
  }
  await press(lastTurn(page), "What the ARI saw");
  assert.equal(await overflows("#inspection"), false);
  await press(page, "Close");
  await press(page, "Chats");
  assert.equal(await overflows("#chats"), false);
  await page.getByRole("link", { name: /^w{60}…/ }).tap();
  await page.getByRole("navigation").waitFor({ state: "hidden" });
  const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.ok(background.match(/\d+/g).every((channel) => channel < 64));
});

test("after a failed check the page sends nothing until the user connects anew", async (t) => {
  const stack = await startStack();
  t.after(stack.stop);
  const relay = await startRelay(t, stack.ari.url);
  const page = await newPage(t);
  const json = { ...stack.options, url: relay.url };
  await page.route("**/demo.json", (route) => route.fulfill({ json }));
  const connected = page.getByText(/Private connection to/);
  async function assertStopped(sockets) {
    await page
      .getByRole("alert")
      .getByText(/this page has disconnected/)
      .waitFor();
    await page.getByRole("textbox", { name: "Message", exact: true }).fill("Once more");
    await page.keyboard.press("Enter");
    assert.equal(await page.locator("#prompt").inputValue(), "Once more");
    assert.equal(await connected.count(), 0);
    const offered = await page.locator("main button:enabled:visible").allTextContents();
    assert.deepEqual(offered, ["Chats", "New chat", "ARI’s view", "Connect anew, in a new chat"]);
    await assertCutOff(relay, sockets);
  }

  // The check fails in a handshake that a message is waiting for.
  await page.goto(home);
  await connected.waitFor();
  relay.edit = corruptTables();
  // Without a change event, the page does not set the provider up ahead of the message.
  await page.evaluate(() => {
    document.querySelector("#model").value = "claude-haiku-4-5";
  });
  await say(page, "Hello");
  await lastTurn(page)
    .getByText(/A security check failed/)
    .waitFor();
  await assertStopped(4);

  // It fails while the page is idle.
  await press(page, "Connect anew, in a new chat");
  await connected.waitFor();
  assert.equal(await lastTurn(page).count(), 0);
  relay.sockets[5].send("text");
  await assertStopped(7);
  assert.deepEqual(await stack.provider.calls(), []);
});

test("the plain page makes a billed call without a bundler", async (t) => {
  const page = await newPage(t);
  await page.goto(`${home}/plain/`);
  await press(page, "Make the call");
  await page.getByText(/^Proven charge|^Failed/).waitFor();
  assert.match(await page.getByRole("status").textContent(), /^Proven charge: \$0\.0*[1-9]/);
  assert.match(await page.locator("#reply").textContent(), /You said: Hello from a plain page/);
});
