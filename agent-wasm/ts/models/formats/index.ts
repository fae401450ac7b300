// The formats, by name: OpenAI's Chat Completions and Responses, Anthropic's Messages, and Gemini's.

import * as chatReplies from "./chat/read-reply.js";
import * as chatRequests from "./chat/read-request.js";
import * as toChatCaller from "./chat/write-reply.js";
import * as toChat from "./chat/write-request.js";
import type { CallerFormat, ProviderFormat } from "./format.js";
import * as geminiReplies from "./gemini/read-reply.js";
import * as toGemini from "./gemini/write-request.js";
import * as messagesReplies from "./messages/read-reply.js";
import * as messagesRequests from "./messages/read-request.js";
import * as toMessagesCaller from "./messages/write-reply.js";
import * as toMessages from "./messages/write-request.js";
import * as responsesReplies from "./responses/read-reply.js";
import * as responsesRequests from "./responses/read-request.js";
import * as toResponsesCaller from "./responses/write-reply.js";
import * as toResponses from "./responses/write-request.js";

/** An API that callers may speak. */
export type Api = "chat" | "responses" | "messages";

/** An API that a provider may speak. */
export type Format = Api | "gemini";

export const CALLERS: Record<Api, CallerFormat> = {
  chat: { ...chatRequests, ...toChatCaller },
  responses: { ...responsesRequests, ...toResponsesCaller },
  messages: { ...messagesRequests, ...toMessagesCaller },
};

export const PROVIDERS: Record<Format, ProviderFormat> = {
  chat: { ...toChat, ...chatReplies },
  responses: { ...toResponses, ...responsesReplies },
  messages: { ...toMessages, ...messagesReplies },
  gemini: { ...toGemini, ...geminiReplies },
};
