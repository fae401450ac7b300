// The transcript, and the calls that add to it, one at a time.

import type { Agent, AriError, CatalogTool } from "trusted-ari";
import { button, type Child, el, fill, find, perFrame } from "./dom.js";
import {
  type Call,
  CutShort,
  chatCall,
  type Exchange,
  type Message,
  toolCall,
} from "./exchange.js";
import type { Inspector } from "./inspector.js";
import { markdown } from "./markdown.js";
import { problem } from "./problems.js";
import { receipt } from "./receipt.js";
import { filledTemplate } from "./template.js";
import type { Recorder } from "./wire.js";

/** One entry of the transcript, before it runs. */
interface Turn extends Pick<Exchange, "asked" | "secret"> {
  speaker: string;
  question: HTMLElement;
  call: Call;
  render(reply: string): Child[];
  /** Told of whatever reply there was, unless the call failed. */
  keep?(reply: string): void;
  retry(): void;
}

/** What a conversation works with. */
export interface Surroundings {
  agent: Agent;
  recorder: Recorder;
  inspector: Inspector;
  model(): string;
  onBusy(busy: boolean): void;
}

/** Runs turns, and remembers the messages that the next one builds on. */
export class Conversation {
  readonly #list = find("#transcript");
  #messages: Message[] = [];
  #running?: AbortController;

  constructor(private readonly around: Surroundings) {
    followGrowth(find("#scroller"), this.#list);
  }

  get busy(): boolean {
    return this.#running !== undefined;
  }

  /** Sends `text` to the chosen model. */
  say(text: string): void {
    const messages = this.#messages;
    const asked: Message = { role: "user", content: text };
    const model = this.around.model();
    void this.#run({
      asked: text,
      // Quotes and line breaks would be escaped in a request, and so never found.
      secret: longest(text.split(/["\\\n\t]/)),
      speaker: model,
      question: el("p", { className: "said", dir: "auto" }, text),
      call: chatCall(model, [...messages, asked]),
      render: markdown,
      keep: (content) =>
        messages.push(asked, ...(content ? [{ role: "assistant" as const, content }] : [])),
      retry: () => this.say(text),
    });
  }

  /** Calls `tool`. No model hears of it. After a failure, `revise` lets the user try again. */
  use(tool: CatalogTool, fields: Record<string, unknown>, revise: () => void): void {
    void this.#run({
      asked: JSON.stringify(fields, null, 1),
      secret: longest(Object.values(fields).filter((value) => typeof value === "string")),
      speaker: tool.name,
      question: filledTemplate(tool, fields),
      call: toolCall(tool, fields),
      render: (reply) => [el("pre", { tabIndex: 0 }, reply)],
      retry: revise,
    });
  }

  /** Stops showing the reply. The agent still reads it to its end, to prove the usage. */
  stop(): void {
    this.#running?.abort();
  }

  /** Forgets everything. */
  clear(): void {
    this.stop();
    this.#messages = [];
    fill(this.#list);
    this.around.inspector.follow(undefined);
  }

  async #run(turn: Turn): Promise<void> {
    if (this.busy) return;
    const { agent, recorder, inspector, onBusy } = this.around;
    const { asked, secret } = turn;
    const exchange: Exchange = { asked, secret, reply: "", recording: recorder.expect() };
    const answer = el("div", { className: "answer", dir: "auto" });
    const footer = el("footer");
    const speaker = el("h2", {}, turn.speaker);
    const entry = el("li", { ariaBusy: "true" }, turn.question, speaker, answer, footer);
    const draw = perFrame(() => fill(answer, ...turn.render(exchange.reply)));
    const note = (text: string) => footer.before(el("p", { className: "note" }, text));

    this.#list.append(entry);
    entry.scrollIntoView({ block: "end" });
    inspector.follow(exchange);
    this.#running = new AbortController();
    const { signal } = this.#running;
    onBusy(true);

    let response: Response | undefined;
    try {
      response = await turn.call.start(agent, signal);
      for await (const text of turn.call.read(response)) {
        exchange.reply += text;
        draw();
        inspector.refresh();
      }
      turn.keep?.(exchange.reply);
      fill(find("#announcer"), exchange.reply);
    } catch (error) {
      if (signal.aborted || error instanceof CutShort) {
        turn.keep?.(exchange.reply);
        const billed = response
          ? "The provider finishes its reply"
          : "If the request had left, it runs";
        note(
          error instanceof CutShort
            ? error.message
            : `Stopped. ${billed} all the same, and is billed.`,
        );
      } else {
        const notice = problem(error, () => {
          if (this.busy) return;
          // An entry that may have reached the provider stays, since it may have cost something.
          if (response || (error as AriError).sent) notice.querySelector("button")?.remove();
          else entry.remove();
          turn.retry();
        });
        footer.before(notice);
      }
    }
    entry.ariaBusy = "false";
    this.#running = undefined;
    onBusy(false);
    if (response) await this.#settle(response, exchange, footer);
    else recorder.abandon(exchange.recording);
  }

  async #settle(response: Response, exchange: Exchange, footer: HTMLElement): Promise<void> {
    const { agent, inspector } = this.around;
    fill(footer, el("p", { className: "note" }, "Proving the usage…"));
    try {
      exchange.report = await agent.report(response);
      const inspect = () => {
        inspector.follow(exchange);
        inspector.open();
      };
      fill(footer, receipt(exchange.report), button("What the ARI saw", inspect));
      inspector.refresh();
    } catch (error) {
      fill(footer, problem(error));
    }
  }
}

function longest(texts: string[]): string {
  return texts.reduce((a, b) => (b.length > a.length ? b : a), "").slice(0, 200);
}

/** Keeps the end in view as `content` grows, unless the reader has scrolled away from it. */
function followGrowth(scroller: HTMLElement, content: HTMLElement): void {
  let height = scroller.scrollHeight;
  new ResizeObserver(() => {
    const wasAtEnd = scroller.scrollTop + scroller.clientHeight >= height - 48;
    if (wasAtEnd && content.childElementCount > 0) scroller.scrollTop = scroller.scrollHeight;
    height = scroller.scrollHeight;
  }).observe(content);
}
