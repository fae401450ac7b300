// Charges are nanodollars, and the token counts millionths of a dollar.
import type { Dollars } from "../api/payments.js";

/** The worth of the token's smallest unit, in nanodollars. */
export const UNIT = 1000n;

/** Dollars in nanodollars, exactly. */
export function nanos(dollars: Dollars): bigint {
  const [whole = "", fraction = ""] = dollars.trim().split(".");
  return BigInt(whole + fraction.padEnd(9, "0"));
}

/** The rounding rule: up to a whole unit. It is applied to a channel's total, never to one call. */
export function units(nanodollars: bigint): bigint {
  return (nanodollars + UNIT - 1n) / UNIT;
}

/** Units as a message shows them. */
export function money(amount: bigint): string {
  const digits = amount.toString().padStart(7, "0");
  return `$${digits.slice(0, -6)}.${digits.slice(-6).replace(/0{1,4}$/, "")}`;
}

export const least = (a: bigint, b: bigint) => (a < b ? a : b);
export const most = (a: bigint, b: bigint) => (a > b ? a : b);
