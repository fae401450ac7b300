// One call, from the caller's request to its receipt. The caller gets a response half way through,
// and may leave at any point; what has been sent is always read to its end and settled.

import type { DeferredProofs } from "../accounting/deferred-proofs.js";
import type { Conclusion, Settlements } from "../accounting/settlements.js";
import type { StoredTicket, Tickets } from "../accounting/tickets.js";
import { AriError, toAriError } from "../api/errors.js";
import type { CallReport, ConnectOptions, Traffic } from "../api/types.js";
import type { Core } from "../core/core.js";
import type { TamperGuard } from "../core/tamper-guard.js";
import type { Admission, CallRequest, CallState, Connected, Filled } from "../core/types.js";
import type { Remote } from "../runtime/rpc.js";
import { type Deferred, deferred, onAbort, tell } from "../util/async.js";
import type { Cover, Payer } from "../x402/payer.js";
import type { LiveCatalog } from "./catalog.js";
import { Delivery } from "./delivery.js";
import type { ExposureQueue } from "./exposure.js";
import type { Lease, Pool } from "./pool.js";
import { toResponse } from "./response.js";
import { Retries } from "./retries.js";

/** What the calls of one agent share. */
export interface Context {
  options: ConnectOptions;
  core: Remote<Core>;
  pool: Pool<Connected>;
  tickets: Tickets;
  settlements: Settlements;
  deferredProofs: DeferredProofs;
  exposure: ExposureQueue;
  tamper: TamperGuard;
  catalog: LiveCatalog;
  payer?: Payer;
  reports: WeakMap<Response, Promise<CallReport>>;
  /** Aborts when the agent starts to close. */
  closing: AbortSignal;
}

/** A call that the ARI has admitted on a connection. */
interface Admitted {
  filled: Filled;
  lease: Lease<Connected>;
  admission: Admission;
  stored: StoredTicket;
}

/** A failure that left the provider without the request, so that another attempt is safe. */
class Unsent {
  constructor(
    readonly error: AriError,
    readonly lease?: Lease<Connected>,
  ) {}
}

/** Makes a call. `request` is a promise because a request's body may still be arriving. */
export function makeCall(
  context: Context,
  request: Promise<CallRequest>,
  signal: AbortSignal | undefined,
): Promise<Response> {
  const response = deferred<Response>();
  const unsubscribe = onAbort(signal, response.reject);
  const work = request.then((request) =>
    context.catalog.follow(() => new Call(context, request, signal, response).run()),
  );
  context.settlements.track(work.catch(response.reject));
  return response.promise.finally(unsubscribe);
}

class Call {
  readonly #context: Context;
  readonly #request: CallRequest;
  readonly #signal?: AbortSignal;
  readonly #response: Deferred<Response>;
  readonly #report = deferred<CallReport>();

  constructor(
    context: Context,
    request: CallRequest,
    signal: AbortSignal | undefined,
    response: Deferred<Response>,
  ) {
    this.#context = context;
    this.#request = request;
    this.#signal = signal;
    this.#response = response;
  }

  async run(): Promise<void> {
    const { core, exposure, options } = this.#context;
    const retries = new Retries(options);
    const isFull = (thrown: unknown) =>
      thrown instanceof Unsent && thrown.error.code === "exposure_limit";
    /** Set once credit was short, which a lower token cap of the SDK's choosing may cure. */
    let short: { hold: string; error: AriError } | undefined;
    for (;;) {
      this.#signal?.throwIfAborted();
      const filled = await core.fill(this.#request, short !== undefined);
      try {
        if (filled.hold === short?.hold) throw short.error;
        const admitted = await exposure.admit(() => this.#admit(filled), isFull);
        return await exposure.during(this.#carry(admitted));
      } catch (thrown) {
        if (!(thrown instanceof Unsent)) throw thrown;
        const { error, lease } = thrown;
        if (error.code === "insufficient_credit" && !short) short = { hold: filled.hold, error };
        else if (!retries.allow(error, lease)) throw error;
      } finally {
        await core.forget(filled.handle);
      }
    }
  }

  async #admit(filled: Filled): Promise<Admitted> {
    const { core, tamper, pool, payer, tickets } = this.#context;
    let lease: Lease<Connected> | undefined;
    let admission: Admission | undefined;
    let stored: StoredTicket | undefined;
    let cover: Cover | undefined;
    try {
      this.#signal?.throwIfAborted();
      lease = await pool.acquire(filled.route, this.#signal);
      cover = payer && (await tamper.watch(payer.cover(filled.hold, tamper)));
      admission = await core.begin(lease.connection.handle, filled.handle);
      stored = await tickets.store(admission.id, admission.ticket);
      stored.cover = cover;
      await payer?.vouch?.(stored);
      this.#signal?.throwIfAborted();
      return { filled, lease, admission, stored };
    } catch (thrown) {
      // This lifts the hold of a call that was admitted.
      if (lease) await release(core, lease, admission);
      if (stored) await tickets.discard(stored);
      if (cover) payer?.abandon(cover, toAriError(thrown));
      throw new Unsent(toAriError(thrown), lease);
    }
  }

  async #carry(call: Admitted): Promise<void> {
    const { core, settlements, payer, tickets, options } = this.#context;
    const { lease, stored, admission } = call;
    const order = settlements.nextOrder();
    const delivery = this.#deliver(call.filled);
    const failure = await this.#exchange(call, delivery);
    const unsent = failure?.sent === false;
    const cutOff =
      !unsent &&
      failure?.code === "connection_lost" &&
      (await core.isLost(lease.connection.handle).catch(() => false));

    // The ticket now knows the usage, by which a later agent can check the bill.
    const how = { defer: options.proof === "plonky2", show: payer?.proved !== undefined };
    const declared = core.declare(admission.handle, how).then(({ ticket, instance }) => {
      if (instance) payer?.proved?.(stored, instance);
      return tickets.update(stored, ticket);
    });
    if (!unsent && !cutOff) void delivery.end(declared, failure);
    const known: CallState | AriError = await declared
      .then(() => core.settle(admission.handle))
      .catch(toAriError);
    const { ticket, bytes } = await release(core, lease, admission);

    if (unsent) {
      // If the request did leave, and the provider refused it, that much is still to be proven.
      if (known instanceof AriError && !known.sent) {
        await tickets.discard(stored);
        if (stored.cover) payer?.abandon(stored.cover, known);
      } else {
        settlements.track(settlements.conclude(stored, order, known));
      }
      throw new Unsent(failure, lease);
    }
    if (ticket && known instanceof AriError) {
      await tickets.update(stored, ticket);
    }
    const conclusion = cutOff
      ? await this.#resume(stored, order, delivery, failure)
      : await settlements.conclude(stored, order, known);
    const report = this.#describe(call, bytes, conclusion);
    this.#report.resolve(report);
    tell(options.onReport, report);
  }

  #deliver({ streamed, addedUsage }: Filled): Delivery {
    const { reports, closing, tamper } = this.#context;
    const url = "url" in this.#request ? this.#request.url : "";
    return new Delivery({
      streamed,
      signal: this.#signal,
      closing,
      tamper,
      respond: (head, body) => {
        const response = toResponse(head, body, { url, addedUsage });
        reports.set(response, this.#report.promise);
        this.#response.resolve(response);
      },
      reject: this.#response.reject,
    });
  }

  /** Sends the request and passes the reply on. Gives the failure, if there is one. */
  async #exchange(call: Admitted, delivery: Delivery): Promise<AriError | undefined> {
    const { filled, lease, admission } = call;
    const { core } = this.#context;
    const { handle } = admission;
    try {
      await core.send(handle, filled.handle);
      await core.forget(filled.handle);
      delivery.head(await core.head(handle));
      for (let chunk = await core.chunk(handle); chunk; chunk = await core.chunk(handle)) {
        await delivery.write(chunk);
      }
      if (!admission.isLast) lease.finishing();
      return undefined;
    } catch (thrown) {
      const error = toAriError(thrown);
      // Only the protocol can vouch that nothing was sent, and not once there is a reply.
      if (error.sent || !(delivery.begun || error.code === "internal")) return error;
      return new AriError(error.code, error.message, { sent: true, cause: error.cause });
    }
  }

  /** Fetches the rest of a reply whose socket was `lost` from what the ARI stored, and settles it. */
  async #resume(
    stored: StoredTicket,
    order: number,
    delivery: Delivery,
    lost: AriError,
  ): Promise<Conclusion> {
    const { settlements, deferredProofs } = this.#context;
    let offset = 0;
    let failure: AriError | undefined = lost;
    const known = await deferredProofs
      .resume(stored, async ({ head, body, whole }) => {
        if (head) delivery.head(head);
        await delivery.write(body, offset);
        offset += body.length;
        if (whole) failure = undefined;
      })
      .catch(toAriError);
    if (known instanceof AriError && known.code === "tampered")
      failure = this.#context.tamper.error(true);
    const conclusion = settlements.conclude(stored, order, known);
    void delivery.end(known instanceof AriError ? Promise.resolve() : conclusion, failure);
    return conclusion;
  }

  #describe(
    { filled, lease, admission }: Admitted,
    bytes: CallReport["bytes"],
    { receipt, error }: Conclusion,
  ): CallReport {
    const proof = receipt?.proof === "none" ? undefined : receipt?.proof;
    const free = () => new AriError("connection_lost", "the ARI released the call, at no charge");
    return {
      id: admission.id,
      ...filled.route,
      lane: admission.lane,
      certificate: { fingerprint: lease.connection.fingerprint },
      template: filled.template,
      proof: proof ?? this.#context.options.proof ?? "online",
      hold: admission.hold,
      bytes,
      ...(receipt ? { receipt } : { error: error ?? free() }),
    };
  }
}

/** Gives a place back to the pool, and tells what the call that was admitted there left behind. */
export async function release(
  core: Remote<Core>,
  lease: Lease<Connected>,
  admission?: Admission,
): Promise<{ ticket?: string; bytes: Traffic }> {
  const left = admission && (await core.finish(admission.handle).catch(() => undefined));
  lease.release(await core.capacity(lease.connection.handle).catch(() => 0));
  return left ?? { bytes: { sent: 0, received: 0 } };
}
