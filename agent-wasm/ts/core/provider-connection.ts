import type { Traffic, WireFrame } from "../api/types.js";
import { PROBE_MS, type Socket } from "../transport/socket.js";
import { deferred, sleep } from "../util/async.js";
import type { Call, Connection, Exchange } from "../wasm/core.js";
import type { Declared, HowToDeclare, Settings } from "./types.js";

type Phase = WireFrame["phase"];

/** A call that follows another this closely gains nothing from work done in between. */
const SETTLE_IN_MS = 20;

/** A call on its connection. */
export interface OpenCall {
  connection: ProviderConnection;
  exchange: Exchange;
  /** The socket's, when the call began. */
  traffic: Traffic;
}

/** A provider connection on its socket. The steps of its calls may overlap. */
export class ProviderConnection {
  /** That of the step which began last. */
  phase: Phase = "setup";
  readonly #socket: Socket;
  readonly #connection: Connection;
  readonly #settings: Settings;
  readonly #running = new Map<Promise<unknown>, Phase>();
  /** Set while it rests. */
  #wake?: () => void;
  #rested: Promise<unknown> = Promise.resolve();

  constructor(socket: Socket, connection: Connection, settings: Settings) {
    this.#socket = socket;
    this.#connection = connection;
    this.#settings = settings;
  }

  /** Ends any rest, and takes a step. */
  run<T>(phase: Phase, step: (connection: Connection) => Promise<T>): Promise<T> {
    this.#wake?.();
    this.#wake = undefined;
    const running = this.#rested.then(() => {
      this.phase = phase;
      this.#setMaxWait();
      return step(this.#connection);
    });
    this.#running.set(running, phase);
    return this.#socket
      .use(() => running)
      .finally(() => {
        this.#running.delete(running);
        this.#setMaxWait();
      });
  }

  /** The most impatient step decides how long the ARI may be silent. */
  #setMaxWait(): void {
    const { timeoutMs, replyTimeoutMs } = this.#settings;
    const phases = [...this.#running.values()];
    const probing = phases.every((phase) => phase === "reply");
    if (phases.length === 0) this.#socket.expectWithin(Infinity);
    else this.#socket.expectWithin(probing ? replyTimeoutMs : timeoutMs, { probing });
  }

  /**
   * Prepares for the next call, then keeps the connection alive until the next step. The process
   * may exit meanwhile. No call may be open.
   */
  rest(): Promise<void> {
    const woken = deferred<boolean>();
    this.#wake?.();
    this.#wake = () => woken.resolve(true);
    const rested = Promise.allSettled([this.#rested, ...this.#running.keys()]).then(async () => {
      if (await Promise.race([woken.promise, sleep(SETTLE_IN_MS)])) return;
      this.phase = "setup";
      this.#socket.expectWithin(this.#settings.timeoutMs);
      await this.#connection.prepare();
      this.#socket.expectWithin(Infinity);
      await this.#connection.idle(woken.promise);
    });
    this.#rested = rested.catch(() => {});
    return rested;
  }

  /** Finds out whether the socket is still there, unless a call is using it. */
  probeIfResting(): void {
    if (this.#wake) this.#socket.probe(PROBE_MS);
  }

  /** Whether its socket has ended. */
  get lost(): boolean {
    return this.#socket.closed;
  }

  /** Whether its socket has yet to answer a probe. */
  get suspect(): boolean {
    return this.#socket.suspect;
  }

  /** How many calls it can carry at once. That is zero once it takes no more. */
  async capacity(): Promise<number> {
    const capacity = await this.run(this.phase, (connection) => connection.capacity());
    return this.#socket.closed ? 0 : capacity;
  }

  /** Prepares for the next call. */
  prepare(): Promise<void> {
    this.probeIfResting();
    return this.run("setup", async (connection) => {
      // If the provider has already left, this fails with its reason.
      await connection.idle(Promise.resolve());
      await connection.prepare();
    });
  }

  begin(call: Call): Promise<{ open: OpenCall; ticket: string }> {
    this.probeIfResting();
    return this.run("request", async (connection) => {
      const traffic = { ...this.#socket.traffic };
      const exchange = await connection.begin(call);
      return { open: { connection: this, traffic, exchange }, ticket: await exchange.ticket() };
    });
  }

  /** Sends the proof, and waits until it has left this process. */
  declare({ exchange }: OpenCall, { defer, show }: HowToDeclare): Promise<Declared> {
    return this.run("proof", async () => {
      const instance = await exchange.declare(defer, show);
      await this.#socket.flushed();
      return { ticket: await exchange.ticket(), instance };
    });
  }

  /** Lets go of a call. Gives its last ticket, and the socket's traffic while it ran. */
  finish({ exchange, traffic }: OpenCall): Promise<{ ticket: string; bytes: Traffic }> {
    return this.run(this.phase, async () => {
      const ticket = await exchange.ticket();
      await exchange.finish();
      const { sent, received } = this.#socket.traffic;
      return {
        ticket,
        bytes: { sent: sent - traffic.sent, received: received - traffic.received },
      };
    });
  }

  /** Closes the socket, and wipes the connection's keys once no step or call is using them. */
  async close(): Promise<void> {
    this.#socket.close();
    this.#wake?.();
    await Promise.allSettled([this.#rested, ...this.#running.keys()]);
    this.#connection.free();
  }
}
