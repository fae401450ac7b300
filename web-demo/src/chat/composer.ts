// The box in which a message is written, with the choice of model and the buttons that send.

import type { Session } from "../connection/session.js";
import { el, fill, find } from "../dom.js";
import { preferences } from "../preferences.js";

const control = (id: string) => find<HTMLButtonElement>(`#${id}`);

/** What the user asks of the composer. */
export interface ComposerActions {
  send(text: string): void;
  stop(): void;
  /** A message for the chosen model seems to be on its way. */
  prepare(): void;
}

export class Composer {
  readonly #prompt = find<HTMLTextAreaElement>("#prompt");
  readonly #picker = find<HTMLSelectElement>("#model");
  #models: { id: string; owned_by: string }[] = [];

  constructor({ send, stop, prepare }: ComposerActions) {
    const [form, prompt] = [find<HTMLFormElement>("#composer"), this.#prompt];
    form.onsubmit = (event) => {
      event.preventDefault();
      if (control("send").disabled || !prompt.value.trim()) return;
      send(prompt.value);
      prompt.value = "";
      prompt.focus();
    };
    prompt.onkeydown = (event) => {
      // Enter also confirms a word in an input method, and on a phone it is the only line break.
      const breaks = event.shiftKey || event.isComposing || matchMedia("(pointer: coarse)").matches;
      if (event.key !== "Enter" || breaks) return;
      event.preventDefault();
      form.requestSubmit();
    };
    addEventListener("keydown", ({ key, target }) => {
      if (key === "Escape" && !(target as Element).closest("nav, aside, dialog")) stop();
    });
    control("stop").onclick = stop;
    this.#picker.onchange = () => {
      preferences.set("model", this.model);
      prepare();
    };
  }

  get model(): string {
    return this.#picker.value;
  }

  /** The chosen model's provider, unless the ARI offers no chat model. */
  get provider(): string | undefined {
    return this.#models.find(({ id }) => id === this.model)?.owned_by;
  }

  focus(): void {
    this.#prompt.focus();
  }

  /** Offers the ARI's chat models. Only the user changes the choice, even if that model has gone. */
  async listModels({ agent, standIn }: Session): Promise<void> {
    const response = await agent.fetch("https://api.openai.com/v1/models");
    const listed: { id: string; owned_by: string }[] = (await response.json()).data;
    const models = listed.filter(({ id }) => !id.includes("embedding"));
    const chosen = this.#models.find(({ id }) => id === this.model);
    if (chosen && !models.some(({ id }) => id === chosen.id)) models.push(chosen);
    const wanted = this.model || preferences.get("model");
    const groups = [...new Set(models.map((model) => model.owned_by))].map((provider) => {
      const own = models.filter((model) => model.owned_by === provider);
      const label = standIn.includes(provider) ? `${provider} (stand-in)` : provider;
      return el("optgroup", { label }, ...own.map(({ id }) => el("option", { value: id }, id)));
    });
    fill(this.#picker, ...groups);
    const usual = models.find((model) => model.owned_by === "openai") ?? models[0];
    this.#picker.value = (models.find(({ id }) => id === wanted) ?? usual)?.id ?? "";
    this.#models = models;
  }

  /** Enables what can be used now. */
  update({ usable, busy, hasTools }: Record<"usable" | "busy" | "hasTools", boolean>): void {
    if (!busy && document.activeElement === control("stop")) this.focus();
    control("stop").hidden = !busy;
    control("send").hidden = busy;
    this.#picker.disabled = !usable || !this.provider;
    control("send").disabled = control("try-secret").disabled = this.#picker.disabled || busy;
    control("open-tools").disabled = control("try-tool").disabled = !usable || !hasTools || busy;
  }
}
