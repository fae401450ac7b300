import { AriError, isTransient, toAriError } from "../api/errors.js";
import type { Core } from "../core/core.js";
import type { Prover } from "../core/prover.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import type { CallState, Deferral, Fetched, FinalCallState, Settings } from "../core/types.js";
import type { Hosted, Remote } from "../runtime/rpc.js";
import { type Runtime, startProver } from "../runtime/runtime.js";
import { deferred, Queue, unref } from "../util/async.js";
import { Backoff } from "../util/backoff.js";
import type { StoredTicket, Tickets } from "./tickets.js";

/** The prover holds hundreds of megabytes, but building its circuit again takes seconds. */
const KEEP_PROVER_MS = 30_000;

/** How long a caller waits for the rest of its reply while the ARI cannot be reached. */
const RESUME_MS = 15_000;

/**
 * Reads and settles calls away from their connections.
 *
 * Online proofs take a new socket each. Those of plonky2 queue in order for one thread. Whatever is
 * waiting forms a batch, which shares that thread's circuit. Calls never wait for any of it.
 */
export class DeferredProofs {
  readonly #core: Remote<Core>;
  readonly #runtime: Runtime;
  readonly #settings: Settings;
  readonly #tickets: Tickets;
  readonly #tamper: TamperGuard;
  readonly #queue = new Queue();
  #prover?: Hosted<Prover>;
  #retirement?: ReturnType<typeof setTimeout>;

  constructor(
    core: Remote<Core>,
    runtime: Runtime,
    settings: Settings,
    tickets: Tickets,
    tamper: TamperGuard,
  ) {
    this.#core = core;
    this.#runtime = runtime;
    this.#settings = settings;
    this.#tickets = tickets;
    this.#tamper = tamper;
    // A proof takes seconds, and could no longer be handed in.
    tamper.onDetected(() => this.stop());
  }

  /**
   * Takes a call to its end: from `billing`, or if that is unknown from the stored ciphertext.
   * `limitMs` shortens the time for which it keeps asking an ARI that is away or not ready.
   */
  async finish(
    stored: StoredTicket,
    billing?: CallState,
    limitMs = Infinity,
  ): Promise<FinalCallState> {
    const backoff = new Backoff(Math.min(this.#settings.replyTimeoutMs, limitMs));
    while (!billing || billing.state === "reading" || billing.state === "deferred") {
      billing =
        billing?.state === "deferred"
          ? await this.#prove(stored, billing, limitMs)
          : await this.#read(stored, backoff, limitMs);
    }
    return billing;
  }

  /** Passes a call's stored reply to `take`, from its start, as it comes. Tells how it then stands. */
  resume(stored: StoredTicket, take: (part: Fetched) => Promise<void>): Promise<CallState> {
    const backoff = new Backoff(this.#settings.replyTimeoutMs, 1000);
    return this.#read(stored, backoff, RESUME_MS, (part) => {
      if (part.progressed) backoff.restart();
      return take(part);
    });
  }

  /** Whether the ARI answers within `limitMs`, if only with a refusal. */
  reachable(limitMs: number): Promise<boolean> {
    const { promise, resolve } = deferred<boolean>();
    const timer = setTimeout(() => resolve(false), limitMs);
    this.#core.balance().then(
      () => resolve(true),
      (thrown) => {
        const error = toAriError(thrown);
        resolve(!isTransient(error) && error.code !== "timeout");
      },
    );
    return promise.finally(() => clearTimeout(timer));
  }

  /** Ends the prover's thread. */
  stop(): void {
    clearTimeout(this.#retirement);
    this.#prover?.stop();
    this.#prover = undefined;
  }

  async #read(
    stored: StoredTicket,
    backoff: Backoff,
    limitMs: number,
    take?: (part: Fetched) => Promise<void>,
  ): Promise<CallState> {
    const handle = await this.#core.recover(stored.ticket, take !== undefined);
    try {
      for (;;) {
        const part = await this.#persist(() => this.#core.fetch(handle), limitMs);
        await take?.(part);
        if (part.billing.state !== "reading") return part.billing;
        if (!part.progressed && !(await backoff.wait())) {
          throw new AriError("timeout", "the ARI is still waiting for the provider's reply");
        }
      }
    } finally {
      await this.#core.forget(handle);
    }
  }

  async #prove(
    stored: StoredTicket,
    { handle, ticket }: Deferral,
    limitMs: number,
  ): Promise<CallState> {
    const send = async (request: () => Promise<CallState>) => {
      await this.#tickets.update(stored, ticket);
      return this.#persist(request, limitMs);
    };
    const job = this.#settings.plonky2 ? await this.#core.job(handle) : undefined;
    try {
      if (!job) return await send(() => this.#core.prove(handle));
      return await this.#queue.add(async () => {
        const proof = await this.#tamper.guard(() =>
          this.#withProver((prover) => prover.prove(job)),
        );
        return send(() => this.#core.submit(handle, proof));
      });
    } finally {
      job?.fill(0);
      await this.#core.forget(handle);
    }
  }

  async #withProver<T>(work: (prover: Remote<Prover>) => Promise<T>): Promise<T> {
    clearTimeout(this.#retirement);
    this.#prover ??= startProver(this.#runtime);
    try {
      const result = await work(this.#prover.api);
      this.#retirement = unref(setTimeout(() => this.stop(), KEEP_PROVER_MS));
      return result;
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  /** Repeats a request while the ARI is away, as it is during a restart. */
  async #persist<T>(request: () => Promise<T>, limitMs: number): Promise<T> {
    const backoff = new Backoff(Math.min(this.#settings.timeoutMs, limitMs));
    for (;;) {
      try {
        return await request();
      } catch (thrown) {
        const error = toAriError(thrown);
        const passing = isTransient(error) || error.code === "rate_limited";
        if (!passing || !(await backoff.wait())) throw error;
      }
    }
  }
}
