//! Running totals of closed calls, kept in the transaction that closes each. [`usage`] and [`series`] read them, in a
//! time that does not grow with the number of calls.

mod series;
mod usage;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde_json::json;
use sqlx::Executor;

pub use self::series::{Dimension, Range, Series, Sums};
pub use self::usage::{CLASSES, Group, Total};
use crate::clock::{self, DAY, Millis};
use crate::ledger::database::sql::Sql;
use crate::ledger::reports::{Filter, Order, Position, page_of_calls};
use crate::ledger::{Call, Ledger, Pool, Result, State, Tx};
use crate::random;

/// No honest count is higher. A provider that reports one must not make a total overflow, and so block settlements.
const MAX_COUNT: u64 = 1 << 44;

/// The rows of one statement, and the rows that a count of the whole ledger gathers before it writes them.
const BATCH: usize = 100;
const MAX_GATHERED: usize = 100_000;

/// See the column `series.writer`.
static WRITER: LazyLock<i64> = LazyLock::new(|| u32::from_le_bytes(random::bytes()).into());

const USAGE_COLUMNS: [&str; 8] =
    ["calls", "unproven", "charge", CLASSES[0], CLASSES[1], CLASSES[2], CLASSES[3], "other"];
const SERIES_COLUMNS: [&str; 7] =
    ["calls", "charge", "errors", "forfeits", "forfeited", "timed", "millis"];

/// What to add to each row's columns. Rows are written in the order of their keys, so writers cannot deadlock.
type Additions<Key, const N: usize> = BTreeMap<Key, [Option<i64>; N]>;

#[derive(Default)]
struct Update {
    /// By day, and by account, provider, model and class.
    usage: Additions<(i64, [String; 4]), 8>,
    /// By step, dimension, name, start and bucket.
    series: Additions<(Millis, Dimension, String, Millis, i64), 7>,
}

/// Adds a closed call to the totals, or with a `sign` of -1 takes it out again.
pub(in crate::ledger) async fn count(
    tx: &mut Tx,
    call: &Call,
    sign: i64,
    now: Millis,
) -> Result<()> {
    let mut update = Update::default();
    update.add(call, sign, now);
    update.write(tx).await
}

/// Counts the calls of a ledger that has had no totals.
pub(in crate::ledger) async fn count_all(tx: &mut Tx, now: Millis) -> Result<()> {
    let (mut update, mut after) = (Update::default(), None::<Position>);
    loop {
        let all = Filter::default();
        let page = page_of_calls(&mut **tx, &all, Order::Oldest, after.as_ref(), 1000).await?;
        for call in page.items.iter().filter(|call| !call.state.is_open()) {
            update.add(call, 1, now);
        }
        after = page.next;
        if after.is_none() || update.usage.len() + update.series.len() > MAX_GATHERED {
            std::mem::take(&mut update).write(tx).await?;
        }
        if after.is_none() {
            return Ok(());
        }
    }
}

impl Ledger {
    /// Replaces the totals with a new count, as is needed if something else has written to the calls.
    pub async fn recount(&self) -> Result<()> {
        let mut tx = self.pool.begin_exclusive().await?;
        if matches!(self.pool, Pool::Postgres(_)) {
            // A settlement that has not reached its totals yet is not seen here, and adds itself afterwards.
            tx.execute("LOCK TABLE daily_usage, series IN EXCLUSIVE MODE").await?;
        }
        tx.execute("DELETE FROM daily_usage; DELETE FROM series").await?;
        count_all(&mut tx, clock::now()).await?;
        self.record_in(&mut *tx, "ledger.recount", None, json!({})).await?;
        Ok(tx.commit().await?)
    }
}

impl Update {
    fn add(&mut self, call: &Call, sign: i64, now: Millis) {
        if call.state.has_receipt() {
            self.add_usage(call, sign);
        }
        let receipt = &call.receipt;
        let model = receipt.model.as_ref().unwrap_or(&receipt.template);
        let latency = series::latency(call);
        let counts = [
            1,
            call.charge,
            series::is_providers_error(call).into(),
            call.forfeited.into(),
            if call.forfeited { call.charge } else { 0 },
            latency.is_some().into(),
            latency.unwrap_or(0),
        ];
        let rows = [
            Some((Dimension::Provider, receipt.provider.clone(), 0)),
            Some((Dimension::Model, format!("{}/{model}", receipt.provider), 0)),
            Some((Dimension::Key, receipt.account.clone(), 0)),
            latency.map(|ms| (Dimension::Latency, receipt.provider.clone(), series::bucket(ms))),
        ];
        for range in Range::KEPT.into_iter().filter(|range| call.created_at >= range.start(now)) {
            let (step, start) = (range.step(), call.created_at / range.step() * range.step());
            for (dimension, name, bucket) in rows.iter().flatten().cloned() {
                let key = (step, dimension, name, start, bucket);
                add(&mut self.series, key, counts.map(Some), sign);
            }
        }
    }

    fn add_usage(&mut self, call: &Call, sign: i64) {
        let receipt = &call.receipt;
        let key = |class: &str| {
            let model = receipt.model.as_deref().unwrap_or_default();
            let names = [&receipt.account, &receipt.provider, model, class];
            (call.created_at / DAY, names.map(String::from))
        };
        let count = |class: &str| Some(*receipt.usage.get(class)?.min(&MAX_COUNT) as i64);
        let [a, b, c, d] = CLASSES.map(count);
        let unproven = Some((call.state == State::Unproven).into());
        add(
            &mut self.usage,
            key(""),
            [Some(1), unproven, Some(call.charge), a, b, c, d, None],
            sign,
        );
        for class in receipt.usage.keys().filter(|class| !CLASSES.contains(&class.as_str())) {
            let mut counts = [None; 8];
            counts[7] = count(class);
            add(&mut self.usage, key(class), counts, sign);
        }
    }

    async fn write(self, tx: &mut Tx) -> Result<()> {
        let key = "day, account, provider, model, class";
        let write_key = |sql: &mut Sql, (day, names): &(i64, [String; 4])| {
            sql.number(*day).push(", ").list(names, |sql, name| sql.text(name));
        };
        for sql in upserts("daily_usage", key, USAGE_COLUMNS, self.usage, write_key) {
            sql.run(&mut **tx).await?;
        }

        let key = "step, dimension, name, start, bucket, writer";
        let write_key = |sql: &mut Sql, key: &(Millis, Dimension, String, Millis, i64)| {
            let (step, dimension, name, start, bucket) = key;
            // A key's rows are changed only under its account's lock anyway.
            let writer = if *dimension == Dimension::Key { 0 } else { *WRITER };
            sql.number(*step).push(", ").push(dimension.literal()).push(", ").text(name);
            sql.push(", ").list([*start, *bucket, writer], Sql::number);
        };
        for sql in upserts("series", key, SERIES_COLUMNS, self.series, write_key) {
            sql.run(&mut **tx).await?;
        }
        Ok(())
    }
}

fn add<Key: Ord, const N: usize>(
    rows: &mut Additions<Key, N>,
    key: Key,
    counts: [Option<i64>; N],
    sign: i64,
) {
    for (sum, count) in rows.entry(key).or_insert([None; N]).iter_mut().zip(counts) {
        if let Some(count) = count {
            *sum = Some(sum.unwrap_or(0).saturating_add(count * sign));
        }
    }
}

/// The statements that make these additions to `table`. A column stays NULL until something is added to it.
fn upserts<Key, const N: usize>(
    table: &'static str,
    key: &'static str,
    columns: [&'static str; N],
    rows: Additions<Key, N>,
    write_key: impl Fn(&mut Sql, &Key),
) -> Vec<Sql> {
    let upsert = |rows: &[(Key, [Option<i64>; N])]| {
        let mut sql = Sql::new("INSERT INTO ");
        sql.push(table).push(" AS old (").push(key).push(", ").list(columns, Sql::push);
        sql.push(") VALUES ").list(rows, |sql, (key, counts)| {
            write_key(sql.push("("), key);
            sql.push(", ").list(*counts, Sql::number).push(")")
        });
        sql.push(" ON CONFLICT (").push(key).push(") DO UPDATE SET ").list(columns, |sql, name| {
            sql.push(name).push(" = COALESCE(old.").push(name).push(" + excluded.").push(name);
            sql.push(", old.").push(name).push(", excluded.").push(name).push(")")
        });
        sql
    };
    Vec::from_iter(rows).chunks(BATCH).map(upsert).collect()
}
