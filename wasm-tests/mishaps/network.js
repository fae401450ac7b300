// A stretch of TCP that fails in the ways that networks do.
import { once } from "node:events";
import { connect, createServer } from "node:net";

const portOf = (address) => Number(address.split(":").at(-1));

/**
 * Carries each connection to the next of `addresses` in turn, as a load balancer would. With
 * `idleMs`, it drops those that are silent for that long, as some proxies do.
 */
export async function startNetwork(addresses, { idleMs = 0 } = {}) {
  const links = new Set();
  let frozen = false;
  const server = createServer({ noDelay: true }, (near) => {
    const address = addresses[network.connections++ % addresses.length];
    const far = connect({ port: portOf(address), host: "127.0.0.1", noDelay: true });
    const link = { ends: [near, far], dead: false };
    links.add(link);
    for (const [from, to] of [link.ends, link.ends.toReversed()]) {
      from.on("data", (data) => link.dead || to.write(data));
      from.on("error", () => {});
      from.on("close", () => {
        if (link.dead) return;
        links.delete(link);
        to.end();
      });
      if (frozen) from.pause();
    }
    near.setTimeout(idleMs, () => near.destroy());
    if (network.down) near.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const ends = () => [...links].flatMap((link) => link.ends);
  const network = {
    address: `127.0.0.1:${server.address().port}`,
    /** How many connections it has taken. */
    connections: 0,
    /** While true, it closes each new connection. */
    down: false,
    /** Resets every connection. */
    cut() {
      for (const end of ends()) end.destroy();
    },
    /** Drops whatever the open connections send from now on, and tells neither end. */
    vanish() {
      for (const link of links) link.dead = true;
    },
    /** Holds all traffic back, or lets it go on. */
    freeze(on) {
      frozen = on;
      for (const end of ends()) end[on ? "pause" : "resume"]();
    },
    stop() {
      server.close();
      network.cut();
    },
  };
  return network;
}
