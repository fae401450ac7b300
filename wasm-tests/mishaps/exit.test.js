// Scripts that end without a thought for their bill.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { eventually, root, run } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import { assertAllClosed, dearBody, dearCost, MESSAGES_URL, nanos, withSonnet } from "./support.js";

const stack = await startStack({ revise: withSonnet });
after(stack.stop);
beforeEach(stack.provider.reset);

/** Runs a script that makes one call and then does `ending`. Asserts that it pays its usage. */
async function assertPaysUsage({ lane, stream }, ending) {
  const before = (await stack.ari.usage()).length;
  const script = `
    import { connect } from "trusted-ari";
    const agent = await connect(${JSON.stringify({ ...stack.options, lane })});
    const body = ${JSON.stringify(JSON.stringify(dearBody({ stream })))};
    const response = await agent.fetch("${MESSAGES_URL}", { method: "POST", body });
    ${ending}`;
  const options = { cwd: `${root}/wasm-tests`, timeout: 120_000 };
  await run(process.execPath, ["--input-type=module", "--eval", script], options);
  const receipt = await eventually(async () => (await stack.ari.usage())[before]);
  const [call] = await stack.provider.calls();
  assert.deepEqual([receipt.proof, nanos(receipt.charge)], ["online", dearCost(call)]);
  await assertAllClosed(stack.ari);
}

for (const lane of ["handover", "joint"]) {
  test(`on the ${lane} lane, a script that exits right after its reply pays its usage`, () =>
    assertPaysUsage({ lane, stream: false }, "await response.json(); process.exit();"));
}

test("so does one that exits at a stream's last event", () =>
  assertPaysUsage(
    { stream: true },
    `for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      if (text.includes("message_stop")) process.exit();
    }`,
  ));

test("a script that never closes its agent, nor reads its reply, ends by itself", () =>
  assertPaysUsage({ stream: true }, "await agent.balance();"));
