import type { AriError } from "./errors.js";
import type { Dollars, EscrowOptions, PaymentChannel, Wallet } from "./payments.js";

/** How a request reaches the provider: encrypted jointly, or by the agent after a key update. */
export type Lane = "joint" | "handover";

/** How usage is proven: on the live connection, or by a proof that anyone can check later. */
export type Proof = "online" | "plonky2";

/** Presents a key to an ARI, and fetches its catalogue. */
export type Connect = (options: ConnectOptions) => Promise<Agent>;

/**
 * Checks a receipt offline: its signature, its sums, and its plonky2 proof if it has one. Anyone
 * can sign a receipt, so give the ARI's public key as `signer`.
 */
export type VerifyReceipt = (
  receipt: Receipt | string,
  options?: { signer?: string },
) => Promise<VerifiedReceipt>;

/** What `connect` takes. */
export interface ConnectOptions {
  /** The ARI, such as `wss://ari.example.com`. Without a path, `/v1/ws` is added. */
  url: string | URL;
  /** From `ari-server keys create`. It travels in the first message, never in the URL. */
  key?: string;
  /** In place of `key`: pays for calls through x402 escrow. */
  wallet?: Wallet;
  /** What the `wallet` agrees to. */
  escrow?: EscrowOptions;
  /** PEM certificates to trust for providers, beside the Mozilla roots. */
  extraRoots?: readonly string[];
  /** `"auto"`, the default, takes the cheaper lane that the template and provider allow. */
  lane?: Lane | "auto";
  /** The default is `"online"`. */
  proof?: Proof;
  /** The most that the ARI may hold for one call. A larger hold fails the call unsent. */
  maxHold?: Dollars;
  /**
   * How far a price may rise above the first that this agent was quoted: 0.25 for a quarter, or
   * `Infinity`. The default is 0. A call whose prices have risen further fails unsent.
   */
  maxPriceRise?: number;
  /** Whether hand-over prompts are padded to one of a public set of sizes. The default is true. */
  padding?: boolean;
  /** By model, the models to try in order if a chat request is never sent or is refused. */
  fallbacks?: Readonly<Record<string, readonly string[]>>;
  /**
   * With `"response"`, {@link Agent.fetch} answers a failure that sent nothing with an error status,
   * in the format of the API that was called. The default is to reject with an `AriError`.
   */
  refusals?: "reject" | "response";
  /** Digests of templates to accept beside the built-in ones. */
  trustedTemplates?: readonly string[];
  /** By provider name, the host that you expect where the SDK knows none. */
  hosts?: Readonly<Record<string, string>>;
  /** By provider name, what to present if that provider asks for a client certificate. */
  clientCertificates?: Readonly<Record<string, ClientCertificate>>;
  /** Keeps what a deferred proof needs until a call has settled. The default is memory. */
  storage?: TicketStorage;
  /** The most sockets open to the ARI at once, the control socket included. The default is 6. */
  maxSockets?: number;
  /** How long the ARI may stay silent when it is its turn to speak. The default is 60 s. */
  timeoutMs?: number;
  /** How long a provider may stay silent during a reply. The default is 10 minutes. */
  replyTimeoutMs?: number;
  /** Follows the set-up of each provider connection. */
  onProgress?: (progress: Progress) => void;
  /** Told when the agent finds that the ARI's models, tools or prices have changed. */
  onCatalog?: (catalog: Catalog) => void;
  /** Told of each call that was sent, once it has settled or has failed to. */
  onReport?: (report: CallReport) => void;
  /**
   * Told once if the ARI fails a check, even while no call is under way. By then every socket is
   * closing, and the agent refuses all calls with `tampered`. Do not reconnect automatically.
   */
  onTampered?: (error: AriError) => void;
  /** Sees every frame exchanged with the ARI. A socket's first frame holds your ARI key. */
  onWire?: (frame: WireFrame) => void;
}

/** A certificate chain and its private key, both in PEM. */
export interface ClientCertificate {
  certificate: string;
  key: string;
}

/**
 * A store of strings, which may be asynchronous. A ticket holds the key to every reply of its
 * connection, so keep the store as private as the replies, and from the ARI.
 */
export interface TicketStorage {
  keys(): Iterable<string> | Promise<Iterable<string>>;
  get(key: string): string | null | undefined | Promise<string | null | undefined>;
  set(key: string, value: string): unknown;
  delete(key: string): unknown;
}

/** A session with one ARI. No method needs a `this`. */
export interface Agent {
  /** A standard `fetch` that matches the URL to a template and makes the call privately. */
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
  /** Runs the template `name`, such as `slack.post_message`, with the fields that you own. */
  readonly call: (
    name: string,
    args?: Readonly<Record<string, unknown>>,
    options?: { signal?: AbortSignal },
  ) => Promise<Response>;
  /** Resolves once the set-up for the next call to each of these providers is done. */
  readonly warm: (...providers: string[]) => Promise<void>;
  /** What the ARI last said that it offers, less any template that this agent does not trust. */
  readonly catalog: Catalog;
  /** The payment channel, if a `wallet` pays. */
  readonly channel?: PaymentChannel;
  /** Asks the ARI for this key's credit less its charges. Holds and budgets are not deducted. */
  readonly balance: () => Promise<Dollars>;
  /** Waits until the call behind `response` has settled, and tells what was verified. */
  readonly report: (response: Response) => Promise<CallReport>;
  /**
   * Waits for outstanding proofs, and returns this agent's receipts, oldest first. It rejects,
   * once, if a call was overcharged or could not be settled.
   */
  readonly settled: () => Promise<Receipt[]>;
  /** Refuses new calls, lets those under way settle, and closes every socket. */
  readonly close: () => Promise<void>;
}

/** Disjoint counts under the names of the prices. Tools have names of their own. */
export interface Usage {
  input?: number;
  cached_input?: number;
  cache_write?: number;
  output?: number;
  [price: string]: number | undefined;
}

/** The ARI's signed statement of one charge. As JSON, it is what `trusted-ari verify` reads. */
export interface Receipt {
  id: string;
  provider: string;
  model: string | null;
  /** The provider's HTTP status. */
  status: number | null;
  lane: Lane;
  /** `"none"` if nothing was proven in time. */
  proof: Proof | "none";
  /** In a forfeit, the most that the call can have used. */
  usage: Usage;
  charge: Dollars;
  /** Set if the call ended without its usage, and the charge is a forfeit. */
  forfeit?: {
    cause: "error_status" | "error_event" | "reset" | "unproven";
    /** With the quoted rate, this bounds the output. Without them, the forfeit is the hold. */
    elapsed_ms?: number;
    tokens_per_second?: number;
  };
  /** The signature covers further members, so store a receipt whole. */
  [member: string]: unknown;
}

/** What `verifyReceipt` found to hold. It throws for a receipt that does not. */
export interface VerifiedReceipt {
  receipt: Receipt;
  /** The public key that signed it, in hex. */
  signer: string;
  /** Whether the receipt carried a plonky2 proof, which was then checked too. */
  proofChecked: boolean;
}

/** What the agent checked for itself about one call. */
export interface CallReport {
  id: string;
  provider: string;
  /** The name that the provider's certificate was verified for. */
  host: string;
  certificate: Certificate;
  template: { name: string; digest: string };
  lane: Lane;
  proof: Proof;
  /** What the ARI held for the call. */
  hold: Dollars;
  /** Its connection's traffic with the ARI while it ran, without the connection's set-up. */
  bytes: Traffic;
  /** The receipt, whose signature and charge the agent has checked. */
  receipt?: Receipt;
  /** Why there is no receipt. Unless the error says `sent: false`, the call may be forfeited. */
  error?: AriError;
}

/** A provider's end-entity certificate. */
export interface Certificate {
  /** SHA-256 of the certificate, in hex. */
  fingerprint: string;
}

/** Byte counts, as the agent sees them. */
export interface Traffic {
  sent: number;
  received: number;
}

/** One step in the set-up of a provider connection. */
export interface Progress {
  provider: string;
  /** `"connecting"`, `"tables"`, `"handshake"`, `"verified"`, and last `"ready"`. */
  stage: string;
  /** An estimate from 0 to 1 that never goes down. */
  fraction: number;
  /** Traffic of this set-up so far. */
  bytes: Traffic;
}

/** One WebSocket message, exactly as it crossed. */
export interface WireFrame {
  /** Tells this agent's sockets apart. */
  socket: number;
  /** The provider that the socket serves, or null for the control socket. */
  provider: string | null;
  direction: "sent" | "received";
  /** What the socket was doing. */
  phase: "control" | "setup" | "request" | "reply" | "proof";
  bytes: Uint8Array;
}

/** The providers, models and tools of an ARI, with the prices that it quoted. */
export interface Catalog {
  providers: CatalogProvider[];
  models: CatalogModel[];
  tools: CatalogTool[];
  /** The public key that signs this ARI's receipts, in hex. */
  receiptKey: string;
}

/** A provider that the ARI holds a secret for. */
export interface CatalogProvider {
  name: string;
  host: string;
  /** The names of its templates, such as `openai.chat`. */
  templates: string[];
}

/** A model that {@link Agent.fetch} can reach at its provider's own URL. */
export interface CatalogModel extends TierPrices {
  id: string;
  provider: string;
  /** Its provider's own chat endpoint, and the format spoken there. */
  chat?: { format: "openai" | "anthropic" | "gemini"; url: string };
  /** What differs for a call that asks for the flex tier. */
  flex?: TierPrices;
  /** What differs on the priority tier. Without this, that tier is refused. */
  priority?: TierPrices;
  /** The most input tokens, if the ARI knows. */
  context?: number;
  /** The most tokens of one answer, if the ARI knows. */
  maxOutput?: number;
}

/** A model's prices on one tier. */
interface TierPrices {
  /** Dollars by class: per million tokens, or for one `search`. */
  prices: Record<string, Dollars>;
  /** What differs for the whole of a call whose prompt has more than `tokens`. */
  above?: { tokens: number; prices: Record<string, Dollars> };
}

/** A template for {@link Agent.call}. */
export interface CatalogTool {
  name: string;
  provider: string;
  description: string;
  digest: string;
  /** A JSON Schema of the fields that the agent owns. */
  inputSchema: { type: "object"; [keyword: string]: unknown };
  /** Whether its template says that a call changes nothing at the provider. */
  readOnly: boolean;
  /** A reply with one of these members and values reports a failure, whatever its status. */
  failure: Record<string, string | number | boolean> | null;
  /** The request in wire order. `"both"` is computed jointly, as a length is. */
  layout: ({ text: string } | { field: string; owner: "agent" | "ari" | "both" })[];
  /** Dollars per unit, by what is counted. */
  prices: Record<string, Dollars>;
}
