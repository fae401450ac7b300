import type { Dollars, Usage } from "trusted-ari";

/** An amount with every digit that counts. It never passes through a float. */
export function dollars(amount: Dollars): string {
  const [whole = "0", fraction = ""] = amount.replace("-", "").split(".");
  const sign = amount.startsWith("-") ? "−" : "";
  return `${sign}$${whole}.${fraction.replace(/0+$/, "").padEnd(2, "0")}`;
}

/** The exact sum of amounts that are not negative. */
export function sum(amounts: Dollars[]): Dollars {
  const nanos = amounts.reduce((total, amount) => {
    const [whole, fraction = ""] = amount.split(".");
    return total + BigInt(whole + fraction.padEnd(9, "0"));
  }, 0n);
  return String(nanos)
    .padStart(10, "0")
    .replace(/\d{9}$/, ".$&");
}

/** A number of bytes. */
export function size(bytes: number): string {
  if (bytes < 10_000) return `${bytes.toLocaleString("en")} bytes`;
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} KB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** A receipt's counts, such as `12 input, 40 output`. */
export function counts(usage: Usage): string {
  const words = Object.entries(usage).flatMap(([name, count]) =>
    count ? [`${count.toLocaleString("en")} ${name.replaceAll("_", " ")}`] : [],
  );
  return words.join(", ") || "no usage";
}

/** `text` with a capital and a full stop. */
export function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}
