// Gets the page connected: by the demo's own settings if it has them, or else by asking.

import { type Agent, type ConnectOptions, connect } from "trusted-ari";
import { fill, find } from "../dom.js";
import { preferences } from "../preferences.js";
import { explain, notice } from "../problems.js";
import { showSignedOut, showSigningIn } from "./status.js";
import { tickets } from "./tickets.js";

/** What `make demo` serves as demo.json. */
interface Demo extends Partial<ConnectOptions> {
  /** The providers that are local imitations. */
  standIn?: string[];
}

/** A connected agent, its ARI's address, and which of its providers are not real. */
export interface Session {
  agent: Agent;
  address: string;
  standIn: string[];
}

/** Resolves once connected, after as many tries as the user needs. */
export async function openSession(
  listeners: Partial<ConnectOptions>,
  onTicket: (key: string) => void,
): Promise<Session> {
  const { standIn = [], ...demo } = await readDemo();
  const dialog = find<HTMLDialogElement>("#sign-in");
  const field = (name: string) => find<HTMLInputElement>(`#sign-in [name=${name}]`);
  const [url, key, stay] = [field("url"), field("key"), field("stay")];
  const submit = find<HTMLButtonElement>("#sign-in [type=submit]");
  const own = String(demo.url ?? location.origin.replace(/^http/, "ws"));
  url.value = demo.key ? own : (preferences.get("address") ?? "");
  key.value = demo.key ?? preferences.get("key") ?? "";
  stay.checked = preferences.get("key") !== undefined;
  find("#later").onclick = () => dialog.close();

  function ask(): void {
    dialog.showModal();
    (url.value ? key : url).focus();
  }

  for (let known = key.value !== ""; ; known = false) {
    if (!known) {
      showSignedOut(ask);
      submit.disabled = false;
      ask();
      await submitted(find("#sign-in form"));
      submit.disabled = true;
    }
    showSigningIn();
    const options = { url: url.value.trim(), key: key.value.trim() };
    try {
      const storage = tickets(options.url, onTicket);
      const agent = await connect({ ...demo, ...listeners, ...options, storage });
      if (!known) {
        preferences.set("address", options.url);
        preferences.set("key", stay.checked ? options.key : undefined);
      }
      key.value = "";
      dialog.close();
      return { agent, address: options.url, standIn };
    } catch (error) {
      fill(find("#sign-in-error"), notice(explain(error)));
    }
  }
}

function submitted(form: HTMLElement): Promise<void> {
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
}

async function readDemo(): Promise<Demo> {
  try {
    const response = await fetch("demo.json");
    return response.ok ? await response.json() : {};
  } catch {
    return {};
  }
}
