import assert from "node:assert/strict";
import { test } from "node:test";
import { hideUsage } from "../../agent-wasm/dist/usage-chunk.js";
import { USAGE } from "../support/calls.js";

test("the usage chunk is hidden wherever the stream is cut, and nothing else is", async () => {
  const text = { choices: [{ delta: { content: 'é "usage":null' } }] };
  const long = { choices: [{ delta: { content: "é".repeat(100_000) } }] };
  const finishing = { choices: [{ finish_reason: "stop" }], usage: USAGE };
  const filter = { choices: [], prompt_filter_results: [] };
  let seed = 1;
  for (let round = 0; round < 100; round++) {
    const end = round % 2 ? "\r\n\r\n" : "\n\n";
    const stream = (...events) =>
      `: "usage"${end}${events.map((e) => `data: ${JSON.stringify(e)}${end}`).join("")}data: [DONE]`;
    const rest = [finishing, ...(round < 4 ? [long] : [])];
    const bytes = Buffer.from(
      stream(filter, { ...text, usage: null }, ...rest, { choices: [], usage: USAGE }),
    );
    const chunks = [];
    for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
      seed = (seed * 48_271) % 2_147_483_647;
      chunks.push(bytes.subarray(at, at + 1 + (seed % (round < 4 ? 9000 : 40))));
    }
    const shown = await new Response(ReadableStream.from(chunks).pipeThrough(hideUsage())).text();
    assert.equal(shown, stream(filter, text, ...rest));
  }
});
