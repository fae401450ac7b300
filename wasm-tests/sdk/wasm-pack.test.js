// Runs rust/browser.rs under wasm-pack, with an ARI for it to call.
import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { root, run, scratch } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { chrome, findProgram, QUIET } from "../support/browser.js";

test("wasm-pack test --headless --chrome", async (t) => {
  const stack = await startStack();
  t.after(stack.stop);
  const live = join(root, "wasm-tests/live.json");
  writeFileSync(live, JSON.stringify(stack.options));
  t.after(() => rmSync(live));

  // Chromium will not start as root with its sandbox on.
  const args = [...QUIET, ...(process.getuid?.() === 0 ? ["--no-sandbox"] : [])];
  const webdriver = join(scratch(), "webdriver.json");
  writeFileSync(webdriver, JSON.stringify({ "goog:chromeOptions": { binary: chrome, args } }));

  const output = await run(
    join(root, "scripts/with-wasm"),
    [
      ...["wasm-pack", "test", "--headless", "--chrome", "--mode", "no-install"],
      ...["--chromedriver", findProgram("chromedriver"), "wasm-tests"],
    ],
    {
      cwd: root,
      env: {
        ...process.env,
        WASM_BINDGEN_TEST_WEBDRIVER_JSON: webdriver,
        WASM_BINDGEN_TEST_TIMEOUT: "300",
      },
    },
  );
  assert.match(output, /test result: ok\. 3 passed; 0 failed/);
});
