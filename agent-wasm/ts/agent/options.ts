// Checks `connect`'s options, which plain JavaScript may have filled with anything.

import { AriError } from "../api/errors.js";
import type { ConnectOptions } from "../api/types.js";
import type { Settings } from "../core/types.js";

type Rule = [expected: string, test: (value: unknown) => boolean];

const isString = (value: unknown) => typeof value === "string";
const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const recordOf = (test: Rule[1]) => (value: unknown) =>
  isRecord(value) && Object.values(value).every(test);

const oneOf = (...choices: string[]): Rule => [
  `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`,
  (value) => choices.includes(value as string),
];
const STRINGS: Rule = ["an array of strings", (v) => Array.isArray(v) && v.every(isString)];
const CALLBACK: Rule = ["a function", (value) => typeof value === "function"];
// Timers overflow at 2^31 ms, and then fire at once.
const DURATION: Rule = [
  "a number of milliseconds from 1 to 2^31 - 1, or Infinity",
  (value) => typeof value === "number" && value >= 1 && (value < 2 ** 31 || value === Infinity),
];

const RULES: Partial<Record<keyof ConnectOptions, Rule>> = {
  wallet: [
    "an object with an `address` and a `signTypedData` method, such as a viem account",
    (v) => isRecord(v) && /^0x[0-9a-f]{40}$/i.test(`${v.address}`) && CALLBACK[1](v.signTypedData),
  ],
  escrow: ["an object", isRecord],
  extraRoots: ["an array of PEM strings", STRINGS[1]],
  lane: oneOf("auto", "joint", "handover"),
  proof: oneOf("online", "plonky2"),
  refusals: oneOf("reject", "response"),
  maxHold: ['dollars as a string, such as "0.50"', isString],
  maxPriceRise: [
    "a fraction from 0 to 1000, such as 0.25 for a quarter, or Infinity",
    (value) => typeof value === "number" && value >= 0 && (value <= 1000 || value === Infinity),
  ],
  padding: ["true or false", (value) => typeof value === "boolean"],
  trustedTemplates: STRINGS,
  hosts: ["an object of host names", recordOf(isString)],
  clientCertificates: [
    "an object of { certificate, key } in PEM strings",
    recordOf((value) => isRecord(value) && isString(value.certificate) && isString(value.key)),
  ],
  storage: [
    "an object with the methods keys, get, set and delete",
    (value) =>
      isRecord(value) && ["keys", "get", "set", "delete"].every((m) => CALLBACK[1](value[m])),
  ],
  maxSockets: ["a whole number from 2", (value) => Number.isInteger(value) && Number(value) >= 2],
  timeoutMs: DURATION,
  replyTimeoutMs: DURATION,
  onProgress: CALLBACK,
  onCatalog: CALLBACK,
  onReport: CALLBACK,
  onTampered: CALLBACK,
  onWire: CALLBACK,
};

/** Options that are checked where they are used. */
const OTHERS = ["url", "key", "fallbacks"];

function invalid(message: string): AriError {
  return new AriError("invalid_request", message);
}

/** Checks the options, and gives the core's share of them. */
export function readOptions(options: ConnectOptions): Settings {
  if (!isRecord(options)) throw invalid("connect takes an object with `url` and `key`");
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || OTHERS.includes(name)) continue;
    const rule = RULES[name as keyof ConnectOptions];
    if (rule && !rule[1](value)) throw invalid(`${name} must be ${rule[0]}`);
    // Other names pass, since `ari-server demo` prints options with more beside them. But a
    // ceiling that is ignored for its spelling would cost money.
    const meant = !rule && Object.keys(RULES).find((known) => loosely(known) === loosely(name));
    if (meant) throw invalid(`there is no option ${name}; did you mean ${meant}?`);
  }
  const key = typeof options.key === "string" ? options.key.trim() : "";
  if (key && options.wallet) throw invalid("give key or wallet, not both");
  if (!key && !options.wallet) {
    throw invalid("key is missing: get one from the ARI's operator, or pay with a wallet");
  }
  const core = JSON.stringify({
    key,
    extraRoots: options.extraRoots ?? [],
    lane: options.lane ?? "auto",
    maxHold: options.maxHold,
    // In millionths. JSON turns Infinity into null.
    maxPriceRise: Math.round((options.maxPriceRise ?? 0) * 1e6),
    padding: options.padding ?? true,
    trustedTemplates: options.trustedTemplates ?? [],
    hosts: options.hosts ?? {},
    clientCertificates: options.clientCertificates ?? {},
  });
  return {
    url: socketUrl(options.url),
    timeoutMs: options.timeoutMs ?? 60_000,
    replyTimeoutMs: options.replyTimeoutMs ?? 600_000,
    plonky2: options.proof === "plonky2",
    tap: options.onWire !== undefined,
    core,
  };
}

function loosely(name: string): string {
  return name.replace(/[_-]|s$/g, "").toLowerCase();
}

function socketUrl(given: string | URL): string {
  const text = String(given).trim().replace(/^http/i, "ws");
  const url = /^wss?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url) throw invalid("url must be the ARI's address, such as wss://ari.example.com");
  if (url.username || url.password) throw invalid("url must hold no credentials; pass `key`");
  if (url.pathname === "/") url.pathname = "/v1/ws";
  url.hash = "";
  return url.href;
}
