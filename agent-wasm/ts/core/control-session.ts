import { isTransient, toAriError } from "../api/errors.js";
import { PROBE_MS, type Socket } from "../transport/socket.js";
import { Queue } from "../util/async.js";
import type { Client, Control } from "../wasm/core.js";

/** The session for balances and deferred proofs. It reopens whenever it is needed and has ended. */
export class ControlSession {
  readonly #client: Client;
  readonly #dial: () => Promise<Socket>;
  readonly #onOpen: () => void;
  readonly #requests = new Queue();
  #current?: { socket: Socket; session: Control };

  constructor(client: Client, dial: () => Promise<Socket>, onOpen: () => void) {
    this.#client = client;
    this.#dial = dial;
    this.#onOpen = onOpen;
  }

  /**
   * Makes a request once the earlier ones are done. Each of them is safe to repeat. The `last` one
   * of a session is followed by a new session.
   */
  use<T>(request: (session: Control) => Promise<T>, { last = false } = {}): Promise<T> {
    return this.#requests.add(async () => {
      for (;;) {
        const reused = this.#current !== undefined;
        try {
          this.#current?.socket.probe(PROBE_MS);
          const { socket, session } = this.#current ?? (await this.#open());
          const answer = await socket.use(() => request(session));
          if (last) this.#end();
          return answer;
        } catch (thrown) {
          // After a failure half way, the next answer might be one to this request.
          this.#end();
          if (!reused || !isTransient(toAriError(thrown))) throw thrown;
        }
      }
    });
  }

  /** Opens a new session in place of this one, which brings the ARI's current catalogue. */
  async renew(): Promise<void> {
    await Promise.all([this.close(), this.use(async () => {})]);
  }

  close(): Promise<void> {
    return this.#requests.add(async () => this.#end());
  }

  async #open(): Promise<{ socket: Socket; session: Control }> {
    const socket = await this.#dial();
    try {
      this.#current = { socket, session: await this.#client.control(socket) };
      this.#onOpen();
      return this.#current;
    } catch (error) {
      socket.close();
      throw error;
    }
  }

  #end(): void {
    this.#current?.socket.close();
    this.#current?.session.free();
    this.#current = undefined;
  }
}
