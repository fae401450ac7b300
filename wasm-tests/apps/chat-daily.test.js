// The chat page in daily use: what it keeps, how it shows replies, and what it says in an outage.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { delta, event, events, STREAM_END } from "../support/calls.js";
import { home, lastTurn, newPage, press, proven, say } from "./page.js";

const stack = await startStack();
after(stack.stop);
const { url, key, extraRoots } = stack.options;

/** Has the provider stream these pieces of text, for $0.000021. `more` is the rest of its script. */
const answerWith = (texts, more) =>
  stack.provider.script(events([...texts.map(delta), STREAM_END], more));

async function visit(t, json) {
  const page = await newPage(t, { permissions: ["clipboard-read", "clipboard-write"] });
  await page.context().route("**/demo.json", (route) => route.fulfill({ json }));
  page.on("dialog", (dialog) => dialog.accept());
  await page.goto(home);
  return page;
}

const answer = (page) => lastTurn(page).locator(".answer");
const titles = (page) => page.locator("#chat-list a > span").allTextContents();
const lastSent = async () => JSON.parse((await stack.provider.calls()).at(-1).body).messages;
const costIs = (page, text) => page.locator("#cost").getByText(text, { exact: true }).waitFor();

/** All that the page has stored, as text. */
const stored = async (page) =>
  JSON.stringify([
    await page.context().storageState({ indexedDB: true }),
    await page.evaluate(() => ({ ...sessionStorage })),
  ]);

test("chats and the address are kept on the device, until they are forgotten", async (t) => {
  const page = await visit(t, { extraRoots });
  await page.getByLabel("Address").fill(url);
  await page.getByLabel("Key").fill(key);
  await page.keyboard.press("Enter");
  await answerWith(["First answer"]);
  await say(page, "<b>First</b> question");
  await proven(page);

  await t.test("a reload keeps all but the key, and the chat goes on", async () => {
    await page.reload();
    await page.getByRole("dialog").waitFor();
    assert.equal(await page.getByLabel("Address").inputValue(), url);
    assert.ok(!(await stored(page)).includes(key));
    await press(page, "Not now");
    assert.equal(await answer(page).textContent(), "First answer");
    await proven(page);
    assert.deepEqual(await titles(page), ["<b>First</b> question"]);

    await press(page, "Sign in");
    await page.keyboard.type(key);
    await page.getByLabel("Stay signed in").check();
    await press(page, "Connect");
    await answerWith(["Second answer"]);
    await say(page, "Second question");
    await costIs(page, "$0.000042");
    const said = (await lastSent()).map(({ content }) => content);
    assert.deepEqual(said, ["<b>First</b> question", "First answer", "Second question"]);
  });

  await t.test("a retry replaces the answer, and both are paid for", async () => {
    const before = await lastSent();
    await answerWith(["Better answer"]);
    await press(page, "Retry");
    await costIs(page, "$0.000063");
    assert.deepEqual(await lastSent(), before);
    await answerWith(["Third answer"]);
    await say(page, "Third question");
    await costIs(page, "$0.000084");
    const said = (await lastSent()).slice(2).map(({ content }) => content);
    assert.deepEqual(said, ["Second question", "Better answer", "Third question"]);
  });

  await t.test("a reload during a reply keeps its start, and gets its receipt", async () => {
    await press(page, "New chat");
    await answerWith(["Begun", " and", " so", " on"], { paceMs: 700 });
    await say(page, "Another chat");
    await eventually(async () => (await stored(page)).includes("Begun"));
    await page.reload();
    await page.getByText(/^This reply was interrupted/).waitFor();
    assert.match(await answer(page).textContent(), /^Begun/);
    await costIs(page, "$0.000021");
    assert.equal((await lastSent()).length, 1);
  });

  await t.test("the list works by keyboard, and another tab follows it", async () => {
    const other = await page.context().newPage();
    await other.route("**/*.wasm", () => {});
    await other.goto(page.url());
    await other.getByText(/^Begun/).waitFor();
    await page.bringToFront();

    assert.deepEqual(await titles(page), ["Another chat", "<b>First</b> question"]);
    await page.getByRole("link", { name: /Another chat/ }).focus();
    for (const name of ["Tab", "Enter", "Shift+Tab", "Enter"]) await page.keyboard.press(name);
    await page.getByText("Third answer").waitFor();
    assert.equal(await page.evaluate(() => document.activeElement.id), "prompt");
    assert.deepEqual(await titles(page), ["<b>First</b> question"]);
    await other.getByText(/^Begun/).waitFor({ state: "detached" });
    assert.doesNotMatch(await stored(page), /Another chat|Begun/);
    await other.close();
  });

  await t.test("forgetting everything leaves nothing", async () => {
    await press(page, "Forget everything");
    await page.getByRole("dialog").waitFor();
    assert.equal(await page.getByLabel("Address").inputValue(), "");
    const left = await stored(page);
    for (const trace of ["question", "answer", key, url]) assert.ok(!left.includes(trace), trace);
  });
});

test("replies, and an outage", async (t) => {
  const page = await visit(t, stack.options);
  const connected = page.getByText(/Private connection to openai/);
  await connected.waitFor();
  async function show(...texts) {
    await press(page, "New chat");
    await answerWith(texts);
    await say(page, "Show me");
    await proven(page);
  }
  const all = (selector) => answer(page).locator(selector).allTextContents();
  const clipboard = () => page.evaluate(() => navigator.clipboard.readText());

  await t.test("formulas, entities and code are rendered, with no further request", async () => {
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    const code = 'if a < b:\n    print("&amp; $x$")';
    const source = String.raw`Tom &amp; Jerry &#38;lt; $5 or $10, $HOME/$USER \[1\]

Both $a_1 * b_2$ and \(\vec{v}\), so:
\[
E
=
mc^2
\]

- [x] $$\frac{1}{2}$$

~~~python
${code}
~~~`;
    await show(...source.match(/.{1,7}/gs));
    assert.equal((await all("p"))[0], "Tom & Jerry &lt; $5 or $10, $HOME/$USER [1]");
    const formulas = (await all("annotation")).map((tex) => tex.replace(/\s/g, ""));
    assert.deepEqual(formulas, ["a_1*b_2", "\\vec{v}", "E=mc^2", "\\frac{1}{2}"]);
    assert.deepEqual(await all(".hljs-keyword"), ["if"]);
    await press(page, "Copy code");
    assert.equal(await clipboard(), code);
    await press(page, "Copy");
    assert.equal(await clipboard(), source);
    // Chromium fetches the icon whenever the address changes.
    assert.deepEqual(
      requests.filter((request) => !request.endsWith("/icon.svg")),
      [],
    );
  });

  await t.test("HTML and script stay text, wherever they stand", async () => {
    const attack = "<img src=x onerror=alert(1)><script>alert(1)</script>";
    const places = [
      attack,
      `# ${attack}`,
      `| ${attack} |\n|-|`,
      `[${attack}](http://ari.test)`,
      `~~~html\n${attack}\n~~~`,
      `$\\unknown ${attack}$`,
      attack.replaceAll("<", "&lt;"),
    ];
    const others = [
      String.raw`$\href{javascript:alert(1)}{a}$ $\includegraphics{${home}/x}$ $\htmlId{prompt}{b}$`,
      String.raw`$\def\a{\a\a}\a$ [c](&#106;avascript:alert(1)) ![d](data:image/png,x)`,
    ];
    await show([...places, ...others].join("\n\n"));
    assert.equal((await answer(page).textContent()).split(attack).length - 1, places.length);
    assert.deepEqual(await all("img, script, [id], [onerror], [href]:not([href^=http])"), []);
  });

  await t.test("a stream of 1,000 events arrives whole, and redraws only its end", async () => {
    await page.evaluate(() => {
      globalThis.redrawn = 0;
      new MutationObserver((changes) => {
        const inAnswer = changes.filter(({ target }) => target.className === "answer");
        const removed = inAnswer.flatMap(({ removedNodes }) => [...removedNodes]);
        globalThis.redrawn += removed.filter((node) => node.textContent.endsWith(".")).length;
      }).observe(document.querySelector("#transcript"), { childList: true, subtree: true });
    });
    const texts = Array.from({ length: 1000 }, (_, n) => (n % 10 < 9 ? `**${n}** ` : `${n}.\n\n`));
    await press(page, "New chat");
    await answerWith(texts, { paceMs: 1 });
    await say(page, "Count");
    await proven(page);
    assert.deepEqual((await all("p")).join(" ").match(/\d+/g).map(Number), [...texts.keys()]);
    assert.equal(await page.evaluate(() => globalThis.redrawn), 0, "finished paragraphs");
    const below = (box) => box.scrollHeight - box.scrollTop - box.clientHeight;
    await eventually(async () => (await page.locator("#scroller").evaluate(below)) < 2);
  });

  await t.test("a forfeit is called one, and its bounds do not pass for usage", async () => {
    await press(page, "New chat");
    await stack.provider.script(events([delta("So far"), event({ error: { message: "Busy" } })]));
    await say(page, "Go on");
    await lastTurn(page).getByText("Busy.").waitFor();
    await lastTurn(page).locator("summary").click();
    const { charge, forfeit, usage } = (await stack.ari.usage()).at(-1);
    const shown = await lastTurn(page).locator(".receipt").textContent();
    assert.ok(shown.startsWith(`$${charge} forfeited: the provider reported an error`), shown);
    const bounds = `${usage.output.toLocaleString("en")} output, for ${forfeit.elapsed_ms / 1000} s`;
    assert.match(shown, new RegExp(`usage is unknown.*the most that .* ${bounds}`));
    await costIs(page, `$${charge}`);
    await press(lastTurn(page), "What the ARI saw");
    await page.getByText("no usage, since none was proven").waitFor();
    await page.keyboard.press("Escape");

    await answerWith(["So far"], { keep: 1, ending: "reset" });
    await press(page, "Try again");
    await lastTurn(page).getByText("forfeited: the provider broke the call off").waitFor();
    assert.match(await lastTurn(page).textContent(), /That came from the provider/);
  });

  await t.test("a new model appears, and a higher price waits for a reload", async () => {
    const added = 'prices.gpt-new = { input = "1", output = "2" }';
    await stack.ari.restart((text) => text.replace('"0.60" }', `"1.20" }\n${added}`));
    await page.getByRole("option", { name: "gpt-new" }).waitFor({ state: "attached" });
    await say(page, "Hello");
    await page.getByText(/have risen since they were quoted\.If .* reload the page/).waitFor();
    await page.reload();
    await answerWith(["Hello"]);
    await press(page, "Try again");
    await lastTurn(page).getByText("$0.000027").waitFor();
  });

  await t.test("once the ARI is killed, the page says so, and recovers with it", async () => {
    await press(page, "New chat");
    await answerWith(["Cut", " short"], { keep: 1, ending: "stall" });
    await say(page, "Go on");
    await answer(page).getByText("Cut").waitFor();
    await stack.ari.stop();
    await page.getByText(/The ARI is out of reach/).waitFor();
    await lastTurn(page)
      .getByText(/^Not proven/)
      .waitFor();
    assert.doesNotMatch(await page.locator("main").textContent(), /Private connection|Proving/);
    await costIs(page, "$0.00 + 1 unsettled");

    await stack.ari.restart();
    await connected.waitFor();
    await press(page, "Try again");
    await proven(page);

    // An idle page finds out too.
    await stack.ari.stop();
    await page.getByText(/The ARI is out of reach/).waitFor();
    assert.equal(await connected.count(), 0);
  });
});
