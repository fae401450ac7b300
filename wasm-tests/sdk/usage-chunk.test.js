import assert from "node:assert/strict";
import { test } from "node:test";
import { hideUsage } from "../../agent-wasm/dist/calls/usage-chunk.js";
import { readEvents } from "../../agent-wasm/dist/models/http/events.js";
import { USAGE } from "../support/calls.js";

test("the usage chunk is hidden wherever the stream is cut, and nothing else is", async () => {
  const text = { choices: [{ delta: { content: 'é "usage":null' } }] };
  const long = { choices: [{ delta: { content: "é".repeat(100_000) } }] };
  const finishing = { choices: [{ finish_reason: "stop" }], usage: USAGE };
  const filter = { choices: [], prompt_filter_results: [] };
  let seed = 1;
  for (let round = 0; round < 100; round++) {
    const end = ["\n", "\r\n", "\r"][round % 3].repeat(2);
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

test("events are read alike with any line end, wherever the stream is cut", async () => {
  for (const end of ["\n", "\r\n", "\r"]) {
    const bytes = Buffer.from("data:a\ndata:é\n\n: comment\n\ndata:b\n\n".replaceAll("\n", end));
    for (let at = 0; at <= bytes.length; at++) {
      const chunks = [bytes.subarray(0, at), Buffer.alloc(0), bytes.subarray(at)];
      const read = [];
      for await (const data of readEvents(ReadableStream.from(chunks).getReader())) read.push(data);
      assert.deepEqual(read, ["a\né\n", "b\n"]);
    }
  }
});
