// Makes one call to a model whose provider does not speak the caller's format.

import { type JsonObject, stringify } from "../../util/json.js";
import { type Conversation, refuse } from "../formats/conversation.js";
import { knownEfforts, nearest } from "../formats/efforts.js";
import { type Api, CALLERS, type Format, PROVIDERS } from "../formats/index.js";
import { misfit } from "../formats/responses/write-request.js";
import type { Store } from "../memory/memory.js";
import { rememberReasoning, restoreReasoning } from "../memory/reasoning.js";
import {
  continuesAnswer,
  encryptsReasoning,
  responsesUrl,
  soleApi,
  takesAnyEffort,
} from "../routing/capabilities.js";
import type { Route } from "../routing/route.js";
import { translateReply } from "./reply.js";
import { ReplyBuilder } from "./reply-builder.js";

/** Sends a request through the private `fetch`. */
export type Post = (url: string, headers: HeadersInit, body: BodyInit) => Promise<Response>;

/** Sends `request`, which is in the format of `api`, along `route`, and answers in that format. */
export async function translate(
  api: Api,
  request: JsonObject,
  route: Route,
  store: Store,
  post: Post,
): Promise<Response> {
  const caller = CALLERS[api];
  const asked = caller.readRequest(request);
  if (api === "messages") checkBegunAnswer(asked, route);
  const [format, url] = endpoint(route, asked);
  const provider = PROVIDERS[format];
  // The hosts of OpenAI's formats cannot use each other's reasoning.
  const source = route.format === "openai" ? `${route.provider} ${format}` : format;
  const { maxTokens } = asked;
  const conversation = {
    ...asked,
    turns: restoreReasoning(asked.turns, source, store),
    ...reasoningFor(route, api, asked),
    // Anthropic's clients must name a cap, and choose it for Claude.
    maxTokens: maxTokens && Math.min(maxTokens, route.listed?.maxOutput ?? maxTokens),
  };
  const sent = provider.writeRequest(conversation, { ...route, url });
  const headers = { ...sent.headers, "content-type": "application/json" };
  const response = await post(sent.url, headers, stringify(sent.body));

  const builder = new ReplyBuilder(route.model, source);
  const onEnd = () => rememberReasoning(builder.reply.parts, source, store);
  const { stream } = asked;
  return translateReply(response, { caller, provider, request, stream, builder, onEnd });
}

/** In Messages, a last message of the assistant's is the start of the answer. */
function checkBegunAnswer({ turns }: Conversation, route: Route): void {
  const last = turns.at(-1);
  const begun = last?.role === "assistant" && last.parts.at(-1)?.kind === "text";
  if (begun && route.format === "openai" && !continuesAnswer(route)) {
    refuse(`\`messages\` ends with the start of an answer, which ${route.model} cannot continue`);
  }
}

/** The settings for reasoning that the model takes. */
function reasoningFor(route: Route, api: Api, { effort, summary }: Conversation) {
  const known = knownEfforts(route);
  if (known) return { effort: effort && nearest(effort, known), summary };
  // Claude Code asks every model to think, or not to. Other callers choose an effort for the model.
  const isSafe = api !== "messages" || (takesAnyEffort(route) && effort !== "none");
  return isSafe ? { effort, summary } : { effort: undefined, summary: false };
}

/** Every compatible host has Chat Completions, but only Responses keeps OpenAI's reasoning. */
function endpoint(route: Route, conversation: Conversation): [Format, string] {
  if (route.format === "anthropic") return ["messages", route.url];
  if (route.format === "gemini") return ["gemini", route.url];
  const better = encryptsReasoning(route) && !misfit(conversation) ? "responses" : "chat";
  const responses = (soleApi(route) ?? better) === "responses" && responsesUrl(route);
  return responses ? ["responses", responses] : ["chat", route.url];
}
