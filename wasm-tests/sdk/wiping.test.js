// What the core's linear memory still holds once an agent has closed.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import core from "../../agent-wasm/dist/wasm/core.js";
import { startStack } from "../../rigs/stack.js";
import { chat, json, USAGE } from "../support/calls.js";

const stack = await startStack();
after(stack.stop);

const holds = async (text) => Buffer.from((await core()).memory.buffer).includes(text);

for (const lane of ["joint", "handover"]) {
  test(`a call on the ${lane} lane leaves no prompt, reply or key in memory`, async (t) => {
    const prompt = `a prompt for the ${lane} lane that nobody else may read`;
    const reply = `a reply on the ${lane} lane that nobody else may read`;
    await stack.provider.script(json({ choices: [{ message: { content: reply } }], usage: USAGE }));

    const agent = await stack.connect(t, { lane });
    const response = await chat(agent, prompt);
    assert.ok((await response.text()).includes(reply));
    assert.equal((await agent.settled()).length, 1);
    assert.ok(await holds(stack.options.key), "an open agent's key is not where the test looks");

    await agent.close();
    for (const secret of [prompt, reply, stack.options.key]) {
      assert.ok(!(await holds(secret)), `"${secret}" is left`);
    }
  });
}
