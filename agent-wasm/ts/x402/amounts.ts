// Charges are nanodollars, and the token counts millionths of a dollar.
import type { Dollars } from "../api/payments.js";

/** The worth of the token's smallest unit, in nanodollars. */
export const UNIT = 1000n;

/** Dollars in nanodollars, exactly. */
export function nanos(dollars: Dollars): bigint {
  const [whole = "", fraction = ""] = dollars.trim().split(".");
  return BigInt(whole + fraction.padEnd(9, "0"));
}

/** The inverse of {@link nanos}. */
export function dollars(nanodollars: bigint): Dollars {
  const digits = nanodollars.toString().padStart(10, "0");
  return `${digits.slice(0, -9)}.${digits.slice(-9).replace(/0{1,7}$/, "")}`;
}

/** The rounding rule: up to a whole unit. It is applied to a channel's total, never to one call. */
export function units(nanodollars: bigint): bigint {
  return (nanodollars + UNIT - 1n) / UNIT;
}

/** Units as a message shows them. */
export function money(amount: bigint): string {
  return `$${dollars(amount * UNIT)}`;
}

export const least = (a: bigint, b: bigint) => (a < b ? a : b);
export const most = (a: bigint, b: bigint) => (a > b ? a : b);
