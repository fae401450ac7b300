// The WASM module with its sockets, behind an interface of plain data and numbered handles, so that
// it works the same from another thread. It does as it is told: the policy is in ../calls.
// Only a failed check is acted on here, so that no frame leaves while another thread hears of it.

import { AriError } from "../api/errors.js";
import type { Dollars } from "../api/payments.js";
import type { Traffic, WireFrame } from "../api/types.js";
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
import { type OpenCall, ProviderConnection } from "./provider-connection.js";
import { TamperGuard } from "./tamper-guard.js";
import type {
  Admission,
  CallRequest,
  CallState,
  Connected,
  CoreEvent,
  Declared,
  Fetched,
  Filled,
  Head,
  HowToDeclare,
  Route,
  Settings,
} from "./types.js";

/** Sockets die together, as after sleep. Once one is this slow to answer, all are probed. */
const SUSPICION_MS = 500;

let instantiated: Promise<unknown> | undefined;

/** One agent's state. All agents of a thread share the WASM module and its memory. */
export class Core {
  readonly #dial: Dial;
  readonly #emit: (event: CoreEvent) => void;
  #started?: { client: Client; control: ControlSession; settings: Settings };
  readonly #tamper = new TamperGuard();
  readonly #sockets = new Set<Socket>();
  readonly #calls = new Map<number, Call>();
  readonly #connections = new Map<number, ProviderConnection>();
  readonly #openCalls = new Map<number, OpenCall>();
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
    emit: (event: CoreEvent) => void,
  ): Promise<Core> {
    instantiated ??= init({ module_or_path: module() }).catch((cause) => {
      instantiated = undefined;
      throw new AriError("internal", `cannot load the WASM module: ${cause}`, { cause });
    });
    await instantiated;
    return new Core(dial, emit);
  }

  private constructor(dial: Dial, emit: (event: CoreEvent) => void) {
    this.#dial = dial;
    this.#emit = emit;
    this.#tamper.onDetected((cause) => {
      for (const socket of this.#sockets) socket.abort(this.#tamper.error());
      emit({ tampered: cause });
    });
  }

  /** Presents the key to the ARI. */
  async start(settings: Settings): Promise<{ account: string; maxCalls: number }> {
    const client = new Client(settings.core);
    const dial = () => this.#open(null, () => "control");
    const control = new ControlSession(client, dial, () => this.#emitCatalog());
    this.#started = { client, control, settings };
    await this.refresh();
    return { account: client.account(), maxCalls: Client.maxCalls() };
  }

  /** Fetches the catalogue, and emits it if it is new. */
  refresh(): Promise<void> {
    return this.#tamper.guard(() => this.#state.control.renew());
  }

  /** Closes every socket, and wipes the key. */
  async stop(): Promise<void> {
    const started = this.#started;
    this.#started = undefined;
    for (const socket of this.#sockets) socket.close();
    await Promise.all([
      started?.control.close(),
      ...[...this.#connections.keys()].map(this.drop, this),
    ]);
    try {
      started?.client.free();
    } catch {
      // A handshake is still unwinding. The finaliser frees the client after it.
    }
  }

  /** Closes every socket for good, after a check that failed outside the core. */
  reportTampering(cause: string): void {
    this.#tamper.report(cause);
  }

  /** Checks a receipt, and gives the task of checking its plonky2 proof if it has one. */
  audit(receipt: string, signer?: string): Uint8Array | undefined {
    return audit(receipt, signer);
  }

  /** If the caller gave no token cap, a `frugal` call gets the least that the SDK ever picks. */
  fill(request: CallRequest, frugal: boolean): Filled {
    const { client } = this.#state;
    let call: Call;
    if ("template" in request) {
      call = client.fill(request.template, request.args, frugal);
    } else {
      const { host, pathname: path, search: query } = new URL(request.url);
      const head = { method: request.method, host, path, query, headers: request.headers };
      call = client.route(JSON.stringify(head), request.body, frugal);
    }
    return { handle: this.#register(this.#calls, call), ...JSON.parse(call.about()) };
  }

  /** Wipes a filled call, a deferred one or a recovery. */
  forget(handle: number): void {
    for (const table of [this.#calls, this.#deferred, this.#recoveries]) {
      table.get(handle)?.free();
      table.delete(handle);
    }
  }

  usualRoute(provider: string): Route {
    return JSON.parse(this.#state.client.usualRoute(provider));
  }

  /** Opens a socket and runs the handshake on it. */
  connect(route: Route): Promise<Connected> {
    return this.#tamper.guard(() => this.#connect(route));
  }

  async #connect(route: Route): Promise<Connected> {
    const { provider } = route;
    let connection: ProviderConnection | undefined;
    let socket: Socket | undefined;
    const report = (stage: string, fraction: number) => {
      const bytes = { sent: 0, received: 0, ...socket?.traffic };
      if (!this.#tamper.detected) this.#emit({ progress: { provider, stage, fraction, bytes } });
    };
    try {
      report("connecting", 0);
      socket = await this.#open(provider, () => connection?.phase ?? "setup");
      const onStage = (stage: string, fraction: number) => {
        report(stage, fraction);
        // Describing a catalogue takes a while, and here the ARI is awaited anyway.
        if (stage === "handshake") this.#emitCatalog();
      };
      const established = await this.#state.client.connect(socket, JSON.stringify(route), onStage);
      connection = new ProviderConnection(socket, established, this.#state.settings);
      const capacity = await connection.capacity();
      report("ready", 1);
      const handle = this.#register(this.#connections, connection);
      return { handle, fingerprint: established.fingerprint(), capacity };
    } catch (error) {
      socket?.close();
      throw error;
    }
  }

  prepare(connection: number): Promise<void> {
    return this.#tamper.guard(() => this.#connection(connection).prepare());
  }

  rest(connection: number): Promise<void> {
    return this.#tamper.guard(() => this.#connection(connection).rest());
  }

  begin(connection: number, call: number): Promise<Admission> {
    const cancel = deadline(SUSPICION_MS, () => {
      if (!this.#connections.get(connection)?.suspect) return;
      for (const other of this.#connections.values()) other.probeIfResting();
    });
    const admit = async () => {
      const { open, ticket } = await this.#connection(connection).begin(found(this.#calls, call));
      const handle = this.#register(this.#openCalls, open);
      return { ...JSON.parse(open.exchange.admission()), handle, ticket };
    };
    return this.#tamper.guard(admit).finally(cancel);
  }

  send(admitted: number, call: number): Promise<void> {
    const [{ connection, exchange }, filled] = [
      found(this.#openCalls, admitted),
      found(this.#calls, call),
    ];
    return this.#tamper.guard(() => connection.run("request", () => exchange.send(filled)));
  }

  async head(admitted: number): Promise<Head> {
    return JSON.parse(await this.#afterSend(admitted, "reply", (exchange) => exchange.head()));
  }

  chunk(admitted: number): Promise<Uint8Array | undefined> {
    return this.#afterSend(admitted, "reply", (exchange) => exchange.chunk());
  }

  /** Whether the socket has ended, as against the provider's connection behind it. */
  isLost(connection: number): boolean {
    return this.#connection(connection).lost;
  }

  declare(admitted: number, how: HowToDeclare): Promise<Declared> {
    const open = found(this.#openCalls, admitted);
    return this.#tamper.watch(open.connection.declare(open, how));
  }

  async settle(admitted: number): Promise<CallState> {
    return this.#billing(await this.#afterSend(admitted, "proof", (exchange) => exchange.settle()));
  }

  /** Lets go of a call that was admitted, and tells what it left behind. */
  finish(admitted: number): Promise<{ ticket: string; bytes: Traffic }> {
    const open = found(this.#openCalls, admitted);
    this.#openCalls.delete(admitted);
    return open.connection.finish(open);
  }

  capacity(connection: number): Promise<number> {
    return this.#connection(connection).capacity();
  }

  async drop(connection: number): Promise<void> {
    const dropped = this.#connections.get(connection);
    this.#connections.delete(connection);
    await dropped?.close();
  }

  balance(): Promise<Dollars> {
    return this.#control((session) => session.balance());
  }

  /** Starts on a call's stored reply. Unless that is `wanted`, only its bill is. */
  recover(ticket: string, wanted: boolean): number {
    return this.#register(this.#recoveries, new Recovery(ticket, wanted));
  }

  async fetch(handle: number): Promise<Fetched> {
    const recovery = found(this.#recoveries, handle);
    const before = recovery.received();
    const billing = this.#billing(await this.#control((session) => session.fetch(recovery)));
    const head = recovery.head();
    return {
      billing,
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

  async prove(handle: number): Promise<CallState> {
    const deferred = found(this.#deferred, handle);
    return this.#billing(await this.#control((c) => c.prove(deferred), { last: true }));
  }

  async submit(handle: number, proof: Uint8Array): Promise<CallState> {
    const deferred = found(this.#deferred, handle);
    return this.#billing(await this.#control((c) => c.submit(deferred, proof)));
  }

  get #state() {
    if (!this.#started) throw new AriError("closed", "the agent is closed");
    return this.#started;
  }

  #connection(handle: number): ProviderConnection {
    return found(this.#connections, handle);
  }

  /** Runs even on a socket that was closed for tampering, since only the module knows what was sent. */
  #afterSend<T>(
    admitted: number,
    phase: WireFrame["phase"],
    step: (exchange: Exchange) => Promise<T>,
  ): Promise<T> {
    const { connection, exchange } = found(this.#openCalls, admitted);
    return this.#tamper.watch(connection.run(phase, () => step(exchange)));
  }

  #control<T>(request: (session: Control) => Promise<T>, options?: { last: boolean }): Promise<T> {
    return this.#tamper.guard(() => this.#state.control.use(request, options));
  }

  #emitCatalog(): void {
    const catalog = this.#state.client.catalog();
    if (catalog !== this.#catalog) this.#emit({ catalog: JSON.parse(catalog) });
    this.#catalog = catalog;
  }

  #register<T>(table: Map<number, T>, value: T): number {
    table.set(++this.#handles, value);
    return this.#handles;
  }

  #billing(outcome: Outcome): CallState {
    const billing = JSON.parse(outcome.about());
    if (billing.state === "deferred") {
      return { ...billing, handle: this.#register(this.#deferred, outcome) };
    }
    outcome.free();
    return billing;
  }

  async #open(provider: string | null, phase: () => WireFrame["phase"]): Promise<Socket> {
    this.#tamper.check();
    const { url, timeoutMs, tap } = this.#state.settings;
    for (const socket of this.#sockets) if (socket.closed) this.#sockets.delete(socket);
    const socket = new Socket(this.#dial, url, timeoutMs);
    socket.onTampered = (cause) => this.#tamper.report(cause);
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

function found<T>(table: Map<number, T>, handle: number): T {
  const value = table.get(handle);
  if (!value) throw new AriError("connection_lost", "the connection has ended");
  return value;
}
