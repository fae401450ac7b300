// Makes the calls, one at a time, and records what comes of each.

import type { Agent, CallReport, CatalogTool } from "trusted-ari";
import { fill, find, throttled } from "../dom.js";
import { Recorder, type Recording } from "../inspector/recorder.js";
import { explain } from "../problems.js";
import { type Call, CutShort, chatCall, toolCall } from "./calls.js";
import type { History } from "./history.js";
import { messages, randomId, type Turn, unsettled } from "./turn.js";

/** A reload during a reply loses no more of it than this. */
const SAVE_EVERY_MS = 500;

/** Who follows the calls, beyond what the history tells. */
export interface Listeners {
  onStart(turn: Turn, recording: Recording): void;
  onText(turn: Turn): void;
  onEnd(turn: Turn): void;
}

/** Adds turns to the history. A call goes on while the user looks at another chat. */
export class Conversation {
  readonly recorder = new Recorder();
  /** The bytes of this page's calls, which are never stored. */
  readonly recordings = new WeakMap<Turn, Recording>();
  #running?: { turn: Turn; controller: AbortController };

  constructor(
    private readonly history: History,
    private readonly listeners: Listeners,
  ) {}

  /** The turn whose reply is arriving. */
  get running(): Turn | undefined {
    return this.#running?.turn;
  }

  /** Sends `asked` to a model, after what was said in `chat` before. */
  say(agent: Agent, chat: string, model: string, asked: string): void {
    const before = messages(this.history.turns(chat));
    const call = chatCall(model, [...before, { role: "user", content: asked }]);
    void this.#run(agent, call, { chat, speaker: model, asked });
  }

  /** Asks again in place of `turn`, which stays only if it may have cost something. */
  retry(agent: Agent, turn: Turn, model: string): void {
    if (turn.ticket === undefined) void this.history.forget([turn]);
    else this.history.save(Object.assign(turn, { replaced: true }));
    this.say(agent, turn.chat, model, turn.asked);
  }

  /** Calls a tool. No model hears of it. */
  use(agent: Agent, chat: string, tool: CatalogTool, fields: Record<string, unknown>): void {
    const { name, layout } = tool;
    const asked = JSON.stringify(fields, null, 1);
    const start = { chat, speaker: name, asked, tool: { layout, fields } };
    void this.#run(agent, toolCall(name, fields), start);
  }

  /** Stops showing the reply. The agent still reads it to its end, to prove the usage. */
  stop(): void {
    this.#running?.controller.abort();
  }

  /** Notes that the running call is about to be sent, and has its ticket under `key`, which ends in its id. */
  ticketed(key: string): void {
    if (this.running) this.history.save(Object.assign(this.running, { ticket: key }));
  }

  /** Takes the SDK's `onReport`. */
  reported({ error, ...report }: CallReport): void {
    const turn = this.history.turns().find(({ ticket }) => ticket?.endsWith(report.id));
    if (!turn) return;
    turn.report = { ...report, error: error && { message: error.message, sent: error.sent } };
    this.history.save(turn);
  }

  /** Gives their receipts to the turns that a reload, a stop or an outage left without one. */
  async collectReceipts(agent: Agent): Promise<void> {
    // A failure is told once, and is already in its turn's report, or has stopped the page.
    const receipts = await agent.settled().catch(() => agent.settled().catch(() => []));
    for (const turn of this.history.turns().filter(unsettled)) {
      const receipt = receipts.find(({ id }) => turn.ticket?.endsWith(id));
      if (!receipt) continue;
      turn.report = { ...turn.report, receipt, error: undefined };
      this.history.save(turn);
    }
  }

  async #run(
    agent: Agent,
    call: Call,
    start: Pick<Turn, "chat" | "speaker" | "asked" | "tool">,
  ): Promise<void> {
    const { history, listeners, recorder } = this;
    // The clock may have been set back.
    const at = Math.max(Date.now(), (history.turns().at(-1)?.at ?? 0) + 1);
    const turn: Turn = { ...start, id: randomId(), at, reply: "" };
    const recording = recorder.expect();
    const controller = new AbortController();
    const saveSoon = throttled(() => history.save(turn), SAVE_EVERY_MS);
    this.#running = { turn, controller };
    this.recordings.set(turn, recording);
    history.add(turn);
    listeners.onStart(turn, recording);

    let response: Response | undefined;
    try {
      response = await call.start(agent, controller.signal);
      for await (const text of call.read(response)) {
        turn.reply += text;
        listeners.onText(turn);
        saveSoon();
      }
      turn.ending = {};
      fill(find("#announcer"), turn.reply);
    } catch (error) {
      turn.ending = controller.signal.aborted ? stopped(turn) : failed(error);
    }
    this.#running = undefined;
    history.save(turn);
    listeners.onEnd(turn);
    if (response) return;
    recorder.abandon(recording);
    await this.collectReceipts(agent);
    // The agent reports every call that it sent.
    if (!turn.report) history.save(Object.assign(turn, { ticket: undefined }));
  }
}

function stopped({ ticket }: Turn): Turn["ending"] {
  const billed = "The provider finishes its reply all the same, and it is billed.";
  return { note: `Stopped. ${ticket ? billed : "Nothing was sent."}` };
}

function failed(error: unknown): Turn["ending"] {
  return error instanceof CutShort ? { note: error.message } : { problem: explain(error) };
}
