// The agent's own interface: what it accepts, what it refuses and what it tells.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { AriError, connect } from "trusted-ari";
import { eventually } from "../../rigs/process.js";
import { startStack } from "../../rigs/stack.js";
import {
  billedChat,
  CHAT_URL,
  chat,
  chatBody,
  delta,
  events,
  post,
  STREAM_END,
} from "../support/calls.js";

const stack = await startStack();
after(stack.stop);
beforeEach(stack.provider.reset);

test("connect names what is wrong with its options", async () => {
  const faults = [
    [{ url: "ari.example" }, /url must be/],
    [{ url: "ws://me:secret@127.0.0.1" }, /no credentials/],
    [{ key: undefined }, /key is missing/],
    [{ lane: "fast" }, /lane must be one of/],
    [{ maxHold: 0.5 }, /maxHold must be dollars as a string/],
    [{ maxHold: "$1" }, /maxHold: `\$1` is not an amount/],
    [{ maxHold: "-1" }, /maxHold: it is negative/],
    [{ max_hold: "1" }, /did you mean maxHold/],
    [{ extraRoots: ["ca.pem"] }, /extraRoots\[0\]: .*no PEM certificate/],
    [{ trustedTemplates: ["abc"] }, /trustedTemplates: .*not a digest/],
    [{ storage: {} }, /storage must be/],
    [{ maxSockets: 1 }, /maxSockets must be/],
    [{ timeoutMs: 2 ** 31 }, /timeoutMs must be/],
  ];
  for (const [fault, message] of faults) {
    const refusal = { name: "AriError", code: "invalid_request", message };
    await assert.rejects(connect({ ...stack.options, ...fault }), refusal);
  }
});

test("a wrong key is unauthorized, and a pasted one may have a line end", async (t) => {
  await assert.rejects(connect({ ...stack.options, key: "wrong" }), (error) => {
    assert.ok(error instanceof AriError);
    assert.deepEqual([error.code, error.sent], ["unauthorized", false]);
    return true;
  });
  const url = stack.options.url.replace("ws:", "http:");
  assert.ok(await stack.connect(t, { url, key: `${stack.options.key}\r\n` }));
});

test("a request that cannot be made is refused before any handshake", async (t) => {
  const stages = [];
  const agent = await stack.connect(t, { onProgress: ({ stage }) => stages.push(stage) });
  const endless = new ReadableStream({ pull: (out) => out.enqueue(new Uint8Array(1 << 20)) });
  const slack = (args) => agent.call("slack.post_message", args);
  const refusals = [
    [chat(agent, "x".repeat(16 << 20)), "too_large", /16 MB/],
    [agent.fetch(CHAT_URL, { method: "POST", body: endless }), "too_large", /16 MB/],
    [slack({ channel: "C1", text: "x".repeat(50_000) }), "too_large", /`text`/],
    [slack({ channel: "C1", text: { not: "text" } }), "invalid_request", /`text`/],
    [slack({ text: "Hello" }), "invalid_request", /`channel`/],
    [slack({ channel: 1n }), "invalid_request", /not JSON/],
    [agent.call("slack.delete_all"), "invalid_request", /no template `slack.delete_all`/],
    [chat(agent, "Hi", { model: "gpt-9" }), "invalid_request", /gpt-9.*gpt-4o-mini/],
    [post(agent, "https://api.openai.com/v1/files", {}), "invalid_request", /no template/],
    [post(agent, CHAT_URL.replace("https", "http"), chatBody()), "invalid_request", /https/],
    [agent.fetch("/v1/chat/completions"), "invalid_request", /URL/],
    [agent.warm("nobody"), "invalid_request", /no provider `nobody`/],
  ];
  await Promise.all(
    refusals.map(([call, code, message]) => assert.rejects(call, { code, message, sent: false })),
  );
  await assert.rejects(chat(agent, "Hi", {}, { signal: AbortSignal.abort() }), {
    name: "AbortError",
  });
  assert.deepEqual(stages, []);
});

test("it reports set-up, the bytes on the wire and what it verified", async (t) => {
  const [steps, frames, reports] = [[], [], []];
  const agent = await stack.connect(t, {
    key: await stack.ari.createKey("1"),
    onProgress: (step) => steps.push(step),
    onWire: (frame) => frames.push(frame),
    onReport: (report) => reports.push(report),
  });
  await agent.warm("openai");
  const stages = [...new Set(steps.map(({ stage }) => stage))];
  assert.deepEqual(stages, ["connecting", "tables", "handshake", "verified", "ready"]);
  assert.ok(steps.every(({ fraction }, i) => fraction >= (steps[i - 1]?.fraction ?? 0)));

  // A Request, and a `fetch` that is taken off its object.
  const { fetch } = agent;
  const body = JSON.stringify(chatBody("a very private prompt"));
  const response = await fetch(new Request(CHAT_URL, { method: "POST", body }));
  assert.equal(response.url, CHAT_URL);
  assert.match(response.headers.get("content-type"), /json/);
  assert.match(await response.text(), /a very private prompt/);

  const report = await agent.report(response);
  assert.deepEqual([reports, await agent.settled()], [[report], [report.receipt]]);
  assert.deepEqual(
    [report.host, report.template.name, report.lane, report.proof],
    ["api.openai.com", "openai.chat", "handover", "online"],
  );
  assert.match(report.certificate.fingerprint, /^[0-9a-f]{64}$/);
  assert.equal(steps.filter(({ stage }) => stage === "ready").length, 1);
  const nanos = (dollars) => Math.round(dollars * 1e9);
  assert.equal(nanos(await agent.balance()), 1e9 - nanos(report.receipt.charge));

  const wire = (wanted) => Buffer.concat(frames.filter(wanted).map(({ bytes }) => bytes));
  const ofCall = ({ phase }) => ["request", "reply", "proof"].includes(phase);
  assert.equal(wire((f) => ofCall(f) && f.direction === "sent").length, report.bytes.sent);
  const everything = wire(() => true);
  assert.ok(everything.includes("gpt-4o-mini"));
  assert.ok(!everything.includes("private prompt") && !everything.includes(stack.provider.key));
});

test("a tool is in the catalogue, and call runs it", async (t) => {
  const agent = await stack.connect(t);
  const { tools, models } = agent.catalog;
  const [{ name, inputSchema, prices, layout }] = tools;
  assert.deepEqual([name, prices], ["slack.post_message", { success: "0.0001" }]);
  assert.deepEqual(inputSchema.required, ["channel"]);
  assert.ok(layout.some(({ field, owner }) => field === "secret" && owner === "ari"));
  const formats = Object.fromEntries(models.map(({ id, chat }) => [id, chat?.format]));
  assert.deepEqual(formats, {
    "claude-haiku-4-5": "anthropic",
    "gemini-2.5-flash": "gemini",
    "gpt-4o-mini": "openai",
    "text-embedding-3-small": undefined,
  });

  const text = 'A "quote", a } and a\r\nline end';
  const response = await agent.call(name, { channel: "C1", text });
  assert.equal((await response.json()).ok, true);
  assert.equal((await stack.provider.calls())[0].json.text, text);
  assert.equal((await agent.report(response)).receipt.charge, "0.0001");
});

test("an abort before the reply rejects at once, and the call still settles", async (t) => {
  const agent = await stack.connect(t);
  await stack.provider.script({ delayMs: 1000 });
  const stop = new AbortController();
  const pending = chat(agent, "Hello", {}, { signal: stop.signal });
  await eventually(async () => (await stack.provider.calls()).length > 0);
  stop.abort(new Error("changed my mind"));
  await assert.rejects(pending, /changed my mind/);
  assert.equal((await agent.settled())[0].status, 200);
});

test("a callback that throws disturbs nothing", async (t) => {
  const logged = t.mock.method(console, "error", () => {});
  const fail = () => assert.fail("from a callback");
  await billedChat(await stack.connect(t, { onProgress: fail, onReport: fail }));
  assert.ok(logged.mock.callCount() > 0);
});

test("a slow reader holds the reply back, and close settles it all the same", async () => {
  let received = 0;
  const agent = await connect({
    ...stack.options,
    onWire({ phase, bytes }) {
      if (phase === "reply") received += bytes.length;
    },
  });
  const long = { text: delta("x".repeat(10_000)), repeat: 2000 };
  await stack.provider.script(events([long, STREAM_END]));
  const response = await chat(agent, "Hello", { stream: true });
  await eventually(() => received > 4e6);
  await new Promise((resolve) => setTimeout(resolve, 500));
  assert.ok(received < 8e6, `${received} bytes were taken in for a caller that read none`);

  await agent.close();
  await assert.rejects(response.text(), { code: "closed", sent: true });
  assert.equal((await agent.settled())[0].charge, "0.000021");
  await assert.rejects(chat(agent), { code: "closed", sent: false });
  await agent.close();
});
