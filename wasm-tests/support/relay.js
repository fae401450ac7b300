import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, get } from "node:http";
import WebSocket, { WebSocketServer } from "ws";
import { eventually } from "../../rigs/process.js";

/**
 * Stands between an agent and its ARI for the length of the test `t`, to play an ARI that cheats or
 * a network that fails. `relay.edit` maps each of the ARI's frames to those that the agent gets.
 * It is also told how many bytes came before on that socket.
 */
export async function startRelay(t, ariUrl, edit = (frame) => frame) {
  // Payments pass unchanged.
  const http = createServer(({ url, headers }, response) => {
    get(ariUrl.replace("ws", "http") + url, { headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    ).on("error", () => response.destroy());
  });
  const server = new WebSocketServer({ server: http });
  await once(http.listen(0, "127.0.0.1"), "listening");
  const relay = {
    url: `ws://127.0.0.1:${server.address().port}`,
    edit,
    /** While true, it turns every socket away. */
    down: false,
    /** How many sockets are open, and the most that were at once. */
    open: () => [...server.clients].filter((client) => client.readyState === WebSocket.OPEN).length,
    peak: 0,
    /** Every socket that an agent has opened, oldest first. */
    sockets: [],
    cut() {
      for (const client of server.clients) client.terminate();
    },
  };
  server.on("connection", (agent, request) => {
    relay.sockets.push(agent);
    if (relay.down) return agent.terminate();
    relay.peak = Math.max(relay.peak, relay.open());
    const ari = new WebSocket(ariUrl + request.url);
    const opened = new Promise((resolve) => ari.on("open", resolve));
    agent.on("message", (frame) => opened.then(() => ari.send(frame)));
    let offset = 0;
    ari.on("message", (frame) => {
      for (const edited of [relay.edit(frame, offset)].flat()) agent.send(edited);
      offset += frame.length;
    });
    agent.on("error", () => {}).on("close", () => ari.terminate());
    ari.on("error", () => {}).on("close", () => agent.close());
  });
  t.after(() => http.close());
  return relay;
}

/** An edit that swaps some text in the catalogue for as much other text, so that no length changes. */
export function swapping(from, to) {
  if (to.length > from.length) throw new Error(`${to} is longer than ${from}`);
  return (frame) =>
    frame.includes('{"providers":')
      ? Buffer.from(frame.toString("latin1").replaceAll(from, to.padEnd(from.length)), "latin1")
      : frame;
}

/**
 * An edit that flips 4 KB of garbled tables, which fill the large frames once the OTs are through.
 * It does so only once, so that any retry would succeed.
 */
export function corruptTables() {
  let done = false;
  return (frame, offset) => {
    if (done || offset < 2_000_000 || frame.length < 100_000) return frame;
    done = true;
    const middle = frame.length >> 1;
    for (let at = middle; at < middle + 4096; at++) frame[at] ^= 0xff;
    return frame;
  };
}

/** Asserts that every socket closes, and that there were only ever `count`. */
export async function assertCutOff(relay, count) {
  await eventually(() => relay.open() === 0 || relay.sockets.length > count);
  assert.equal(relay.sockets.length, count);
}
