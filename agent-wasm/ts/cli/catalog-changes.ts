// A change of the catalogue, in lines for the log.

import type { Catalog } from "../api/types.js";

const MOST_LINES = 20;

/** Says which models and tools have come or gone, and which prices have moved. */
export function describeChanges(before: Catalog, after: Catalog): string[] {
  const [old, now] = [offers(before), offers(after)];
  const lines = [...new Set([...old.keys(), ...now.keys()])].flatMap((name) => {
    const [was, is] = [old.get(name), now.get(name)];
    if (!is) return `The ARI no longer offers ${name}.`;
    if (!was) return `The ARI now offers ${name}: ${moves(new Map(), is) || "free"}.`;
    const moved = moves(was, is);
    return moved ? `The ARI's prices for ${name} have changed: ${moved}.` : [];
  });
  if (lines.length <= MOST_LINES) return lines;
  return [...lines.slice(0, MOST_LINES), `And ${lines.length - MOST_LINES} more changes.`];
}

/** A price by its label, such as `flex input`. */
type PriceList = Map<string, string>;

type Priced = Pick<Catalog["models"][number], "prices" | "above" | "flex" | "priority">;

function offers({ models, tools }: Catalog): Map<string, PriceList> {
  return new Map([
    ...models.map((model) => [`${model.provider}/${model.id}`, new Map(listed(model))] as const),
    ...tools.map((tool) => [tool.name, new Map(listed(tool))] as const),
  ]);
}

function listed({ prices, above, flex, priority }: Priced): [string, string][] {
  const under = (prefix: string, part?: Priced) =>
    (part ? listed(part) : []).map(([label, price]): [string, string] => [prefix + label, price]);
  return [
    ...Object.entries(prices),
    ...under(`above ${above?.tokens} tokens `, above),
    ...under("flex ", flex),
    ...under("priority ", priority),
  ];
}

function moves(was: PriceList, is: PriceList): string {
  const labels = [...new Set([...was.keys(), ...is.keys()])];
  const moved = labels.filter((label) => was.get(label) !== is.get(label));
  const words = moved.map((label) => {
    const now = is.has(label) ? `$${is.get(label)}` : "unlisted";
    return was.has(label) ? `${label} ${now} (was $${was.get(label)})` : `${label} ${now}`;
  });
  return words.join(", ");
}
