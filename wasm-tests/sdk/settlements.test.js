// When postponed settlements are tried again, with a core that the test plays.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { DeferredProofs } from "../../agent-wasm/dist/accounting/deferred-proofs.js";
import { Settlements } from "../../agent-wasm/dist/accounting/settlements.js";
import { Tickets } from "../../agent-wasm/dist/accounting/tickets.js";
import { AriError } from "../../agent-wasm/dist/api/errors.js";
import { TamperGuard } from "../../agent-wasm/dist/core/tamper-guard.js";
import { deferred } from "../../agent-wasm/dist/util/async.js";

const paid = (id) => ({ state: "settled", receipt: { id } });
const failing = (code) => () => Promise.reject(new AriError(code, "no"));
const silent = () => deferred().promise;

/** Settlements with the call "lost", whose recovery has timed out. `call(id)` adds one that is paid. */
async function postponed() {
  const storage = new Map();
  const tickets = new Tickets(storage, "account");
  const core = {
    stands: failing("timeout"),
    recover: async () => 0,
    fetch: async () => ({ billing: await core.stands(), progressed: false }),
    forget: async () => {},
  };
  const deferredProofs = new DeferredProofs(
    core,
    {},
    { timeoutMs: 60_000, replyTimeoutMs: 600_000 },
    tickets,
    new TamperGuard(),
  );
  const settlements = new Settlements(tickets, deferredProofs);
  const call = async (id, known = paid(id)) =>
    settlements.conclude(await tickets.store(id, id), settlements.nextOrder(), known);
  const { error } = await call("lost", new AriError("connection_lost", "cut"));
  assert.deepEqual([error.code, storage.size], ["timeout", 1]);
  return { settlements, core, storage, call };
}

test("the next receipts have a postponed call settled, once and in its place", async (t) => {
  const { settlements, core, storage, call } = await postponed();
  const recovery = deferred();
  core.stands = t.mock.fn(() => recovery.promise);
  await call("second");
  await call("third");
  recovery.resolve(paid("lost"));
  await turn();
  assert.deepEqual([storage.size, core.stands.mock.callCount()], [0, 1]);
  assert.deepEqual(await settlements.settled(), [
    { id: "lost" },
    { id: "second" },
    { id: "third" },
  ]);
});

test("settled tells of a verdict that a retry met, once", async () => {
  const { settlements, core, storage, call } = await postponed();
  core.stands = failing("overcharged");
  await call("second");
  await turn();
  assert.equal(storage.size, 0);
  await assert.rejects(settlements.settled(), { code: "overcharged" });
  assert.deepEqual(await settlements.settled(), [{ id: "second" }]);
});

for (const [what, balance, stands] of [
  ["is gone", failing("connection_lost"), failing("connection_lost")],
  ["is silent", silent, silent],
  ["has no reply yet", async () => "1", async () => ({ state: "reading" })],
]) {
  test(`closing does not wait long for an ARI that ${what}`, async (t) => {
    t.mock.timers.enable({ apis: ["setTimeout", "Date"] });
    const { settlements, core, storage, call } = await postponed();
    Object.assign(core, { balance, stands });
    await call("second");
    const drained = t.mock.fn();
    settlements.drain().then(drained);
    for (let second = 0; second < 10; second++) {
      await turn();
      t.mock.timers.tick(1000);
    }
    assert.deepEqual([drained.mock.callCount(), storage.size], [1, 1]);
  });
}
