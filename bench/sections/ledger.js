// The dashboard's queries and an export on a large ledger, and what they do to calls.
import { join } from "node:path";
import { connect } from "trusted-ari";
import { adminConfig, adminOf } from "../../rigs/admin.js";
import { startPostgres } from "../../rigs/postgres.js";
import { run } from "../../rigs/process.js";
import { startAri, startProvider } from "../../rigs/stack.js";
import { count, size, table, target, time } from "../format.js";
import { madeUpLedger } from "../made-up-ledger.js";
import { median } from "../rig.js";
import { chat } from "../workloads.js";

const LEDGER = { calls: Number(process.env.LEDGER_CALLS ?? 1e6), keys: 1000, days: 90 };
const NEWEST = "order=newest&limit=25";

/** What the dashboard asks. */
const QUERIES = {
  "Overview, 24 hours by key": "overview?range=24h&by=key",
  "Overview, 30 days by provider": "overview?range=30d&by=provider",
  "Overview, 90 days by provider": "overview?range=90d&by=provider",
  "Overview, 90 days by model": "overview?range=90d&by=model",
  "Overview, 90 days by key": "overview?range=90d&by=key",
  "Keys, searched": `keys?search=customer+7&${NEWEST}`,
  "Calls without a proof": `calls?${NEWEST}`,
  "Open holds": `calls?state=held,sent,stored&${NEWEST}`,
  Forfeits: `calls?forfeited=true&${NEWEST}`,
  "Settled calls": `calls?state=settled&${NEWEST}`,
  Changes: `changes?${NEWEST}`,
};

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

const typical = (runs, work) => median(runs, () => timed(work), Number);
const memoryOf = async (ari) => 1024 * Number(await run("ps", ["-o", "rss=", "-p", ari.pid()]));

/** Fills an ARI's ledger through `sql`, and gives the rows of its column. */
async function measure(provider, ari, sql) {
  const key = await ari.createKey("1000");
  const [{ id: busiest }] = JSON.parse(await ari.command("keys", "list", "--json"));
  await sql(madeUpLedger({ ...LEDGER, busiest }));
  const recount = await timed(() => ari.command("ledger", "recount"));
  const admin = adminOf(ari);
  const agent = await connect({ url: ari.url, key, extraRoots: [provider.caPem] });
  const rows = {};
  try {
    const body = JSON.stringify(chat(1000).args);
    async function call() {
      const url = "https://api.openai.com/v1/chat/completions";
      const response = await agent.fetch(url, { method: "POST", body });
      await response.text();
      const { error } = await agent.report(response);
      if (error) throw error;
    }
    await call();
    const alone = await typical(21, call);

    for (const [name, route] of Object.entries(QUERIES)) {
      rows[name] = await typical(5, () => admin.get(route));
    }
    const slowest = Math.max(...Object.values(rows));
    rows["`usage` by day, over all keys"] = await typical(3, () => admin.get("usage?by=day"));
    rows["`usage` by day, for one key"] = await typical(3, () =>
      admin.get(`usage?by=day&key=${busiest}`),
    );

    let querying = true;
    const queries = (async () => {
      while (querying) for (const route of Object.values(QUERIES)) await admin.get(route);
    })();
    const besideQueries = await typical(21, call).finally(() => {
      querying = false;
    });
    await queries;

    const [before, start] = [await memoryOf(ari), performance.now()];
    const { body: csv } = await admin.send("GET", "usage/export");
    const firstByte = performance.now() - start;
    const besideExport = typical(21, call);
    let [bytes, parts, most] = [0, 0, before];
    for await (const part of csv) {
      bytes += part.length;
      if (parts++ % 100 === 0) most = Math.max(most, await memoryOf(ari));
    }
    Object.assign(rows, {
      "A call and its proof, alone": alone,
      "The same, beside those queries in a loop": besideQueries,
      "The same, beside an export": await besideExport,
      "Export of all calls as CSV, first byte": firstByte,
      "The same, last byte": performance.now() - start,
      "Counting the totals afresh": recount,
    });
    const sizes = { "The export's size": bytes, "The server's growth during it": most - before };
    const shown = (figures, unit) => Object.entries(figures).map(([name, it]) => [name, unit(it)]);
    return { slowest, rows: [...shown(rows, time), ...shown(sizes, size)] };
  } finally {
    await agent.close();
  }
}

export async function ledger() {
  const [provider, postgres] = [await startProvider({ history: 0 }), await startPostgres()];
  const ari = await startAri(provider, adminConfig());
  const results = {};
  try {
    const file = join(ari.directory, "ari.db");
    results.SQLite = await measure(provider, ari, (sql) =>
      run("sqlite3", ["-bail", "-cmd", ".timeout 10000", file, sql]),
    );
    await ari.restart((text) => text.replace("sqlite://ari.db", postgres.url));
    // Autovacuum would have analysed a ledger that had grown call by call.
    const psql = (sql) => postgres.sql(sql).then(() => postgres.sql("VACUUM ANALYZE"));
    results.PostgreSQL = await measure(provider, ari, psql);
  } finally {
    await Promise.all([ari.stop(), provider.stop(), postgres.stop()]);
  }
  const rows = results.SQLite.rows.map((row, i) => [...row, results.PostgreSQL.rows[i][1]]);
  const calls = `${count(LEDGER.calls)} calls`;
  const targets = Object.entries(results).map(([name, { slowest }]) =>
    target(`The dashboard's slowest query, ${calls} in ${name}`, slowest, 500, time),
  );
  const head = [`${calls}, ${process.env.ARI_BUILD ?? "debug"} build`, ...Object.keys(results)];
  return { tables: { ledger: table(head, rows) }, targets };
}
