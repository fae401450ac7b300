// Keeps the frameworks from sending traces, or from taking addresses and keys from the environment.

import { setTracingDisabled } from "@openai/agents";

setTracingDisabled(true);
globalThis.AI_SDK_LOG_WARNINGS = false;
for (const name of Object.keys(process.env)) {
  if (/^(LANGSMITH|LANGCHAIN|OPENAI|ANTHROPIC)_/.test(name)) delete process.env[name];
}
