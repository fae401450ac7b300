import { deferred, Queue, sleep } from "./async.js";
import type { Admission } from "./engine.js";
import type { Settings } from "./options.js";
import type { Socket } from "./socket.js";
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
  #wake?: () => void;
  #trafficAtBegin: Traffic = { sent: 0, received: 0 };

  constructor(socket: Socket, connection: Connection, settings: Settings) {
    this.#socket = socket;
    this.#connection = connection;
    this.#settings = settings;
  }

  /** Ends any rest, and takes a step. */
  run<T>(phase: Phase, step: (connection: Connection) => T | Promise<T>): Promise<T> {
    this.#wake?.();
    return this.#steps.add(async () => {
      this.phase = phase;
      const { timeoutMs, replyTimeoutMs } = this.#settings;
      this.#socket.expectWithin(phase === "reply" ? replyTimeoutMs : timeoutMs);
      try {
        return await step(this.#connection);
      } finally {
        this.#socket.expectWithin(Infinity);
      }
    });
  }

  /** Prepares for the next call, then keeps the connection alive until the next step. */
  rest(): Promise<void> {
    const woken = deferred<boolean>();
    const rested = this.run("setup", async (connection) => {
      if (await Promise.race([woken.promise, sleep(SETTLE_IN_MS)])) return;
      await connection.prepare();
      this.#socket.expectWithin(Infinity);
      await connection.idle(woken.promise);
    });
    this.#wake = () => woken.resolve(true);
    return rested;
  }

  /** Prepares for the next call. */
  prepare(): Promise<void> {
    return this.run("setup", async (connection) => {
      // If the provider has already left, this fails with its reason.
      await connection.idle(Promise.resolve());
      await connection.prepare();
    });
  }

  begin(call: Call): Promise<Admission> {
    return this.run("request", async (connection) => {
      this.#trafficAtBegin = { ...this.#socket.traffic };
      return { ...JSON.parse(await connection.begin(call)), ticket: connection.ticket() };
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
}
