// Puts an agent together, on the caller's thread.

import { DeferredProofs } from "../accounting/deferred-proofs.js";
import { Settlements } from "../accounting/settlements.js";
import { Tickets } from "../accounting/tickets.js";
import { AriError, toAriError } from "../api/errors.js";
import type { Agent, ConnectOptions } from "../api/types.js";
import { type Context, makeCall, release } from "../calls/call.js";
import { LiveCatalog } from "../calls/catalog.js";
import { ExposureQueue } from "../calls/exposure.js";
import { type Lease, Pool } from "../calls/pool.js";
import { fromCall, fromFetch } from "../calls/request.js";
import { Retries } from "../calls/retries.js";
import type { Core } from "../core/core.js";
import { TamperGuard } from "../core/tamper-guard.js";
import type { Connected, Settings } from "../core/types.js";
import { untranslated, withErrorResponses, withModels } from "../models/index.js";
import type { Hosted } from "../runtime/rpc.js";
import type { Runtime } from "../runtime/runtime.js";
import { tell } from "../util/async.js";
import type { Payer } from "../x402/payer.js";
import { readOptions } from "./options.js";

/** `connect`, given where the WASM modules run. */
export async function connectIn(runtime: Runtime, options: ConnectOptions): Promise<Agent> {
  const settings = readOptions(options);
  if (options.proof === "plonky2" && !runtime.prover) {
    throw new AriError("unsupported", 'this runtime has no room for proof: "plonky2"');
  }
  if (!options.wallet) return start(runtime, options, settings);

  const { openPayer } = await import("../x402/open.js");
  const payer = await openPayer(runtime, options.wallet, options, settings);
  try {
    const keyed = readOptions({ ...options, wallet: undefined, key: payer.funding.saved.key });
    return await start(runtime, options, keyed, payer);
  } catch (error) {
    payer.stop?.();
    throw await payer.funding.giveUp(error);
  }
}

async function start(
  runtime: Runtime,
  options: ConnectOptions,
  settings: Settings,
  payer?: Payer,
): Promise<Agent> {
  // The core may be on another thread, so it has a guard of its own. Each tells the other.
  const tamper = new TamperGuard();
  const catalog: LiveCatalog = new LiveCatalog(() => hosted.api.refresh(), options.onCatalog);
  const hosted = runtime.core((event) => {
    if ("tampered" in event) tamper.report(event.tampered);
    else if ("catalog" in event) catalog.update(event.catalog);
    else if ("wire" in event) tell(options.onWire, event.wire);
    else tell(options.onProgress, event.progress);
  });
  tamper.onDetected((cause) => void hosted.api.reportTampering(cause).catch(() => {}));
  try {
    return await assemble(runtime, hosted, tamper, catalog, { ...options }, settings, payer);
  } catch (error) {
    await stop(hosted);
    throw error;
  }
}

async function assemble(
  runtime: Runtime,
  hosted: Hosted<Core>,
  tamper: TamperGuard,
  catalog: LiveCatalog,
  options: ConnectOptions,
  settings: Settings,
  payer?: Payer,
): Promise<Agent> {
  const core = hosted.api;
  const { account, maxCalls } = await core.start(settings);
  const tickets = new Tickets(options.storage ?? new Map(), account);
  const deferredProofs = new DeferredProofs(core, runtime, settings, tickets, tamper);
  const settlements = new Settlements(tickets, deferredProofs, payer);
  const pool = new Pool<Connected>(
    {
      open: (route) => core.connect(route),
      // A plonky2 proof has no room for other calls' frames.
      capacity: ({ lane }, connection) =>
        lane === "joint" || options.proof === "plonky2" ? 1 : (connection?.capacity ?? maxCalls),
      rest: ({ handle }) => core.rest(handle),
      close: ({ handle }) => void core.drop(handle).catch(() => {}),
    },
    (options.maxSockets ?? 6) - 1,
  );
  tamper.onDetected(() => pool.close(tamper.error()));
  const closing = new AbortController();
  const reports: Context["reports"] = new WeakMap();
  const context = {
    options,
    core,
    pool,
    tickets,
    settlements,
    deferredProofs,
    exposure: new ExposureQueue(settings.timeoutMs),
    tamper,
    catalog,
    payer,
    reports,
    closing: closing.signal,
  };
  let closed: Promise<void> | undefined;

  function assertOpen(): void {
    tamper.check();
    if (closed) throw new AriError("closed", "the agent is closed");
  }

  const privateFetch: Agent["fetch"] = async (input, init) => {
    assertOpen();
    const signal = init?.signal ?? (input instanceof Request ? input.signal : undefined);
    return makeCall(context, fromFetch(input, init, signal), signal);
  };
  const modelsFetch = withModels(
    privateFetch,
    () => catalog.current,
    options.fallbacks,
    (template) => makeCall(context, fromCall(template, {}), undefined),
    catalog,
  );
  // The list of models needs no call, but must not suggest that all is well.
  const fetch: Agent["fetch"] = async (input, init) => {
    tamper.check();
    return modelsFetch(input, init);
  };
  await settlements.adopt();
  tamper.check();
  tamper.onDetected(() => tell(options.onTampered, tamper.error()));

  return {
    get catalog() {
      return catalog.current;
    },
    channel: payer?.funding.channel,
    fetch: options.refusals === "response" ? withErrorResponses(fetch) : fetch,
    async call(name, args = {}, { signal } = {}) {
      assertOpen();
      return makeCall(context, fromCall(name, args), signal);
    },
    async warm(...providers) {
      assertOpen();
      await Promise.all(providers.map((provider) => warm(context, provider)));
    },
    async balance() {
      assertOpen();
      return core.balance();
    },
    async report(response) {
      const report = reports.get(untranslated(response));
      if (!report)
        throw new AriError("invalid_request", "no call of this agent gave that response");
      return report;
    },
    settled: () => settlements.settled(),
    close() {
      closed ??= (async () => {
        closing.abort();
        await settlements.drain();
        pool.close();
        deferredProofs.stop();
        await stop(hosted);
        // A call that is not proven is forfeited, unless the next agent proves it with this key.
        await payer?.close({ keep: options.storage !== undefined && settlements.leavesTickets });
      })();
      return closed;
    },
  };
}

async function warm({ core, pool, options }: Context, provider: string): Promise<void> {
  const retries = new Retries(options);
  for (;;) {
    let lease: Lease<Connected> | undefined;
    try {
      lease = await pool.acquire(await core.usualRoute(String(provider)));
      lease.finishing();
      return await core.prepare(lease.connection.handle);
    } catch (thrown) {
      if (!retries.allow(toAriError(thrown), lease)) throw thrown;
    } finally {
      if (lease) await release(core, lease);
    }
  }
}

async function stop(hosted: Hosted<Core>): Promise<void> {
  await hosted.api.stop().catch(() => {});
  hosted.stop();
}
