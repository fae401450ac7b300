// The plain data that goes to and from the core, which may be on another thread.

import type { Dollars } from "../api/payments.js";
import type { Catalog, Lane, Progress, Receipt, WireFrame } from "../api/types.js";

/** What the core is started with. */
export interface Settings {
  url: string;
  timeoutMs: number;
  replyTimeoutMs: number;
  /** Whether usage is proven with plonky2 wherever that can be done. */
  plonky2: boolean;
  /** Whether anyone wants to see the frames. */
  tap: boolean;
  /** The JSON that src/settings.rs reads. */
  core: string;
}

/** What makes connections interchangeable. */
export interface Route {
  provider: string;
  host: string;
  lane: Lane;
}

/** A reply's status and headers. */
export interface Head {
  status: number;
  headers: [string, string][];
}

/** What the core tells unasked. */
export type CoreEvent =
  { progress: Progress } | { wire: WireFrame } | { catalog: Catalog } | { tampered: string };

/** What a caller asked for: an HTTP request, or a template with its arguments as JSON. */
export type CallRequest =
  | { url: string; method: string; headers: [string, string][]; body: Uint8Array }
  | { template: string; args: string };

/** A call that fits its template. */
export interface Filled {
  handle: number;
  route: Route;
  template: { name: string; digest: string };
  addedUsage: boolean;
  streamed: boolean;
  hold: Dollars;
}

/** A connection to a provider. */
export interface Connected {
  handle: number;
  fingerprint: string;
  /** How many calls it carries at once. */
  capacity: number;
}

/** The ARI's consent to a call. */
export interface Admission {
  handle: number;
  id: string;
  hold: Dollars;
  /** A provider without HTTP/2 gets a tool call jointly, on whichever connection. */
  lane: Route["lane"];
  /** Whether the connection can carry no call after it. */
  isLast: boolean;
  ticket: string;
}

/** How far a call's bill has come. */
export type CallState =
  | { state: "settled"; receipt: Receipt }
  | { state: "released" }
  | { state: "reading" }
  | { state: "unproven"; reason: string }
  | Deferral;

/** A billing state that will not change. */
export type FinalCallState = Exclude<CallState, { state: "reading" | "deferred" }>;

/** A call that awaits a deferred proof. */
export interface Deferral {
  state: "deferred";
  handle: number;
  /** What to store before the proof leaves, so that the ARI cannot later deny having had it. */
  ticket: string;
}

/** What one request for a stored reply has brought. */
export interface Fetched {
  billing: CallState;
  /** Whether any ciphertext came, so that more may be waiting. */
  progressed: boolean;
  head?: Head;
  body: Uint8Array;
  whole: boolean;
}

/** Whether a proof of usage is left to plonky2, and whether the caller wants to see its instance. */
export interface HowToDeclare {
  defer: boolean;
  show: boolean;
}

/** A call whose proof has left. */
export interface Declared {
  ticket: string;
  instance?: Uint8Array;
}
