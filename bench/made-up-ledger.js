// SQL that fills a ledger with made-up keys and closed calls. It suits SQLite and PostgreSQL.

const DAY = 86_400_000;

/** Provider, model, a call's usual charge in nanodollars, and its usual milliseconds. */
const MODELS = [
  ["openai", "gpt-5", 9e6, 5200],
  ["anthropic", "claude-sonnet-4-5", 14e6, 6400],
  ["openai", "gpt-4o-mini", 4e5, 1300],
  ["gemini", "gemini-2.5-flash", 12e5, 1700],
  ["anthropic", "claude-haiku-4-5", 3e6, 2100],
  ["gemini", "gemini-2.5-pro", 8e6, 7000],
  ["groq", "llama-3.3-70b", 9e5, 600],
  ["mistral", "mistral-large", 4e6, 2900],
];

const numbers = (count) =>
  `WITH RECURSIVE n(i) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT i + 1 FROM n WHERE i + 1 < ${count})`;

/** A number below `bound` that looks random, and differs with `salt`. */
const random = (salt, bound) => `((i * i % 1000003 * ${salt} + i * 7919) % 999983 % ${bound})`;

const ofModel = (index) =>
  `CASE model ${MODELS.map((row, i) => `WHEN ${i} THEN ${JSON.stringify(row[index]).replaceAll('"', "'")}`).join(" ")} END`;

/** A receipt of the usual length, unsigned. `<x>` stands for the SQL expression x. */
const RECEIPT = `'${JSON.stringify({
  format: 1,
  id: "<id>",
  time: "2026-01-01T00:00:00.000Z",
  account: "<account>",
  provider: "<provider>",
  host: "api.example.com",
  template: "<provider>.chat",
  template_digest: "0".repeat(64),
  model: "<name>",
  status: 200,
  lane: "handover",
  proof: "online",
  usage: { input: 1200, output: 300 },
  prices: { input: "1.25", output: "10" },
  hold: "0.05",
  charge: "0.005",
  evidence_digest: "0".repeat(64),
  signer: "0".repeat(64),
  signature: "0".repeat(128),
}).replace(/<(\w+)>/g, "' || $1 || '")}'`;

/**
 * The calls end now. A tenth are those of the account `busiest`, and the rest are spread evenly over
 * `keys` new ones, each of which uses three models. Run `ari-server ledger recount` afterwards.
 */
export function madeUpLedger({ calls, keys, days, busiest }) {
  const start = Date.now() - days * DAY;
  return `
    INSERT INTO accounts (id, name, key_hash, policy, balance, created_at) ${numbers(keys)}
    SELECT 'key_' || i, 'customer ' || i, 'none ' || i, '{}', 1000000000 * (5 + ${random(3, 200)}), ${start} + i FROM n;

    INSERT INTO calls (id, account, handshake, state, hold, worst_case, charge, status, forfeited, reply_ms, created_at, closed_at, receipt)
    ${numbers(calls)},
    drawn AS (
      SELECT i, ${random(17, keys)} AS holder, (${random(17, keys)} + ${random(29, 3)}) % ${MODELS.length} AS model,
        ${random(41, 1000)} AS fate, 40 + ${random(53, 120)} AS size,
        ${start} + CAST(${days * DAY} * SQRT(i * 1.0 / ${calls}) AS BIGINT) AS time FROM n),
    named AS MATERIALIZED (
      SELECT 'call_' || i AS id, CASE WHEN i % 10 = 0 THEN '${busiest}' ELSE 'key_' || holder END AS account,
        ${ofModel(0)} AS provider, ${ofModel(1)} AS name, ${ofModel(2)} / 100 * size AS charge,
        ${ofModel(3)} * size / 100 AS ms, fate, time FROM drawn)
    SELECT id, account, id, CASE WHEN fate < 1 THEN 'unproven' WHEN fate < 5 THEN 'released' ELSE 'settled' END, 50000000, 400000000,
      CASE WHEN fate BETWEEN 1 AND 19 THEN 0 ELSE charge END,
      CASE WHEN fate >= 23 THEN 200 WHEN fate BETWEEN 5 AND 19 THEN 429 END,
      CASE WHEN fate < 1 OR fate BETWEEN 20 AND 22 THEN 1 ELSE 0 END, ms, time, time + ms, ${RECEIPT} FROM named;`;
}
