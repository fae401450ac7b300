// The providers' official SDKs, unchanged, each behind the same small interface:
// `ask(turns, { stream })` gives `{ text, tool, turn }`, where `turn` continues the conversation.
import Anthropic from "@anthropic-ai/sdk";
import { GoogleGenAI } from "@google/genai";
import OpenAI from "openai";

const parameters = { type: "object", properties: { city: { type: "string" } }, required: ["city"] };

function openai(fetch) {
  const { completions } = new OpenAI({ apiKey: "unused", fetch, maxRetries: 0 }).chat;
  return {
    user: (text, image) => ({
      role: "user",
      content: image
        ? [
            { type: "image_url", image_url: { url: `data:image/png;base64,${image}` } },
            { type: "text", text },
          ]
        : text,
    }),
    result: (tool, content) => ({ role: "tool", tool_call_id: tool.id, content }),
    async ask(messages, { stream, tools }) {
      const request = { model: "gpt-4o-mini", messages };
      if (tools) request.tools = [{ type: "function", function: { name: "weather", parameters } }];
      const reply = await (stream
        ? completions.stream(request).finalChatCompletion()
        : completions.create(request));
      const { role, content, tool_calls } = reply.choices[0].message;
      const call = tool_calls?.[0];
      const tool = call && {
        id: call.id,
        ...call.function,
        args: JSON.parse(call.function.arguments),
      };
      return { text: content, tool, turn: { role, content, tool_calls } };
    },
  };
}

function anthropic(fetch) {
  const { messages: api } = new Anthropic({ apiKey: "unused", fetch, maxRetries: 0 });
  return {
    user: (text, data) => ({
      role: "user",
      content: data
        ? [
            { type: "image", source: { type: "base64", media_type: "image/png", data } },
            { type: "text", text },
          ]
        : text,
    }),
    result: (tool, content) => ({
      role: "user",
      content: [{ type: "tool_result", tool_use_id: tool.id, content }],
    }),
    async ask(messages, { stream, tools }) {
      const request = { model: "claude-haiku-4-5", max_tokens: 500, messages };
      if (tools) request.tools = [{ name: "weather", input_schema: parameters }];
      const { role, content } = await (stream
        ? api.stream(request).finalMessage()
        : api.create(request));
      const use = content.find(({ type }) => type === "tool_use");
      const tool = use && { ...use, args: use.input };
      return { text: content[0].text, tool, turn: { role, content } };
    },
  };
}

function gemini(fetch) {
  const { models } = new GoogleGenAI({ apiKey: "unused", httpOptions: { fetch } });
  return {
    user: (text) => ({ role: "user", parts: [{ text }] }),
    result: ({ name }, result) => ({
      role: "user",
      parts: [{ functionResponse: { name, response: { result } } }],
    }),
    async ask(contents, { stream, tools }) {
      const request = { model: "gemini-2.5-flash", contents };
      const functionDeclarations = [{ name: "weather", parametersJsonSchema: parameters }];
      if (tools) request.config = { tools: [{ functionDeclarations }] };
      const replies = stream
        ? await models.generateContentStream(request)
        : [await models.generateContent(request)];
      const parts = [];
      for await (const reply of replies) parts.push(...(reply.candidates[0].content.parts ?? []));
      const text = parts.map((part) => part.text ?? "").join("");
      const tool = parts.find((part) => part.functionCall)?.functionCall;
      return { text, tool, turn: { role: "model", parts } };
    },
  };
}

export const CLIENTS = { openai, anthropic, gemini };
