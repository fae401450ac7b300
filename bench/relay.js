// A TCP relay on loopback that delays, limits the rate, and logs what crosses it.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

/** Milliseconds since the Unix epoch: the clock that the driver and both agents share. */
export const now = () => performance.timeOrigin + performance.now();

/** One direction of a link, which all connections share. */
class Wire {
  #queue = [];
  #freeAt = 0;

  constructor({ mbits, rtt }) {
    this.bytesPerMs = mbits * 125;
    this.delay = rtt / 2;
  }

  get empty() {
    return this.#queue.length === 0;
  }

  /** Calls `deliver` when `bytes` that leave no sooner than `notBefore` have arrived. */
  carry(bytes, notBefore, deliver) {
    this.#freeAt = Math.max(now(), notBefore, this.#freeAt) + bytes / this.bytesPerMs;
    if (this.#queue.push({ due: this.#freeAt + this.delay, deliver }) === 1) this.#pump();
  }

  #pump() {
    while (this.#queue[0]?.due <= now()) this.#queue.shift().deliver();
    if (this.empty) return;
    // Timers are good to a millisecond, so the last one is polled.
    const wait = this.#queue[0].due - now();
    if (wait > 2) setTimeout(() => this.#pump(), wait - 1);
    else setImmediate(() => this.#pump());
  }
}

/** Whether a chunk is only WebSocket frames of flow control, which no step waits for. */
function isFlowControl(chunk) {
  const masked = chunk[1] >= 0x80;
  const size = masked ? 15 : 11;
  for (let at = 0; at < chunk.length; at += size) {
    const kind = chunk[at + size - 1] ^ (masked ? chunk[at + 2] : 0);
    if (chunk[at] !== 0x82 || (chunk[at + 1] & 0x7f) !== 9 || kind !== 2) return false;
  }
  return true;
}

/**
 * Relays to the loopback `port` over `link`: `{ mbits, rtt }`. A new connection takes one round
 * trip, as TCP's handshake does. There is no loss and no slow start.
 *
 * Round trips are counted as the longest chain of messages, each sent after the last had arrived.
 */
export async function startRelay(port, link) {
  const wires = { up: new Wire(link), down: new Wire(link) };
  const chain = { up: 0, down: 0 };
  const log = [];
  const sockets = new Set();

  function forward(from, to, way, opensAt) {
    sockets.add(from);
    from.on("data", (chunk) => {
      const next = way === "up" ? chain.down + 1 : chain.up;
      const trips = isFlowControl(chunk) ? 0 : next;
      // Bytes count at the agent's end of the link, where the times that they are cut at are taken.
      const note = () => log.push({ at: now(), way, bytes: chunk.length, trips });
      if (way === "up") note();
      wires[way].carry(chunk.length, opensAt, () => {
        chain[way] = Math.max(chain[way], trips);
        if (way === "down") note();
        to.write(chunk);
      });
    });
    from.on("error", () => {});
    from.on("close", () => wires[way].carry(0, opensAt, () => to.end()));
  }

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: "127.0.0.1", port, noDelay: true });
    chain.down++;
    forward(client, upstream, "up", now() + link.rtt);
    forward(upstream, client, "down", 0);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const tripsBy = (time) =>
    log.reduce((most, e) => (e.way === "down" && e.at <= time ? Math.max(most, e.trips) : most), 0);
  return {
    port: server.address().port,
    log,
    /** What happened between two times. */
    between(start, end) {
      const span = { ms: end - start, up: 0, down: 0, trips: tripsBy(end) - tripsBy(start) };
      for (const { at, way, bytes } of log) if (at > start && at <= end) span[way] += bytes;
      return { ...span, bytes: span.up + span.down };
    },
    /** Resolves once nothing is on its way. */
    async quiet() {
      for (let seen; seen !== log.length || !wires.up.empty || !wires.down.empty; ) {
        seen = log.length;
        await sleep(15);
      }
    },
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
