// Puts an agent together, on the caller's thread.

import { LateProofs } from "../accounting/deferred-proofs.js";
import { Books } from "../accounting/settlements.js";
import { Tickets } from "../accounting/tickets.js";
import { AriError, toAriError } from "../api/errors.js";
import type { Agent, ConnectOptions } from "../api/types.js";
import { type Context, makeCall, release } from "../calls/call.js";
import { LiveCatalog } from "../calls/catalog.js";
import { ExposureQueue } from "../calls/exposure.js";
import { type Lease, Pool } from "../calls/pool.js";
import { fromCall, fromFetch } from "../calls/request.js";
import { Retries } from "../calls/retries.js";
import type { Connected, Engine } from "../core/core.js";
import { Latch } from "../core/tamper-guard.js";
import { untranslated, withErrorResponses, withModels } from "../models/index.js";
import type { Hosted } from "../runtime/rpc.js";
import type { Runtime } from "../runtime/runtime.js";
import { tell } from "../util/async.js";
import type { Purse } from "../x402/payer.js";
import { readOptions, type Settings } from "./options.js";

/** `connect`, given where the WASM modules run. */
export async function connectIn(runtime: Runtime, options: ConnectOptions): Promise<Agent> {
  const settings = readOptions(options);
  if (options.proof === "plonky2" && !runtime.prover) {
    throw new AriError("unsupported", 'this runtime has no room for proof: "plonky2"');
  }
  if (!options.wallet) return start(runtime, options, settings);

  const [x402, peers] = await Promise.all([import("../x402/payer.js"), runtime.peers()]);
  const purse = await x402.Purse.open(peers, options.wallet, options, settings, runtime.get);
  try {
    const keyed = readOptions({ ...options, wallet: undefined, key: purse.key });
    return await start(runtime, options, keyed, purse);
  } catch (error) {
    throw await purse.giveUp(error);
  }
}

/** The most calls that the protocol lets one connection carry at once. */
const MAX_CALLS = 32;

async function start(
  runtime: Runtime,
  options: ConnectOptions,
  settings: Settings,
  purse?: Purse,
): Promise<Agent> {
  // The engine may be on another thread, so it has a latch of its own. Each trips the other.
  const latch = new Latch();
  const catalog: LiveCatalog = new LiveCatalog(() => hosted.api.refresh(), options.onCatalog);
  const hosted = runtime.engine((event) => {
    if ("tampered" in event) latch.trip(event.tampered);
    else if ("catalog" in event) catalog.update(event.catalog);
    else if ("wire" in event) tell(options.onWire, event.wire);
    else tell(options.onProgress, event.progress);
  });
  latch.onTrip((cause) => void hosted.api.trip(cause).catch(() => {}));
  try {
    return await assemble(runtime, hosted, latch, catalog, { ...options }, settings, purse);
  } catch (error) {
    await stop(hosted);
    throw error;
  }
}

async function assemble(
  runtime: Runtime,
  hosted: Hosted<Engine>,
  latch: Latch,
  catalog: LiveCatalog,
  options: ConnectOptions,
  settings: Settings,
  purse?: Purse,
): Promise<Agent> {
  const engine = hosted.api;
  const { account } = await engine.start(settings);
  const tickets = new Tickets(options.storage ?? new Map(), account);
  const late = new LateProofs(engine, runtime, settings, tickets, latch);
  const books = new Books(tickets, late, purse);
  const pool = new Pool<Connected>(
    {
      open: (route) => engine.connect(route),
      // A plonky2 proof has no room for other calls' frames.
      capacity: ({ lane }, connection) =>
        lane === "joint" || options.proof === "plonky2" ? 1 : (connection?.capacity ?? MAX_CALLS),
      rest: ({ handle }) => engine.rest(handle),
      close: ({ handle }) => void engine.drop(handle).catch(() => {}),
    },
    (options.maxSockets ?? 6) - 1,
  );
  latch.onTrip(() => pool.close(latch.error()));
  const closing = new AbortController();
  const reports: Context["reports"] = new WeakMap();
  const context = {
    options,
    engine,
    pool,
    tickets,
    books,
    late,
    exposure: new ExposureQueue(settings.timeoutMs),
    latch,
    catalog,
    purse,
    reports,
    closing: closing.signal,
  };
  let closed: Promise<void> | undefined;

  function assertOpen(): void {
    latch.check();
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
    latch.check();
    return modelsFetch(input, init);
  };
  await books.adopt();
  latch.check();
  latch.onTrip(() => tell(options.onTampered, latch.error()));

  return {
    get catalog() {
      return catalog.current;
    },
    channel: purse?.channel,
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
      return engine.balance();
    },
    async report(response) {
      const report = reports.get(untranslated(response));
      if (!report)
        throw new AriError("invalid_request", "no call of this agent gave that response");
      return report;
    },
    settled: () => books.settled(),
    close() {
      closed ??= (async () => {
        closing.abort();
        await books.drain();
        pool.close();
        late.stop();
        await stop(hosted);
        // A call that is not proven is forfeited, unless the next agent proves it with this key.
        await purse?.close({ keep: options.storage !== undefined && books.leavesTickets });
      })();
      return closed;
    },
  };
}

async function warm({ engine, pool, options }: Context, provider: string): Promise<void> {
  const retries = new Retries(options);
  for (;;) {
    let lease: Lease<Connected> | undefined;
    try {
      lease = await pool.acquire(await engine.usualRoute(String(provider)));
      lease.finishing();
      return await engine.prepare(lease.connection.handle);
    } catch (thrown) {
      if (!retries.allow(toAriError(thrown), lease)) throw thrown;
    } finally {
      if (lease) await release(engine, lease);
    }
  }
}

async function stop(hosted: Hosted<Engine>): Promise<void> {
  await hosted.api.stop().catch(() => {});
  hosted.stop();
}
