// The pool's choices with a connector that the test plays.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { Pool } from "../../agent-wasm/dist/calls/pool.js";
import { deferred } from "../../agent-wasm/dist/util/async.js";

const ROUTE = { provider: "openai", host: "api.openai.com", lane: "joint" };

/** A pool with two calls waiting, whose first handshake the ARI has refused. */
async function throttled(t) {
  const handshakes = [];
  function open() {
    handshakes.push(deferred());
    return handshakes.at(-1).promise;
  }
  const pool = new Pool({ open, capacity: () => 1, rest: () => deferred().promise, close() {} }, 5);
  t.after(() => pool.close());
  const calls = [pool.acquire(ROUTE), pool.acquire(ROUTE)];
  handshakes[0].reject(new AriError("rate_limited", "too many connections"));
  await turn();
  return { pool, handshakes, calls };
}

test("calls share the one connection that the ARI allows", async (t) => {
  const { handshakes, calls } = await throttled(t);
  handshakes[1].resolve("only");
  (await calls[0]).release(1);
  assert.deepEqual([(await calls[1]).connection, handshakes.length], ["only", 2]);
});

for (const code of ["rate_limited", "connection_lost"]) {
  test(`a throttled pool opens again after its last handshake fails with ${code}`, async (t) => {
    const { pool, handshakes, calls } = await throttled(t);
    handshakes[1].reject(new AriError(code, "no"));
    await Promise.all(calls.map((call) => assert.rejects(call, { code })));

    const later = pool.acquire(ROUTE);
    assert.equal(handshakes.length, 3);
    handshakes[2].resolve("new");
    assert.equal((await later).connection, "new");
  });
}

test("calls fill a connection before another opens, and a spent one closes after its last", async (t) => {
  const [opened, closed] = [[], []];
  const open = async () => opened.push(opened.length + 1);
  const rest = () => deferred().promise;
  const pool = new Pool({ open, capacity: () => 3, rest, close: (c) => closed.push(c) }, 5);
  t.after(() => pool.close());
  const leases = await Promise.all([1, 2, 3, 4].map(() => pool.acquire(ROUTE)));
  assert.deepEqual(
    leases.map(({ connection }) => connection),
    [1, 1, 1, 2],
  );

  leases[0].release(0);
  assert.deepEqual([(await pool.acquire(ROUTE)).connection, closed], [2, []]);
  for (const lease of leases.slice(1, 3)) lease.release(3);
  assert.deepEqual([opened, closed], [[1, 2], [1]]);
});

test("a connection that is never idle makes way for another provider", async (t) => {
  const open = async ({ provider }) => provider;
  const pool = new Pool({ open, capacity: () => 3, rest: () => deferred().promise, close() {} }, 1);
  t.after(() => pool.close());
  const first = await pool.acquire(ROUTE);
  const [other, later] = [pool.acquire({ ...ROUTE, provider: "slack" }), pool.acquire(ROUTE)];
  first.release(3);
  assert.equal((await other).connection, "slack");
  (await other).release(3);
  assert.equal((await later).connection, "openai");
});
