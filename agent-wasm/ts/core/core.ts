// The WASM core with its sockets, behind an interface of plain data and numbered handles, so that
// it works the same from another thread. It does as it is told: the policy is in call.ts.
// Only a failed check is acted on here, so that no frame leaves while another thread hears of it.

import type { Settings } from "../agent/options.js";
import { AriError } from "../api/errors.js";
import type { Catalog, Dollars, Progress, Receipt, Traffic, WireFrame } from "../api/types.js";
import type { Route } from "../calls/pool.js";
import type { Head } from "../calls/response.js";
import { type Dial, Socket } from "../transport/socket.js";
import { deadline } from "../util/async.js";
import init, {
  audit,
  type Call,
  Client,
  type Control,
  type Exchange,
  type InitInput,
  type Outcome,
  Recovery,
} from "../wasm/core.js";
import { ControlSession } from "./control-session.js";
import { type Carried, Link } from "./provider-connection.js";
import { Latch } from "./tamper-guard.js";

/** What the engine tells unasked. */
export type EngineEvent =
  { progress: Progress } | { wire: WireFrame } | { catalog: Catalog } | { tampered: string };

/** What a caller asked for: an HTTP request, or a template with its arguments as JSON. */
export type Ask =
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
export type Standing =
  | { state: "settled"; receipt: Receipt }
  | { state: "released" }
  | { state: "reading" }
  | { state: "unproven"; reason: string }
  | Deferral;

/** A call that awaits a late proof. */
export interface Deferral {
  state: "deferred";
  handle: number;
  /** What to store before the proof leaves, so that the ARI cannot later deny having had it. */
  ticket: string;
}

/** What one request for a stored reply has brought. */
export interface Fetched {
  standing: Standing;
  /** Whether any ciphertext came, so that more may be waiting. */
  progressed: boolean;
  head?: Head;
  body: Uint8Array;
  whole: boolean;
}

/** Sockets die together, as after sleep. Once one is this slow to answer, all are probed. */
const SUSPICION_MS = 500;

let instantiated: Promise<unknown> | undefined;

/** One agent's share of the core. All agents of a thread share the module and its memory. */
export class Engine {
  readonly #dial: Dial;
  readonly #emit: (event: EngineEvent) => void;
  #started?: { client: Client; control: ControlSession; settings: Settings };
  readonly #latch = new Latch();
  readonly #sockets = new Set<Socket>();
  readonly #calls = new Map<number, Call>();
  readonly #links = new Map<number, Link>();
  readonly #carried = new Map<number, Carried>();
  readonly #deferred = new Map<number, Outcome>();
  readonly #recoveries = new Map<number, Recovery>();
  /** The catalogue that was last emitted, as JSON. */
  #catalog = "";
  #handles = 0;
  #socketCount = 0;

  /** Instantiates the module, unless this thread already has. */
  static async load(
    module: () => Promise<InitInput>,
    dial: Dial,
    emit: (event: EngineEvent) => void,
  ): Promise<Engine> {
    instantiated ??= init({ module_or_path: module() }).catch((cause) => {
      instantiated = undefined;
      throw new AriError("internal", `cannot load the WASM module: ${cause}`, { cause });
    });
    await instantiated;
    return new Engine(dial, emit);
  }

  private constructor(dial: Dial, emit: (event: EngineEvent) => void) {
    this.#dial = dial;
    this.#emit = emit;
    this.#latch.onTrip((cause) => {
      for (const socket of this.#sockets) socket.abort(this.#latch.error());
      emit({ tampered: cause });
    });
  }

  /** Presents the key to the ARI. */
  async start(settings: Settings): Promise<{ account: string }> {
    const client = new Client(settings.core);
    const dial = () => this.#open(null, () => "control");
    const control = new ControlSession(client, dial, () => this.#emitCatalog());
    this.#started = { client, control, settings };
    await this.refresh();
    return { account: client.account() };
  }

  /** Fetches the catalogue, and emits it if it is new. */
  refresh(): Promise<void> {
    return this.#latch.guard(() => this.#state.control.renew());
  }

  /** Closes every socket, and wipes the key. */
  async stop(): Promise<void> {
    const started = this.#started;
    this.#started = undefined;
    for (const socket of this.#sockets) socket.close();
    await Promise.all([started?.control.close(), ...[...this.#links.keys()].map(this.drop, this)]);
    try {
      started?.client.free();
    } catch {
      // A handshake is still unwinding. The finaliser frees the client after it.
    }
  }

  /** Closes every socket for good, after a check that failed outside the engine. */
  trip(cause: string): void {
    this.#latch.trip(cause);
  }

  /** Checks a receipt, and gives the task of checking its plonky2 proof if it has one. */
  audit(receipt: string, signer?: string): Uint8Array | undefined {
    return audit(receipt, signer);
  }

  /** If the caller gave no token cap, a `frugal` call gets the least that the SDK ever picks. */
  fill(ask: Ask, frugal: boolean): Filled {
    const { client } = this.#state;
    let call: Call;
    if ("template" in ask) {
      call = client.fill(ask.template, ask.args, frugal);
    } else {
      const { host, pathname: path, search: query } = new URL(ask.url);
      const head = { method: ask.method, host, path, query, headers: ask.headers };
      call = client.route(JSON.stringify(head), ask.body, frugal);
    }
    return { handle: this.#keep(this.#calls, call), ...JSON.parse(call.about()) };
  }

  /** Wipes a filled call, a deferred one or a recovery. */
  forget(handle: number): void {
    for (const kept of [this.#calls, this.#deferred, this.#recoveries]) {
      kept.get(handle)?.free();
      kept.delete(handle);
    }
  }

  usualRoute(provider: string): Route {
    return JSON.parse(this.#state.client.usualRoute(provider));
  }

  /** Opens a socket and runs the handshake on it. */
  connect(route: Route): Promise<Connected> {
    return this.#latch.guard(() => this.#connect(route));
  }

  async #connect(route: Route): Promise<Connected> {
    const { provider } = route;
    let link: Link | undefined;
    let socket: Socket | undefined;
    const report = (stage: string, fraction: number) => {
      const bytes = { sent: 0, received: 0, ...socket?.traffic };
      if (!this.#latch.tripped) this.#emit({ progress: { provider, stage, fraction, bytes } });
    };
    try {
      report("connecting", 0);
      socket = await this.#open(provider, () => link?.phase ?? "setup");
      const { client, settings } = this.#state;
      const connection = await client.connect(socket, JSON.stringify(route), report);
      this.#emitCatalog();
      link = new Link(socket, connection, settings);
      const capacity = await link.capacity();
      report("ready", 1);
      const handle = this.#keep(this.#links, link);
      return { handle, fingerprint: connection.fingerprint(), capacity };
    } catch (error) {
      socket?.close();
      throw error;
    }
  }

  prepare(link: number): Promise<void> {
    return this.#latch.guard(() => this.#link(link).prepare());
  }

  rest(link: number): Promise<void> {
    return this.#latch.guard(() => this.#link(link).rest());
  }

  begin(link: number, call: number): Promise<Admission> {
    const cancel = deadline(SUSPICION_MS, () => {
      if (!this.#links.get(link)?.suspect) return;
      for (const other of this.#links.values()) other.probeIfResting();
    });
    const admit = async () => {
      const { carried, ticket } = await this.#link(link).begin(found(this.#calls, call));
      const handle = this.#keep(this.#carried, carried);
      return { ...JSON.parse(carried.exchange.admission()), handle, ticket };
    };
    return this.#latch.guard(admit).finally(cancel);
  }

  send(admitted: number, call: number): Promise<void> {
    const [{ link, exchange }, filled] = [found(this.#carried, admitted), found(this.#calls, call)];
    return this.#latch.guard(() => link.run("request", () => exchange.send(filled)));
  }

  async head(admitted: number): Promise<Head> {
    return JSON.parse(await this.#afterSend(admitted, "reply", (exchange) => exchange.head()));
  }

  chunk(admitted: number): Promise<Uint8Array | undefined> {
    return this.#afterSend(admitted, "reply", (exchange) => exchange.chunk());
  }

  /** Whether the socket has ended, as against the provider's connection behind it. */
  isLost(link: number): boolean {
    return this.#link(link).lost;
  }

  declare(admitted: number, defer: boolean): Promise<string> {
    const carried = found(this.#carried, admitted);
    return this.#latch.watch(carried.link.declare(carried, defer));
  }

  async settle(admitted: number): Promise<Standing> {
    return this.#standing(
      await this.#afterSend(admitted, "proof", (exchange) => exchange.settle()),
    );
  }

  /** Lets go of a call that was admitted, and tells what it left behind. */
  finish(admitted: number): Promise<{ ticket: string; bytes: Traffic }> {
    const carried = found(this.#carried, admitted);
    this.#carried.delete(admitted);
    return carried.link.finish(carried);
  }

  capacity(link: number): Promise<number> {
    return this.#link(link).capacity();
  }

  async drop(link: number): Promise<void> {
    const dropped = this.#links.get(link);
    this.#links.delete(link);
    await dropped?.close();
  }

  balance(): Promise<Dollars> {
    return this.#control((session) => session.balance());
  }

  /** Starts on a call's stored reply. Unless that is `wanted`, only its bill is. */
  recover(ticket: string, wanted: boolean): number {
    return this.#keep(this.#recoveries, new Recovery(ticket, wanted));
  }

  async fetch(handle: number): Promise<Fetched> {
    const recovery = found(this.#recoveries, handle);
    const before = recovery.received();
    const standing = this.#standing(await this.#control((session) => session.fetch(recovery)));
    const head = recovery.head();
    return {
      standing,
      progressed: recovery.received() > before,
      head: head === undefined ? undefined : JSON.parse(head),
      body: recovery.body(),
      whole: recovery.whole(),
    };
  }

  /** What plonky2 needs to prove a deferred call, if it can. */
  job(handle: number): Uint8Array | undefined {
    return found(this.#deferred, handle).job();
  }

  async prove(handle: number): Promise<Standing> {
    const deferred = found(this.#deferred, handle);
    return this.#standing(await this.#control((c) => c.prove(deferred), { last: true }));
  }

  async submit(handle: number, proof: Uint8Array): Promise<Standing> {
    const deferred = found(this.#deferred, handle);
    return this.#standing(await this.#control((c) => c.submit(deferred, proof)));
  }

  get #state() {
    if (!this.#started) throw new AriError("closed", "the agent is closed");
    return this.#started;
  }

  #link(handle: number): Link {
    return found(this.#links, handle);
  }

  /** Runs even on a socket that the latch has closed, since only the core knows what was sent. */
  #afterSend<T>(
    admitted: number,
    phase: WireFrame["phase"],
    step: (exchange: Exchange) => Promise<T>,
  ): Promise<T> {
    const { link, exchange } = found(this.#carried, admitted);
    return this.#latch.watch(link.run(phase, () => step(exchange)));
  }

  #control<T>(request: (session: Control) => Promise<T>, options?: { last: boolean }): Promise<T> {
    return this.#latch.guard(() => this.#state.control.use(request, options));
  }

  #emitCatalog(): void {
    const catalog = this.#state.client.catalog();
    if (catalog !== this.#catalog) this.#emit({ catalog: JSON.parse(catalog) });
    this.#catalog = catalog;
  }

  #keep<T>(kept: Map<number, T>, value: T): number {
    kept.set(++this.#handles, value);
    return this.#handles;
  }

  #standing(outcome: Outcome): Standing {
    const standing = JSON.parse(outcome.about());
    if (standing.state === "deferred") {
      return { ...standing, handle: this.#keep(this.#deferred, outcome) };
    }
    outcome.free();
    return standing;
  }

  async #open(provider: string | null, phase: () => WireFrame["phase"]): Promise<Socket> {
    this.#latch.check();
    const { url, timeoutMs, tap } = this.#state.settings;
    for (const socket of this.#sockets) if (socket.closed) this.#sockets.delete(socket);
    const socket = new Socket(this.#dial, url, timeoutMs);
    socket.onTampered = (cause) => this.#latch.trip(cause);
    this.#sockets.add(socket);
    const number = this.#socketCount++;
    if (tap) {
      socket.onFrame = (direction, bytes) =>
        this.#emit({
          wire: { socket: number, provider, direction, phase: phase(), bytes: bytes.slice() },
        });
    }
    await socket.opened();
    return socket;
  }
}

function found<T>(kept: Map<number, T>, handle: number): T {
  const value = kept.get(handle);
  if (!value) throw new AriError("connection_lost", "the connection has ended");
  return value;
}
