import type { Settings } from "../agent/options.js";
import { AriError, isTransient, toAriError } from "../api/errors.js";
import type { Deferral, Engine, Fetched, Standing } from "../core/core.js";
import type { Prover } from "../core/prover.js";
import type { Latch } from "../core/tamper-guard.js";
import type { Hosted, Remote } from "../runtime/rpc.js";
import type { Runtime } from "../runtime/runtime.js";
import { deferred, Queue, unref } from "../util/async.js";
import { Backoff } from "../util/backoff.js";
import type { Kept, Tickets } from "./tickets.js";

/** A standing that will not change. */
export type Final = Exclude<Standing, { state: "reading" | "deferred" }>;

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
export class LateProofs {
  readonly #engine: Remote<Engine>;
  readonly #runtime: Runtime;
  readonly #settings: Settings;
  readonly #tickets: Tickets;
  readonly #latch: Latch;
  readonly #queue = new Queue();
  #prover?: Hosted<Prover>;
  #retirement?: ReturnType<typeof setTimeout>;

  constructor(
    engine: Remote<Engine>,
    runtime: Runtime,
    settings: Settings,
    tickets: Tickets,
    latch: Latch,
  ) {
    this.#engine = engine;
    this.#runtime = runtime;
    this.#settings = settings;
    this.#tickets = tickets;
    this.#latch = latch;
    // A proof takes seconds, and could no longer be handed in.
    latch.onTrip(() => this.stop());
  }

  /**
   * Takes a call to its end: from `standing`, or if that is unknown from the stored ciphertext.
   * `limitMs` shortens the time for which it keeps asking an ARI that is away or not ready.
   */
  async finish(kept: Kept, standing?: Standing, limitMs = Infinity): Promise<Final> {
    const patience = new Backoff(Math.min(this.#settings.replyTimeoutMs, limitMs));
    while (!standing || standing.state === "reading" || standing.state === "deferred") {
      standing =
        standing?.state === "deferred"
          ? await this.#prove(kept, standing, limitMs)
          : await this.#read(kept, patience, limitMs);
    }
    return standing;
  }

  /** Passes a call's stored reply to `take`, from its start, as it comes. Tells how it then stands. */
  resume(kept: Kept, take: (part: Fetched) => Promise<void>): Promise<Standing> {
    const patience = new Backoff(this.#settings.replyTimeoutMs, 1000);
    return this.#read(kept, patience, RESUME_MS, (part) => {
      if (part.progressed) patience.restart();
      return take(part);
    });
  }

  /** Whether the ARI answers within `limitMs`, if only with a refusal. */
  reachable(limitMs: number): Promise<boolean> {
    const { promise, resolve } = deferred<boolean>();
    const timer = setTimeout(() => resolve(false), limitMs);
    this.#engine.balance().then(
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
    kept: Kept,
    patience: Backoff,
    limitMs: number,
    take?: (part: Fetched) => Promise<void>,
  ): Promise<Standing> {
    const handle = await this.#engine.recover(kept.ticket, take !== undefined);
    try {
      for (;;) {
        const part = await this.#persist(() => this.#engine.fetch(handle), limitMs);
        await take?.(part);
        if (part.standing.state !== "reading") return part.standing;
        if (!part.progressed && !(await patience.wait())) {
          throw new AriError("timeout", "the ARI is still waiting for the provider's reply");
        }
      }
    } finally {
      await this.#engine.forget(handle);
    }
  }

  async #prove(kept: Kept, { handle, ticket }: Deferral, limitMs: number): Promise<Standing> {
    const send = async (request: () => Promise<Standing>) => {
      await this.#tickets.update(kept, ticket);
      return this.#persist(request, limitMs);
    };
    const job = this.#settings.plonky2 ? await this.#engine.job(handle) : undefined;
    try {
      if (!job) return await send(() => this.#engine.prove(handle));
      return await this.#queue.add(async () => {
        const proof = await this.#latch.guard(() =>
          this.#withProver((prover) => prover.prove(job)),
        );
        return send(() => this.#engine.submit(handle, proof));
      });
    } finally {
      job?.fill(0);
      await this.#engine.forget(handle);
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
    const patience = new Backoff(Math.min(this.#settings.timeoutMs, limitMs));
    for (;;) {
      try {
        return await request();
      } catch (thrown) {
        const error = toAriError(thrown);
        const passing = isTransient(error) || error.code === "rate_limited";
        if (!passing || !(await patience.wait())) throw error;
      }
    }
  }
}

/** Starts plonky2, or says why this runtime cannot. */
export function startProver(runtime: Runtime): Hosted<Prover> {
  if (runtime.prover) return runtime.prover();
  throw new AriError("unsupported", "plonky2 needs more memory than a Cloudflare Worker has");
}
