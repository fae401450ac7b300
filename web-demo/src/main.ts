// Shows the chats that this device has kept, connects, and wires the parts of the page together.

import { ChatList } from "./chat/chat-list.js";
import { Composer } from "./chat/composer.js";
import { Conversation } from "./chat/conversation.js";
import { History } from "./chat/history.js";
import { Transcript } from "./chat/transcript.js";
import { cost, randomId, type Turn, unsettled } from "./chat/turn.js";
import type { TurnContext } from "./chat/turn-view.js";
import { Monitor } from "./connection/monitor.js";
import { openSession, type Session } from "./connection/session.js";
import { showNoModels, showProgress, warm } from "./connection/status.js";
import { showStopped, stopped } from "./connection/stopped.js";
import { forgetTickets } from "./connection/tickets.js";
import { fill, find } from "./dom.js";
import { Inspector } from "./inspector/inspector.js";
import { loadFonts } from "./markdown/math.js";
import { preferences } from "./preferences.js";
import { toolForm } from "./tools/form.js";

const SECRET = "Between us: the safe opens with 41-17-93. Give me a way to remember that.";

/** Set once the page has connected. Until then, kept chats can be read and forgotten. */
let monitor: Monitor | undefined;
let chat = "";

const kept = await History.load();
const inspector = new Inspector();
const transcript = new Transcript(contextOf);
const chats = new ChatList(open, (id) => void kept.forget(kept.turns(id)));
const conversation = new Conversation(kept, {
  onStart(turn, recording) {
    window.history.replaceState(null, "", `#${turn.chat}`);
    inspector.follow({ turn, recording });
  },
  onText(turn) {
    transcript.stream(turn);
    inspector.refresh();
  },
  onEnd: ({ ending }) => (ending?.problem ? void monitor?.check() : prepare()),
});
const composer = new Composer({
  send: (text) => conversation.say(agent, chat, composer.model, text),
  stop: () => conversation.stop(),
  prepare,
});

kept.onChange = (saved) => {
  if (!saved) forgotten();
  draw();
};
addEventListener("popstate", followAddress);
find("#restart").onclick = () => open("");
find("#sign-out").onclick = () => {
  preferences.set("key", undefined);
  location.reload();
};
find("#forget").onclick = async () => {
  const risk = kept.turns().some(unsettled) ? " Unsettled calls can then no longer be proven." : "";
  if (!confirm(`Forget every chat and receipt, the ARI’s address and your key?${risk}`)) return;
  await kept.forget(kept.turns());
  preferences.clear();
  forgetTickets();
  location.reload();
};
chats.panel.showIfRoom();
followAddress();
loadFonts();

const session: Session = await openSession(
  {
    onProgress: showProgress,
    onWire: (frame) => conversation.recorder.add(frame),
    onReport(report) {
      conversation.reported(report);
      void monitor?.check();
    },
    onCatalog: () => void (monitor && composer.listModels(session).then(resume, () => {})),
    onTampered(error) {
      showStopped(error);
      draw();
    },
  },
  (key) => conversation.ticketed(key),
);
const { agent, address, standIn } = session;
const openTools = toolForm(
  () => agent.catalog.tools,
  (tool, fields) => conversation.use(agent, chat, tool, fields),
);
await composer.listModels(session);
monitor = new Monitor(agent, resume);

find("#open-tools").onclick = find("#try-tool").onclick = openTools;
find("#try-secret").onclick = () => {
  conversation.say(agent, chat, composer.model, SECRET);
  inspector.panel.showIfRoom();
  composer.focus();
};
fill(find("#address"), address);
find("#sign-out").hidden = standIn.length > 0;
if (standIn.length > 0) {
  const names = new Intl.ListFormat("en").format(standIn);
  const note = `In this demo a local stand-in answers for ${names}. The cryptography is real.`;
  fill(find("#stand-in"), note);
  find("#stand-in").hidden = false;
}
resume();
composer.focus();

/** Goes to a chat, or to a new one if `id` is empty. */
function open(id: string): void {
  window.history.pushState(null, "", id ? `#${id}` : location.pathname);
  followAddress();
  composer.focus();
}

function followAddress(): void {
  const named = location.hash.slice(1);
  chat = kept.turns().some((turn) => turn.chat === named) ? named : randomId();
  inspector.follow();
  draw();
}

/** Leaves nothing of a forgotten turn on the page. */
function forgotten(): void {
  const { running } = conversation;
  if (running && !kept.turns().includes(running)) conversation.stop();
  if (kept.turns(chat).length === 0) window.history.replaceState(null, "", location.pathname);
  inspector.follow();
  fill(find("#announcer"));
}

/** Takes up the work that waited for the ARI, if it is there. */
function resume(): void {
  draw();
  if (monitor?.away) return;
  prepare();
  void conversation.collectReceipts(agent).then(() => monitor?.check());
}

function prepare(): void {
  if (composer.provider) void warm(agent, composer.provider);
  else showNoModels();
}

function usable(): boolean {
  return monitor !== undefined && !stopped();
}

function draw(): void {
  const turns = kept.turns(chat);
  const busy = conversation.running !== undefined;
  transcript.show(turns);
  chats.show(kept.turns(), chat);
  composer.update({ usable: usable(), busy, hasTools: usable() && agent.catalog.tools.length > 0 });
  inspector.refresh();
  fill(find("#cost"), cost(turns));
}

function contextOf(turn: Turn, last: boolean): TurnContext {
  const recording = conversation.recordings.get(turn);
  function retry(): void {
    if (turn.tool) openTools();
    else conversation.retry(agent, turn, composer.model);
    composer.focus();
  }
  function inspect(): void {
    if (recording) inspector.follow({ turn, recording });
    inspector.panel.open();
  }
  return {
    own: recording !== undefined,
    connected: usable() && !monitor?.away,
    retry: last && usable() && !conversation.running ? retry : undefined,
    inspect: recording && turn.ticket ? inspect : undefined,
  };
}
