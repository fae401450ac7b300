// A caller's settings for reasoning, as each family of models takes them.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CLAUDE, GEMINI, HELLO, OPUS, sent } from "./scripted.js";

test("an effort becomes what a Claude model takes", async () => {
  const ask = (model, more) =>
    sent("chat", { model, messages: HELLO, reasoning_effort: "medium", ...more });
  const budget = (budget_tokens) => ({ type: "enabled", budget_tokens });
  const call = {
    role: "assistant",
    tool_calls: [{ id: "a", function: { name: "f", arguments: "" } }],
  };
  const loop = [...HELLO, call, { role: "tool", tool_call_id: "a", content: "Done" }];
  for (const [model, more, thinking, cap, effort] of [
    [CLAUDE, {}, budget(8192), 12_288],
    ["claude-sonnet-4-20250514", { max_tokens: 64_000 }, budget(8192), 64_000],
    ["claude-opus-4-1", { max_tokens: 4000 }, budget(2000), 4000],
    ["claude-3-7-sonnet-latest", { max_tokens: 1025 }, budget(1024), 1025],
    [CLAUDE, { reasoning_effort: "low" }, budget(1024)],
    [CLAUDE, { reasoning_effort: "none" }, { type: "disabled" }],
    [CLAUDE, { messages: loop }],
    [OPUS, {}, { type: "adaptive" }, undefined, "medium"],
    [OPUS, { reasoning_effort: "xhigh" }, { type: "adaptive" }, undefined, "max"],
    ["claude-opus-4-7", { reasoning_effort: "xhigh" }, { type: "adaptive" }, undefined, "xhigh"],
    ["claude-opus-5", { reasoning_effort: "none" }, { type: "disabled" }],
    ["claude-opus-5-5", { reasoning_effort: "none" }, { type: "adaptive" }, undefined, "low"],
    ["claude-fable-5", { reasoning_effort: "none" }, { type: "adaptive" }, undefined, "low"],
    ["claude-haiku-5-5", { reasoning_effort: "minimal" }, { type: "adaptive" }, undefined, "low"],
  ]) {
    const body = await ask(model, more);
    assert.deepEqual(
      [body.thinking, body.max_tokens, body.output_config?.effort],
      [thinking, cap, effort],
    );
  }
  const tools = [{ type: "function", function: { name: "f" } }];
  for (const [more, message] of [
    [{ max_tokens: 300 }, /token cap above 1024/],
    [{ temperature: 0 }, /`temperature`/],
    [{ tools, tool_choice: "required" }, /`tool_choice`/],
  ]) {
    await assert.rejects(ask(CLAUDE, more), { code: "invalid_request", message });
  }
});

test("a caller of Messages sends each model an effort, a cap and marks that it takes", async () => {
  const content = [{ type: "text", text: "Hi", cache_control: { type: "ephemeral" } }];
  const ask = (model, more) =>
    sent("messages", { model, messages: [{ role: "user", content }], max_tokens: 32_000, ...more });
  const most = {
    thinking: { type: "adaptive", display: "summarized" },
    output_config: { effort: "max" },
  };
  const off = { thinking: { type: "disabled" } };
  assert.deepEqual(await ask("gpt-4o", most), {
    url: "https://api.openai.com/v1/chat/completions",
    model: "gpt-4o",
    messages: [{ role: "user", content: "Hi" }],
    max_completion_tokens: 16_384,
  });
  assert.deepEqual((await ask("gpt-5", most)).reasoning, { effort: "high", summary: "auto" });
  assert.deepEqual((await ask("gpt-5", off)).reasoning, { effort: "low" });
  const { reasoning, input } = await ask("gpt-5.6", off);
  assert.deepEqual(reasoning, { effort: "none" });
  assert.deepEqual(input[0].content[0].prompt_cache_breakpoint, { mode: "explicit" });
  assert.deepEqual((await ask("gemini-2.0-flash", most)).generationConfig, {
    maxOutputTokens: 32_000,
  });
  const counted = { thinking: { type: "enabled", budget_tokens: 5000, display: "omitted" } };
  const { generationConfig } = await ask(GEMINI, counted);
  assert.deepEqual(generationConfig.thinkingConfig, { thinkingBudget: 5000 });
});

test("an effort becomes what a Gemini model takes, from either of OpenAI's APIs", async () => {
  for (const [model, effort, expected] of [
    [GEMINI, "none", { thinkingBudget: 0 }],
    [GEMINI, "max", { thinkingBudget: 24_576 }],
    ["gemini-2.5-pro", "none", { thinkingBudget: 1024 }],
    ["gemini-3-pro", "minimal", { thinkingLevel: "LOW" }],
    ["gemini-3-pro", "medium", { thinkingLevel: "HIGH" }],
    ["gemini-3.1-pro-preview", "medium", { thinkingLevel: "MEDIUM" }],
    ["gemini-3-flash-preview", "none", { thinkingLevel: "MINIMAL" }],
    ["gemini-3.7-flash", "minimal", { thinkingLevel: "LOW" }],
  ]) {
    for (const body of [
      await sent("chat", { model, messages: HELLO, reasoning_effort: effort }),
      await sent("responses", { model, input: "Hi", reasoning: { effort } }),
    ]) {
      assert.deepEqual(body.generationConfig.thinkingConfig, expected);
    }
  }
});

test("thinking without an effort gets one, and switching it off never switches it on", async () => {
  for (const [model, type, expected] of [
    ["gpt-5.2", "adaptive", "medium"],
    ["gpt-5.2", "disabled", "none"],
    ["gpt-5.1-codex", "disabled", "low"],
    ["gpt-5-pro", "adaptive", "high"],
    ["openrouter/any", "adaptive", "medium"],
    ["openrouter/any", "disabled", undefined],
  ]) {
    const body = await sent("messages", { model, messages: HELLO, thinking: { type } });
    assert.equal(body.reasoning?.effort ?? body.reasoning_effort, expected);
  }
});
