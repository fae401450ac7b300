// Properties of translation, over seeded conversations and replies.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CALLERS, PROVIDERS } from "../../agent-wasm/dist/models/formats/index.js";
import { translateReply } from "../../agent-wasm/dist/models/translate/reply.js";
import { ReplyBuilder } from "../../agent-wasm/dist/models/translate/reply-builder.js";
import { parseExact, stringify } from "../../agent-wasm/dist/util/json.js";
import { choices, conversation, jsonObject, text, WRITERS } from "./conversations.js";
import { OPUS } from "./scripted.js";

const APIS = Object.keys(WRITERS);
const PAIRS = APIS.flatMap((from) => APIS.filter((to) => to !== from).map((to) => [from, to]));

/** This host takes cache marks in OpenAI's formats too. */
const TARGET = { provider: "openrouter", model: OPUS, url: "https://openrouter.ai/api/v1/any" };

const read = (api, json) => CALLERS[api].readRequest(parseExact(json));
const translate = (json, from, to) =>
  stringify(PROVIDERS[to].writeRequest(read(from, json), TARGET).body);

/** Without the members that are absent or false, and the schema's name, which Messages lacks. */
function meaning({ json, ...rest }) {
  const all = { ...rest, json: json && { ...json, name: undefined } };
  return JSON.parse(JSON.stringify(all, (_, value) => (value === false ? undefined : value)));
}

test("JSON is written back as it was read", () => {
  const random = choices(1);
  for (let round = 0; round < 500; round++) {
    const json = jsonObject(random, 3);
    assert.equal(stringify(parseExact(json)), json);
  }
  const long = `{"a":"${'\\"'.repeat(2_000_000)}\\\\","b":1.50}`;
  assert.equal(stringify(parseExact(long)), long);
  const deep = `{"a":${"[".repeat(100_000)}${"]".repeat(100_000)}}`;
  for (const json of ["{1.0:2}", '{"a":01}', "[1.0]", "", deep]) {
    assert.equal(parseExact(json), undefined);
  }
});

for (const [from, to] of PAIRS) {
  test(`a conversation in ${from} says the same in ${to}, and again after the way back`, () => {
    const random = choices(2);
    for (let round = 0; round < 150; round++) {
      const given = conversation(random, { imagesInResults: from !== "chat" && to !== "chat" });
      const original = WRITERS[from](given);
      const there = translate(original, from, to);
      assert.deepEqual(meaning(read(to, there)), meaning(read(to, WRITERS[to](given))));
      const back = translate(there, to, from);
      assert.deepEqual(meaning(read(from, back)), meaning(read(from, original)));
      // Checked without the readers, which could lose the same thing on both sides.
      for (const { json } of given.rounds.flatMap(({ calls }) => calls)) {
        assert.ok(there.includes(to === "messages" ? json : JSON.stringify(json)));
      }
      for (const counted of [/cache_control/g, /iVBORw0KGgo=|JVBERi0=|a\.png/g, /Grüße|🌧/g]) {
        const count = (json) => json.match(counted)?.length;
        assert.deepEqual([count(there), count(back)], [count(original), count(original)]);
      }
    }
  });
}

/** The pieces of a reply. */
function replyPieces(random) {
  const { some, pick, below } = random;
  const calls = some(0, 3, (index) => [
    { kind: "call", id: `call_${index}`, name: "look" },
    ...jsonObject(random)
      .split(/(?<=:)/)
      .map((text) => ({ kind: "arguments", text })),
  ]);
  const [cacheRead, cacheWrite, reasoning] = [below(99), below(99), 1 + below(99)];
  const usage = { input: 200 + below(9999), cacheRead, cacheWrite, output: 100, reasoning };
  return [
    ...some(0, 3, () => ({ kind: "text", text: text(random) })),
    ...calls.flat(),
    { kind: "finish", reason: pick("stop", "length", "content_filter") },
    { kind: "usage", usage },
  ];
}

const REQUEST = { stream_options: { include_usage: true } };

/** Translates `body` as it arrives in pieces of `size`. Gives the new body, and what it says. */
async function relay(body, from, to, stream, size) {
  const bytes = Buffer.from(body);
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
  const builder = new ReplyBuilder("model", from);
  const exchange = { provider: PROVIDERS[from], caller: CALLERS[to], request: REQUEST };
  const source = new Response(ReadableStream.from(chunks));
  const translated = await translateReply(source, {
    ...exchange,
    stream,
    builder,
    onEnd() {},
  }).text();
  return [translated, builder.reply];
}

for (const [from, to] of PAIRS) {
  test(`a reply in ${from} says the same in ${to}, plain and streamed`, async () => {
    const random = choices(3);
    for (let round = 0; round < 40; round++) {
      const stream = round % 2 === 0;
      const builder = new ReplyBuilder("model", from);
      const write = CALLERS[from].writeStream(builder.reply, REQUEST);
      const events = [];
      for (const piece of [...replyPieces(random), undefined]) {
        for (const change of piece ? builder.add(piece) : builder.end())
          events.push(...write(change));
      }
      const whole = stringify(CALLERS[from].writeReply(builder.reply, REQUEST));
      const size = 20 + random.below(500);
      const [there] = await relay(stream ? events.join("") : whole, from, to, stream, size);
      const [, back] = await relay(there, to, from, stream, size);
      const said = ({ parts, finish, usage }) => ({ parts, finish, usage });
      assert.deepEqual(said(back), said(builder.reply));
    }
  });
}
