// Finds out whether the ARI is there, by asking it for the balance.

import { type Agent, AriError } from "trusted-ari";
import { fill, find } from "../dom.js";
import { dollars, sentence } from "../format.js";
import { showAway, showBack } from "./status.js";

const EVERY_MS = 4000;

/** A socket that died without a word would otherwise take a minute to fail. */
const PATIENCE_MS = 6000;

const OUTAGES = ["connection_lost", "unavailable", "timeout"];

/** Keeps the balance current while the page is in view. `onChange` hears when `away` changes. */
export class Monitor {
  away = false;
  #asking = false;
  #again = false;

  constructor(
    private readonly agent: Agent,
    private readonly onChange: () => void,
  ) {
    const checkIfSeen = () => document.hidden || this.check();
    setInterval(checkIfSeen, EVERY_MS);
    for (const type of ["online", "offline"]) addEventListener(type, checkIfSeen);
    document.addEventListener("visibilitychange", checkIfSeen);
    void this.check();
  }

  /** Asks now, or once the question under way has its answer. */
  async check(): Promise<void> {
    this.#again = this.#asking;
    if (this.#asking) return;
    this.#asking = true;
    const timer = setTimeout(() => this.#set("The ARI is not answering."), PATIENCE_MS);
    try {
      fill(find("#balance"), dollars(await this.agent.balance()));
      this.#set(undefined);
    } catch (error) {
      const outage = error instanceof AriError && OUTAGES.includes(error.code);
      this.#set(
        outage ? "The ARI is out of reach. Trying again…" : sentence((error as Error).message),
      );
    }
    clearTimeout(timer);
    this.#asking = false;
    if (this.#again) await this.check();
  }

  #set(cause: string | undefined): void {
    const wasAway = this.away;
    this.away = cause !== undefined;
    if (cause !== undefined) showAway(cause);
    else if (wasAway) showBack();
    if (this.away !== wasAway) this.onChange();
  }
}
