// Conversations that cite stored items, with storage off.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Memory } from "../../agent-wasm/dist/models/memory/memory.js";
import { CLAUDE, eventStream, GPT, HELLO, scripted } from "./scripted.js";

const thought = { id: "rs_1", type: "reasoning", summary: [], encrypted_content: "c2VjcmV0" };
const said = (id, text = id) => ({
  id,
  type: "message",
  role: "assistant",
  content: [{ type: "output_text", text }],
});
const reply = (id, ...output) => ({ id, object: "response", status: "completed", output });
const cite = (id) => ({ type: "item_reference", id });

test("each way to cite an item is filled in, and nothing is stored", async () => {
  const { openai, requests } = scripted([reply("resp_1", thought, said("msg_1")), {}]);
  await openai.responses.create({ model: "gpt-5", input: "Hi", store: true, include: ["more"] });
  const input = [{ id: "rs_1", type: "reasoning", summary: [] }, cite("msg_1"), { id: "msg_1" }];
  await openai.responses.create({ model: "gpt-5", input });
  assert.deepEqual(requests[0].body.include, ["more", "reasoning.encrypted_content"]);
  assert.deepEqual(requests[1].body.input, [thought, said("msg_1"), said("msg_1")]);
  assert.deepEqual(
    requests.map(({ body }) => body.store),
    [false, false],
  );
});

test("reasoning that came without its content is not sent back", async () => {
  const bare = { ...thought, encrypted_content: null };
  const { openai, requests } = scripted([reply("resp_1", bare, said("msg_1")), {}]);
  await openai.responses.create({ model: GPT, input: "Hi" });
  await openai.responses.create({ model: GPT, input: [cite("rs_1"), cite("msg_1")] });
  assert.deepEqual(requests[1].body.input, [said("msg_1")]);
});

test("a chain of responses may branch, and leaves earlier instructions behind", async () => {
  const replies = [1, 2, 3, 4].map((n) => reply(`resp_${n}`, said(`msg_${n}`)));
  const { openai, requests } = scripted(replies);
  const ask = (input, more) => openai.responses.create({ model: GPT, input, ...more });
  await ask("a", { instructions: "Be brief." });
  await ask("b", { previous_response_id: "resp_1" });
  await ask("c", { previous_response_id: "resp_1" });
  await ask(HELLO, { previous_response_id: "resp_2" });
  const user = (content) => ({ role: "user", content });
  assert.deepEqual(requests[2].body.input, [user("a"), said("msg_1"), user("c")]);
  assert.deepEqual(requests[3].body, {
    model: GPT,
    input: [user("a"), said("msg_1"), user("b"), said("msg_2"), ...HELLO],
    store: false,
  });
});

test("a stream passes unchanged, and its items are known as soon as they are read", async () => {
  const events = [{ type: "response.output_item.done", item: thought }, { type: "other" }];
  const { post, requests } = scripted([eventStream(events), eventStream(events), {}]);
  const request = { model: GPT, input: "Hi", stream: true };
  let text = "";
  for await (const byte of (await post(request, "responses")).body) {
    text += Buffer.from(byte);
    if (text.endsWith("}}\n\n")) break;
  }
  const second = await post({ ...request, input: [cite("rs_1")] }, "responses");
  assert.deepEqual(requests[1].body.input, [thought]);
  assert.equal(await second.text(), await eventStream(events).text());
});

test("a compatible host's own address has the memory too", async () => {
  const { fetch, requests } = scripted([reply("resp_1", said("msg_1")), {}]);
  const url = "https://api.groq.com/openai/v1/responses";
  for (const input of ["Hi", [cite("msg_1")]]) {
    const body = JSON.stringify({ model: "meta/llama", input });
    await (await fetch(url, { method: "POST", body })).json();
  }
  assert.deepEqual([requests[1].url, requests[1].body.input], [url, [said("msg_1")]]);
});

test("an unknown id, or another caller's, is refused with the fix", async () => {
  const { post, requests } = scripted([reply("resp_1", thought)]);
  const ask = (key, more) => post({ input: "Hi", ...more }, "responses", { authorization: key });
  await (await ask("Bearer one", { model: GPT })).json();
  for (const model of [GPT, CLAUDE]) {
    for (const [key, more, message] of [
      ["Bearer one", { input: [cite("rs_2")] }, /`input\[0\].id`.*"rs_2".*`store: false`/],
      ["Bearer one", { input: [{ ...thought, id: "rs_2", encrypted_content: null }] }, /"rs_2"/],
      ["Bearer two", { input: [cite("rs_1")] }, /"rs_1"/],
      ["Bearer two", { previous_response_id: "resp_1" }, /"resp_1".*earlier items in `input`/],
    ]) {
      await assert.rejects(ask(key, { model, ...more }), { code: "invalid_request", message });
    }
  }
  assert.equal(requests.length, 1);
});

test("a response can be retrieved until it is deleted, unless it was not to be stored", async () => {
  const { openai, post } = scripted([reply("resp_1", said("msg_1")), reply("resp_2")]);
  await openai.responses.create({ model: GPT, input: "Hi" });
  await openai.responses.create({ model: GPT, input: "Hi", store: false });
  assert.equal((await openai.responses.retrieve("resp_1")).output_text, "msg_1");
  await openai.responses.delete("resp_1");
  for (const id of ["resp_1", "resp_2"]) {
    await assert.rejects(openai.responses.retrieve(id), { status: 404 });
  }
  const key = { authorization: "Bearer unused" };
  await assert.rejects(post({ model: GPT, input: [cite("msg_1")] }, "responses", key), /unknown/);
});

test("citing a long item many times is refused at the limit of a request", async () => {
  const { post } = scripted([reply("resp_1", said("msg_1", "a".repeat(1e6)))]);
  await (await post({ model: GPT, input: "Hi" }, "responses")).json();
  const input = Array(10_000).fill(cite("msg_1"));
  await assert.rejects(post({ model: GPT, input }, "responses"), { code: "too_large" });
});

test("a full memory forgets what was used longest ago, and counts a repeated text once", () => {
  const store = new Memory(10_000).of("key");
  const long = (letter) => letter.repeat(3000);
  const known = (...names) => names.filter((name) => store.get(name));
  for (const name of ["a", "b", "c"]) store.set(name, [long(name)]);
  store.set("again", [long("c"), long("b")]);
  store.set("huge", [long("long")]);
  assert.deepEqual(known("huge", "again", "b", "c", "a"), ["again", "b", "c", "a"]);
  store.set("d", [long("d")]);
  assert.deepEqual(known("again", "b", "c", "a", "d"), ["c", "a", "d"]);
  assert.deepEqual(store.get("c"), [long("c")]);
});
