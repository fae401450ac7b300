// Gets the page connected: by the demo's own settings if it has them, or else by asking.

import { type Agent, type ConnectOptions, connect, type TicketStorage } from "trusted-ari";
import { fill, find } from "./dom.js";
import { problem } from "./problems.js";

/** What `make demo` serves as demo.json. */
interface Demo extends Partial<ConnectOptions> {
  /** The providers that are local imitations. */
  standIn?: string[];
}

/** A connected agent, and which of its providers are not real. */
export interface Session {
  agent: Agent;
  standIn: string[];
}

/** Resolves once connected, after as many tries as the user needs. */
export async function openSession(listeners: Partial<ConnectOptions>): Promise<Session> {
  const { standIn = [], ...demo } = await readDemo();
  const dialog = find<HTMLDialogElement>("#sign-in");
  const url = find<HTMLInputElement>("#sign-in [name=url]");
  const key = find<HTMLInputElement>("#sign-in [name=key]");
  const submit = find<HTMLButtonElement>("#sign-in button");
  if (demo.key) {
    url.value = String(demo.url ?? location.origin.replace(/^http/, "ws"));
    key.value = demo.key;
  }
  // There is nothing to do behind the dialog.
  dialog.onclose = () => dialog.showModal();

  for (let ask = !demo.key; ; ask = true) {
    if (ask) {
      submit.disabled = false;
      if (!dialog.open) dialog.showModal();
      await submitted(find("#sign-in form"));
      submit.disabled = true;
    }
    try {
      const address = url.value.trim();
      const options = { url: address, key: key.value.trim(), storage: tickets(address) };
      const agent = await connect({ ...demo, ...listeners, ...options });
      key.value = "";
      dialog.onclose = null;
      dialog.close();
      return { agent, standIn };
    } catch (error) {
      fill(find("#sign-in-error"), problem(error));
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

/** Lets a call that a reload interrupts still prove its usage, rather than cost its whole hold. */
function tickets(ari: string): TicketStorage | undefined {
  const prefix = `${ari} `;
  try {
    const store = sessionStorage;
    return {
      keys: () =>
        Object.keys(store).flatMap((key) =>
          key.startsWith(prefix) ? key.slice(prefix.length) : [],
        ),
      get: (key) => store.getItem(prefix + key),
      set: (key, value) => store.setItem(prefix + key, value),
      delete: (key) => store.removeItem(prefix + key),
    };
  } catch {
    // The browser blocks storage, so tickets stay in memory.
    return undefined;
  }
}
