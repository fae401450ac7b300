// The panel that sets a call's plaintext beside the bytes that the ARI saw.

import type { Receipt } from "trusted-ari";
import type { Turn } from "../chat/turn.js";
import { button, type Child, download, el, facts, fill, find, throttled } from "../dom.js";
import { counts, size } from "../format.js";
import { Panel } from "../panel.js";
import { type Recording, total } from "./recorder.js";

const ROW = 8;
const MOST_ROWS = 256;

/** Shows one call at a time. */
export class Inspector {
  readonly panel = new Panel(find("#inspector"), 1099, () => this.refresh());
  readonly #sides = el("div", { className: "sides" });
  readonly #verdict = el("output");
  readonly #query = el("input", {
    type: "search",
    autocomplete: "off",
    spellcheck: false,
    oninput: () => this.#search(),
  });
  #call?: { turn: Turn; recording: Recording };

  /** Draws the current call again, soon. */
  readonly refresh = throttled(() => this.#draw(), 250);

  /** Turns to a call, without opening the panel. */
  follow(call?: { turn: Turn; recording: Recording }): void {
    this.#call = call;
    this.#query.value = call ? secret(call.turn) : "";
    const search = el("label", {}, "Look for text in this call’s bytes", this.#query);
    const content = call
      ? [
          this.#sides,
          el("div", { className: "search" }, search, this.#verdict),
          notes(call.recording),
        ]
      : [
          el(
            "p",
            { className: "note" },
            "Send a message, and its bytes appear here as they cross.",
          ),
        ];
    fill(find("#inspection"), ...content);
    this.refresh();
  }

  #draw(): void {
    if (!this.panel.shown || !this.#call) return;
    const { turn, recording } = this.#call;
    const { asked, reply, report } = turn;
    fill(
      this.#sides,
      pane("yours", "You sent", undefined, asked),
      dump(recording.select("request", "sent"), recording),
      pane("yours", "You got", undefined, reply),
      dump(recording.select("reply", "received"), recording),
      el(
        "section",
        { className: "learned" },
        el("h3", {}, "What the ARI does learn"),
        facts(
          ["Call", report?.template && `${report.template.name} at ${report.host}`],
          ["Model", report?.receipt?.model ?? undefined],
          ["Billed", report?.receipt && billed(report.receipt)],
          ["Also", "padded sizes, timing, and the template’s public fields, such as a token cap"],
        ),
      ),
    );
    this.#search();
  }

  #search(): void {
    const recording = this.#call?.recording;
    const text = this.#query.value;
    fill(this.#verdict);
    if (!recording?.frames.length || !text) return;
    const found = recording.search(text);
    const all = `${recording.frames.length} messages`;
    const bytes = size(total(recording.frames.map((frame) => frame.bytes)));
    this.#verdict.className = found ? "theirs" : "yours";
    const chance = text.length < 4 ? ", as so few letters can be by chance" : "";
    fill(
      this.#verdict,
      found ? `Found in ${found} of ${all}${chance}` : `Not in any of ${all} (${bytes})`,
    );
  }
}

/** Something private from a turn, to look for among the bytes. */
function secret({ asked, tool }: Turn): string {
  // Quotes and line breaks would be escaped in a request, and so never found.
  const parts = tool ? Object.values(tool.fields) : asked.split(/["\\\n\t]/);
  const texts = parts.filter((part) => typeof part === "string");
  return texts.reduce((a, b) => (b.length > a.length ? b : a), "").slice(0, 200);
}

function pane(side: string, title: string, detail: Child, content: Child): HTMLElement {
  return el(
    "figure",
    { className: `pane ${side}` },
    el("figcaption", {}, el("b", {}, title), el("span", {}, detail)),
    el("pre", { tabIndex: 0, dir: "auto" }, content),
  );
}

/** Shows the longest message, since the others are mostly bookkeeping. */
function dump(messages: Uint8Array[], { complete }: Recording): HTMLElement {
  const title = "The ARI saw";
  if (!complete) return pane("theirs", title, undefined, "No longer kept, to save memory.");
  const longest = messages.reduce((a, b) => (b.length > a.length ? b : a), new Uint8Array(0));
  const rows: string[] = [];
  for (let at = 0; at < longest.length && rows.length < MOST_ROWS; at += ROW) {
    const bytes = [...longest.subarray(at, at + ROW)];
    const hex = bytes.map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
    const text = String.fromCharCode(
      ...bytes.map((byte) => (byte > 31 && byte < 127 ? byte : 0xb7)),
    );
    rows.push(`${hex.padEnd(3 * ROW)} ${text}`);
  }
  const detail = messages.length > 0 && `longest of ${messages.length} messages`;
  return pane("theirs bytes", title, detail, rows.join("\n"));
}

function notes(recording: Recording): HTMLElement {
  return el(
    "footer",
    {},
    el(
      "p",
      { className: "note" },
      "These are the call’s real WebSocket messages. They illustrate its privacy, and do not prove " +
        "it: that rests on the checks that the agent makes, and so on whoever serves this page.",
    ),
    button("Save all the messages", () => save(recording)),
  );
}

function save({ frames }: Recording): void {
  const hex = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));
  const lines = frames.map(
    ({ phase, direction, bytes }) =>
      `${phase} ${direction} ${Array.from(bytes, (byte) => hex[byte]).join("")}\n`,
  );
  download("messages.txt", lines);
}

function billed({ status, usage, forfeit, proof }: Receipt): string {
  const what = forfeit || proof === "none" ? "no usage, since none was proven" : counts(usage);
  return status ? `status ${status}; ${what}` : what;
}
