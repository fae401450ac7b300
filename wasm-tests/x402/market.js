// A chain, a provider and an ARI that takes payment, with the checks that the tests share.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { connect } from "trusted-ari";
import { parseUnits } from "viem";
import { NETWORK, startChain, TOKEN } from "../../escrow/chain.js";
import { startAri, startProvider } from "../../rigs/stack.js";

export const LOCAL = { network: NETWORK, token: TOKEN };

/** What each test's wallet starts with, in units. */
export const FUNDS = 10_000_000n;

/** The sum of these receipts in the token's units, by the rounding rule. */
export const owed = (receipts) =>
  (receipts.reduce((sum, { charge }) => sum + parseUnits(charge, 9), 0n) + 999n) / 1000n;

/** Starts a chain and a provider. `open(x402, toml)` adds an ARI with an operator of its own. */
export async function startMarket() {
  const [chain, provider] = await Promise.all([startChain(), startProvider()]);
  const running = [chain, provider];

  async function open(x402 = {}, toml = "", operator = undefined) {
    operator ??= await chain.operator();
    // A short lease lets a restarted node take the escrow over at once.
    const ari = await startAri(provider, `${toml}\n[timeouts]\nlease = 3\n${operator.table(x402)}`);
    running.push(ari);
    const options = { url: ari.url, extraRoots: [provider.caPem] };
    return {
      ...ari,
      operator,
      options,
      route: `${ari.url.replace("ws", "http")}/v1/x402`,
      earned: () => chain.balanceOf(operator.payTo),
      /** An agent that pays from a new wallet, unless `more` has one. */
      async connect(t, more = {}) {
        const wallet = more.wallet ?? (await chain.wallet("10"));
        const escrow = { ...LOCAL, ...more.escrow };
        const agent = await connect({ ...options, ...more, wallet, escrow });
        t.after(() => agent.close().catch(() => {}));
        return { agent, wallet };
      },
      /** The row of `ari-server channels` for this channel. */
      async row({ id }) {
        const [head, ...rows] = (await ari.command("channels", "--csv")).trim().split("\n");
        const cells = rows.find((row) => row.startsWith(id))?.split(",");
        return cells && Object.fromEntries(head.split(",").map((name, at) => [name, cells[at]]));
      },
    };
  }

  /** Asserts that a channel is empty, and that its payer has lost exactly `amount`. */
  async function assertPaid({ id, config }, amount) {
    assert.deepEqual(await chain.escrow.read("channels", id), [amount, amount]);
    assert.equal(await chain.balanceOf(config.payer), FUNDS - amount);
  }

  /** Stops mining for the rest of a test, or until the result is called. */
  async function pauseMining(t) {
    const { client } = chain;
    const resume = () => client.setAutomine(true).then(() => client.mine({ blocks: 1 }));
    await client.setAutomine(false);
    t.after(resume);
    return resume;
  }

  /** The transaction of an operator that is waiting to be mined. */
  async function waiting({ operator }) {
    const { pending } = await chain.client.getTxpoolContent();
    const mine = ([from]) => from.toLowerCase() === operator.account.address.toLowerCase();
    return Object.values(Object.entries(pending).find(mine)?.[1] ?? {})[0];
  }

  const stop = () => Promise.all(running.map((server) => server.stop()));
  return { chain, provider, open, assertPaid, pauseMining, waiting, stop };
}

/** An HTTP server for the length of a test. `answer(request, body)` gives a `Response`. */
export async function serve(t, answer) {
  const server = createServer(async (request, response) => {
    const given = await answer(request, await buffer(request)).catch(() => undefined);
    if (!given) return response.destroy();
    response.writeHead(given.status, Object.fromEntries(given.headers));
    response.end(Buffer.from(await given.arrayBuffer()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Has `answer(payload, forward)` give the response to each payment. Returns the mock of `fetch`. */
export function interceptPayments(t, answer) {
  const { fetch } = globalThis;
  return t.mock.method(globalThis, "fetch", async (url, init) => {
    const forward = () => fetch(url, init);
    const payment = init?.headers?.["payment-signature"];
    return payment ? answer(JSON.parse(atob(payment)).payload, forward) : forward();
  });
}
