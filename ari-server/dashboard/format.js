// Figures as text.
import { element } from "./dom.js";

const dollars = /** @type {const} */ ({ style: "currency", currency: "USD" });
const cents = new Intl.NumberFormat("en-US", dollars);
const small = new Intl.NumberFormat("en-US", { ...dollars, maximumSignificantDigits: 2 });

/**
 * Rounded, with the exact amount as its tooltip.
 * @param {string} amount
 */
export function money(amount) {
  const value = Number(amount);
  const format = value !== 0 && Math.abs(value) < 0.01 ? small : cents;
  return element("span", { title: `$${amount}` }, format.format(value));
}

/** @param {number} number */
export const count = (number) => number.toLocaleString("en-US");

/** @param {number} number */
export const calls = (number) => `${count(number)} ${number === 1 ? "call" : "calls"}`;

/** @type {(part: number, whole: number) => string} */
export const share = (part, whole) => (whole > 0 ? `${((100 * part) / whole).toFixed(1)}%` : "–");

/** @param {number | null} ms */
export function duration(ms) {
  if (ms === null) return "–";
  return ms < 1000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`;
}

/** @param {string} dateTime */
export const time = (dateTime) =>
  element("time", { dateTime }, dateTime.slice(0, 19).replace("T", " "));

/**
 * A name that someone chose. Its direction of writing does not spread to its neighbours.
 * @param {string} text
 */
export const name = (text) => element("bdi", {}, text);
