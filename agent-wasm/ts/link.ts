import { deferred, Queue, sleep } from "./async.js";
import type { Admission } from "./engine.js";
import type { Settings } from "./options.js";
import { PROBE_MS, type Socket } from "./socket.js";
import type { Traffic, WireFrame } from "./types.js";
import type { Call, Connection } from "./wasm/core.js";

type Phase = WireFrame["phase"];

/** A call that follows another this closely gains nothing from work done in between. */
const SETTLE_IN_MS = 20;

/** A provider connection on its socket. It takes one step at a time, as the core requires. */
export class Link {
  phase: Phase = "setup";
  readonly #socket: Socket;
  readonly #connection: Connection;
  readonly #settings: Settings;
  readonly #steps = new Queue();
  /** Set while it rests. */
  #wake?: () => void;
  #trafficAtBegin: Traffic = { sent: 0, received: 0 };

  constructor(socket: Socket, connection: Connection, settings: Settings) {
    this.#socket = socket;
    this.#connection = connection;
    this.#settings = settings;
  }

  /** Ends any rest, and takes a step. */
  run<T>(phase: Phase, step: (connection: Connection) => T | Promise<T>): Promise<T> {
    return this.#socket.use(() => this.#enqueue(phase, step));
  }

  /**
   * Prepares for the next call, then keeps the connection alive until the next step. The process
   * may exit meanwhile.
   */
  rest(): Promise<void> {
    const woken = deferred<boolean>();
    const rested = this.#enqueue("setup", async (connection) => {
      if (await Promise.race([woken.promise, sleep(SETTLE_IN_MS)])) return;
      await connection.prepare();
      this.#socket.expectWithin(Infinity);
      await connection.idle(woken.promise);
    });
    this.#wake = () => woken.resolve(true);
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

  /** Prepares for the next call. */
  prepare(): Promise<void> {
    this.probeIfResting();
    return this.run("setup", async (connection) => {
      // If the provider has already left, this fails with its reason.
      await connection.idle(Promise.resolve());
      await connection.prepare();
    });
  }

  begin(call: Call): Promise<Admission> {
    this.probeIfResting();
    return this.run("request", async (connection) => {
      this.#trafficAtBegin = { ...this.#socket.traffic };
      return { ...JSON.parse(await connection.begin(call)), ticket: connection.ticket() };
    });
  }

  /** Sends the proof, and waits until it has left this process. Gives the call's ticket. */
  declare(defer: boolean): Promise<string | undefined> {
    return this.run("proof", async (connection) => {
      await connection.declare(defer);
      await this.#socket.flushed();
      return connection.ticket();
    });
  }

  aftermath() {
    return this.run(this.phase, (connection) => ({
      reusable: connection.reusable() && !this.#socket.closed,
      ticket: connection.ticket(),
      bytes: {
        sent: this.#socket.traffic.sent - this.#trafficAtBegin.sent,
        received: this.#socket.traffic.received - this.#trafficAtBegin.received,
      },
    }));
  }

  /** Closes the socket, and wipes the connection's keys once no step is using them. */
  close(): Promise<void> {
    this.#socket.close();
    return this.run(this.phase, (connection) => connection.free());
  }

  #enqueue<T>(phase: Phase, step: (connection: Connection) => T | Promise<T>): Promise<T> {
    this.#wake?.();
    this.#wake = undefined;
    return this.#steps.add(async () => {
      this.phase = phase;
      const { timeoutMs, replyTimeoutMs } = this.#settings;
      const probing = phase === "reply";
      this.#socket.expectWithin(probing ? replyTimeoutMs : timeoutMs, { probing });
      try {
        return await step(this.#connection);
      } finally {
        this.#socket.expectWithin(Infinity);
      }
    });
  }
}
