// The dialog for a tool call: a form made from the tool's schema, beside its template.

import type { CatalogTool } from "trusted-ari";
import { el, fill, find } from "../dom.js";
import { dollars } from "../format.js";
import { filledTemplate } from "./template.js";

type Fields = Record<string, unknown>;

interface Property {
  type?: string;
  description?: string;
  maxLength?: number;
}

/** So that the sample runs without any typing. */
const SAMPLES = new Map([
  ["buyer", "Bob"],
  ["addr", "12 Harbour Lane"],
  ["item", "SKU-0042"],
]);

/** Sets the dialog up, and returns the way to open it. `offered` gives the ARI's current tools. */
export function toolForm(
  offered: () => CatalogTool[],
  onCall: (tool: CatalogTool, fields: Fields) => void,
): () => void {
  const dialog = find<HTMLDialogElement>("#tools");
  const form = find<HTMLFormElement>("#tools form");
  const picker = find<HTMLSelectElement>("#tool");
  let tools: CatalogTool[] = [];
  const chosen = () => tools[picker.selectedIndex];

  function preview(): void {
    const tool = chosen();
    fill(find("#tool-preview"), tool && filledTemplate(tool, read(form, tool)));
  }

  function choose(): void {
    const tool = chosen();
    if (!tool) return;
    const prices = Object.entries(tool.prices).map(
      ([unit, price]) => `${dollars(price)} per ${unit}`,
    );
    fill(find("#tool-description"), `${tool.description} Price: ${prices.join(", ") || "free"}.`);
    fill(find("#tool-fields"), ...inputs(tool));
    preview();
  }

  function list(): void {
    tools = offered();
    fill(picker, ...tools.map(({ name }) => el("option", {}, name)));
    // A tool in which the ARI fills more than its key makes the better first example.
    const shares = tools.map(
      ({ layout }) => layout.filter((s) => "owner" in s && s.owner === "ari").length,
    );
    picker.selectedIndex = shares.indexOf(Math.max(...shares));
    choose();
  }

  picker.onchange = choose;
  find("#tool-fields").oninput = preview;
  find("#close-tools").onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    dialog.close();
    const tool = chosen();
    if (tool) onCall(tool, read(form, tool));
  };
  return () => {
    if (tools !== offered()) list();
    dialog.showModal();
  };
}

function properties({ inputSchema }: CatalogTool): [string, Property][] {
  return Object.entries((inputSchema.properties ?? {}) as Record<string, Property>);
}

function inputs(tool: CatalogTool): HTMLElement[] {
  const required = (tool.inputSchema.required ?? []) as string[];
  const ordered = properties(tool).sort(
    ([a], [b]) => Number(required.includes(b)) - Number(required.includes(a)),
  );
  return ordered.map(([name, { description }]) => {
    const needed = required.includes(name);
    const value = SAMPLES.get(name) ?? "";
    const input = el("input", {
      name: `field:${name}`,
      value,
      required: needed,
      autocomplete: "off",
    });
    return el(
      "label",
      {},
      needed ? name : `${name} (optional)`,
      input,
      el("small", {}, description?.replaceAll("`", "")),
    );
  });
}

/** Leaves the checking to the SDK, whose refusals name the field. */
function read(form: HTMLFormElement, tool: CatalogTool): Fields {
  const data = new FormData(form);
  const entries = properties(tool).flatMap(([name, { type }]) => {
    const text = String(data.get(`field:${name}`) ?? "");
    return text ? [[name, type === "string" ? text : jsonOrText(text)]] : [];
  });
  return Object.fromEntries(entries);
}

function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
