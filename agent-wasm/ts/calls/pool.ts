import { AriError, toAriError } from "../api/errors.js";
import type { Route } from "../core/types.js";
import { deferred, onAbort } from "../util/async.js";

/** How the pool makes and keeps connections of type `C`. */
export interface Connector<C> {
  open(route: Route): Promise<C>;
  /** How many calls a connection carries at once, or is likely to if it is yet to be opened. */
  capacity(route: Route, connection?: C): number;
  /** Does idle work until the connection is next used. Rejects if it ends meanwhile. */
  rest(connection: C): Promise<void>;
  close(connection: C): void;
}

/** One call's place on a connection. */
export interface Lease<C> {
  connection: C;
  /** Whether it was opened for this lease, and so cannot have gone stale. */
  fresh: boolean;
  /** Says that only a proof remains, so that the next call waits for this place. */
  finishing(): void;
  /** Gives the place back. A connection with no `capacity` left closes after its last call. */
  release(capacity: number): void;
}

/** A caller often makes its next call just before the last bytes of a reply are through. */
const MAX_WAIT_MS = 250;

interface Slot<C> {
  key: string;
  /** Unset while it opens. */
  connection?: C;
  capacity: number;
  leases: Set<{ finishing: boolean }>;
}

const isIdle = <C>(slot: Slot<C>) => slot.connection !== undefined && slot.leases.size === 0;

/** How many calls a connection will soon have room for. A `patient` one counts on any reply's end. */
function placesOn<C>({ capacity, leases }: Slot<C>, patient: boolean): number {
  return patient ? capacity : capacity - [...leases].filter((lease) => !lease.finishing).length;
}

interface Waiter<C> {
  key: string;
  route: Route;
  /** Whether it still hopes that a reply is about to end. */
  patient: boolean;
  /** Another route's connection, which takes no later call so that it can make way for this one. */
  draining?: Slot<C>;
  resolve(lease: Lease<C>): void;
  reject(reason: unknown): void;
}

/**
 * Shares a bounded number of provider connections among calls, first come first served.
 *
 * A handshake costs some 15 MB, so a call rather waits for a place on a connection that is opening or
 * proving than starts another. It does not wait long for a reply, which may take minutes.
 */
export class Pool<C> {
  readonly #connector: Connector<C>;
  readonly #capacity: number;
  /** Least recently used first. */
  readonly #slots = new Set<Slot<C>>();
  readonly #waiters = new Set<Waiter<C>>();
  /** The capacity of each route's latest connection. */
  readonly #capacities = new Map<string, number>();
  /** Set while the ARI will not take another connection of ours. */
  #throttled = false;
  /** Why calls are turned away, once the pool is closed. */
  #closed?: AriError;

  constructor(connector: Connector<C>, capacity: number) {
    this.#connector = connector;
    this.#capacity = capacity;
  }

  /** Waits for a connection. An abort ends the wait, but a handshake goes on for the next call. */
  acquire(route: Route, signal?: AbortSignal): Promise<Lease<C>> {
    const { promise, resolve, reject } = deferred<Lease<C>>();
    const key = `${route.provider} ${route.host} ${route.lane}`;
    const waiter = { key, route, patient: true, resolve, reject };
    this.#waiters.add(waiter);
    const timer = setTimeout(() => {
      waiter.patient = false;
      this.#dispatch();
    }, MAX_WAIT_MS);
    const unsubscribe = onAbort(signal, (reason) => {
      if (this.#waiters.delete(waiter)) reject(reason);
    });
    this.#dispatch();
    return promise.finally(() => {
      clearTimeout(timer);
      unsubscribe();
    });
  }

  /** Closes every connection, those in use as they are released. */
  close(reason = new AriError("closed", "the agent is closed")): void {
    this.#closed ??= reason;
    for (const slot of this.#slots) if (isIdle(slot)) this.#discard(slot);
    this.#dispatch();
  }

  /** `opened` is a connection that has only just become ready. */
  #dispatch(opened?: Slot<C>): void {
    /** How many earlier waiters count on each connection. */
    const claims = new Map<Slot<C>, number>();
    /** The routes that have no connection, and those connections that make way for them. */
    const [stranded, draining] = [new Set<string>(), new Set<Slot<C> | undefined>()];
    for (const waiter of this.#waiters) {
      if (this.#closed) {
        this.#waiters.delete(waiter);
        waiter.reject(this.#closed);
        continue;
      }
      const own = [...this.#slots].filter((slot) => slot.key === waiter.key && !draining.has(slot));
      const free = own.find((slot) => slot.connection && slot.leases.size < slot.capacity);
      if (free) {
        this.#grant(free, waiter, free === opened);
        continue;
      }
      const claimed = (slot: Slot<C>) => claims.get(slot) ?? 0;
      const slot =
        own.find((slot) => placesOn(slot, waiter.patient) > claimed(slot)) ?? this.#add(waiter);
      if (slot) {
        claims.set(slot, claimed(slot) + 1);
      } else if (own.length === 0 && !stranded.has(waiter.key)) {
        stranded.add(waiter.key);
        if (!waiter.draining || !this.#slots.has(waiter.draining)) {
          waiter.draining = [...this.#slots].find((slot) => !draining.has(slot));
        }
        draining.add(waiter.draining);
      }
    }
  }

  /** Starts on another connection, if there is room or an idle one can make some. */
  #add({ key, route }: Waiter<C>): Slot<C> | undefined {
    if (this.#throttled || this.#slots.size >= this.#capacity) {
      const spare = [...this.#slots].find(isIdle);
      if (!spare) return undefined;
      this.#discard(spare);
    }
    const capacity = this.#capacities.get(key) ?? this.#connector.capacity(route);
    const slot: Slot<C> = { key, capacity, leases: new Set() };
    this.#slots.add(slot);
    void this.#open(slot, route);
    return slot;
  }

  async #open(slot: Slot<C>, route: Route): Promise<void> {
    const { key } = slot;
    try {
      slot.connection = await this.#connector.open(route);
      // If it has ended already, the first call finds out why.
      slot.capacity = Math.max(this.#connector.capacity(route, slot.connection), 1);
      this.#capacities.set(key, slot.capacity);
      this.#review(slot, slot);
    } catch (thrown) {
      this.#remove(slot);
      const error = toAriError(thrown);
      const others = [...this.#slots].filter((other) => other.key === key);
      const waiters = [...this.#waiters].filter((waiter) => waiter.key === key);
      if (error.code === "rate_limited" && others.length > 0) {
        this.#throttled = true;
      } else {
        // With no place in sight, the rest would each pay for a handshake only to fail the same way.
        const hasHope = others.some((other) => placesOn(other, false) > 0);
        for (const waiter of hasHope ? waiters.slice(-1) : waiters) {
          this.#waiters.delete(waiter);
          waiter.reject(error);
        }
      }
      this.#dispatch();
    }
  }

  #grant(slot: Slot<C>, waiter: Waiter<C>, fresh: boolean): void {
    this.#waiters.delete(waiter);
    const lease = { finishing: false };
    slot.leases.add(lease);
    waiter.resolve({
      connection: slot.connection as C,
      fresh,
      finishing() {
        lease.finishing = true;
      },
      release: (capacity) => {
        if (!slot.leases.delete(lease)) return;
        slot.capacity = Math.min(slot.capacity, capacity);
        this.#review(slot);
      },
    });
  }

  /** Hands out a connection's free places. If nobody wants any, it rests or is closed. */
  #review(slot: Slot<C>, opened?: Slot<C>): void {
    if (isIdle(slot) && (this.#closed || slot.capacity === 0)) this.#discard(slot);
    else if (this.#slots.delete(slot)) this.#slots.add(slot);
    this.#dispatch(opened);
    if (!isIdle(slot) || !this.#slots.has(slot)) return;
    this.#connector.rest(slot.connection as C).catch(() => {
      // If a call has the connection by now, it is that call's to release.
      if (!isIdle(slot)) return;
      this.#discard(slot);
      this.#dispatch();
    });
  }

  #discard(slot: Slot<C>): void {
    if (this.#remove(slot)) this.#connector.close(slot.connection as C);
  }

  /** Any slot that goes may make room at the ARI, and may be the last that calls could wait for. */
  #remove(slot: Slot<C>): boolean {
    if (!this.#slots.delete(slot)) return false;
    this.#throttled = false;
    return true;
  }
}
