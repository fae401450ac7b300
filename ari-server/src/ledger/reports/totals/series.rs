//! Recent calls over time: revenue, errors, forfeits and latency.

use std::collections::BTreeMap;

use sqlx::Row;
use sqlx::any::AnyRow;

use super::SERIES_COLUMNS;
use crate::clock::{DAY, HOUR, Millis};
use crate::ledger::database::sql::Sql;
use crate::ledger::{BROKEN_OFF, Call, Ledger, Nanos, Result, State, column};

/// Latencies are counted in buckets, of which this many make a doubling. Each is 19% above the last.
const BUCKETS_PER_DOUBLING: f64 = 4.0;

/// A stretch of time that ends with the present step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Range {
    /// In steps of an hour.
    #[value(name = "24h")]
    Day,
    /// In steps of a day, as are the longer ones.
    #[value(name = "7d")]
    Week,
    /// 30 days.
    #[value(name = "30d")]
    Month,
    /// 90 days.
    #[value(name = "90d")]
    Quarter,
}

/// What a series is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Dimension {
    /// A provider.
    Provider,
    /// A model or a tool, named `provider/model`.
    Model,
    /// An account, named by its identifier.
    Key,
    /// A provider's calls that took about the same time.
    #[value(skip)]
    Latency,
}

/// What some closed calls add up to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sums {
    /// How many there were.
    pub calls: i64,
    /// What they cost.
    pub charge: Nanos,
    /// Those that the provider refused, failed or broke off.
    pub errors: i64,
    /// Those that cost a forfeit.
    pub forfeits: i64,
    /// What those cost.
    pub forfeited: Nanos,
    /// Those whose latency is known.
    pub timed: i64,
    /// The sum of those latencies.
    pub millis: Millis,
}

/// The calls of one provider, model or key.
#[derive(Clone, Debug)]
pub struct Series {
    /// See [`Dimension`].
    pub name: String,
    /// One for each step of the range.
    pub steps: Vec<Sums>,
}

impl Sums {
    /// These sums, with `times` those of `other` added.
    pub fn plus(self, other: &Self, times: i64) -> Self {
        let add = |ours: i64, theirs: i64| ours.saturating_add(theirs.saturating_mul(times));
        Self {
            calls: add(self.calls, other.calls),
            charge: add(self.charge, other.charge),
            errors: add(self.errors, other.errors),
            forfeits: add(self.forfeits, other.forfeits),
            forfeited: add(self.forfeited, other.forfeited),
            timed: add(self.timed, other.timed),
            millis: add(self.millis, other.millis),
        }
    }
}

impl Range {
    /// The longest range of each step. Older rows are deleted.
    pub(super) const KEPT: [Self; 2] = [Self::Day, Self::Quarter];

    /// The length of a step.
    pub fn step(self) -> Millis {
        if self == Self::Day { HOUR } else { DAY }
    }

    /// When each of its steps begins.
    pub fn starts(self, now: Millis) -> impl Iterator<Item = Millis> {
        (self.start(now)..=now).step_by(self.step() as usize)
    }

    pub(super) fn start(self, now: Millis) -> Millis {
        let steps = match self {
            Self::Day => 24,
            Self::Week => 7,
            Self::Month => 30,
            Self::Quarter => 90,
        };
        (now / self.step() + 1 - steps) * self.step()
    }
}

impl Dimension {
    pub(super) fn literal(self) -> &'static str {
        match self {
            Self::Provider => "'provider'",
            Self::Model => "'model'",
            Self::Key => "'key'",
            Self::Latency => "'latency'",
        }
    }
}

impl Ledger {
    /// The series that earned the most, at most `limit` of them and the highest first.
    pub async fn series(
        &self,
        dimension: Dimension,
        range: Range,
        limit: usize,
        now: Millis,
    ) -> Result<Vec<Series>> {
        let mut sql = Sql::new("SELECT name");
        within(&mut sql, dimension, range, now);
        sql.push(" GROUP BY name ORDER BY SUM(charge) DESC, SUM(calls) DESC, name LIMIT ");
        sql.number(column(limit));
        let steps = vec![Sums::default(); range.starts(now).count()];
        let empty = |row: &AnyRow| Ok(Series { name: row.try_get(0)?, steps: steps.clone() });
        let mut all: Vec<_> =
            sql.run(&self.readers).await?.iter().map(empty).collect::<Result<_>>()?;
        if all.is_empty() {
            return Ok(all);
        }

        let mut sql = Sql::new("SELECT name, start, ");
        sql.list(SERIES_COLUMNS, |sql, name| sql.push("CAST(SUM(").push(name).push(") AS BIGINT)"));
        within(&mut sql, dimension, range, now);
        sql.push(" AND name IN (").list(&all, |sql, series| sql.text(&series.name));
        sql.push(") GROUP BY name, start");
        for row in sql.run(&self.readers).await? {
            let (name, start): (String, Millis) = (row.try_get(0)?, row.try_get(1)?);
            if let Some(series) = all.iter_mut().find(|series| series.name == name) {
                series.steps[((start - range.start(now)) / range.step()) as usize] = Sums {
                    calls: row.try_get(2)?,
                    charge: row.try_get(3)?,
                    errors: row.try_get(4)?,
                    forfeits: row.try_get(5)?,
                    forfeited: row.try_get(6)?,
                    timed: row.try_get(7)?,
                    millis: row.try_get(8)?,
                };
            }
        }
        Ok(all)
    }

    /// For each provider, the latency that each of these percentages of its calls stayed within.
    pub async fn latencies<const N: usize>(
        &self,
        range: Range,
        percentiles: [i64; N],
        now: Millis,
    ) -> Result<BTreeMap<String, [Millis; N]>> {
        let mut sql = Sql::new("SELECT name, bucket, CAST(SUM(calls) AS BIGINT)");
        within(&mut sql, Dimension::Latency, range, now);
        sql.push(" GROUP BY name, bucket HAVING SUM(calls) > 0 ORDER BY bucket");
        // Each bucket with the number of calls up to and including it.
        let mut histograms = BTreeMap::<String, Vec<(i64, i64)>>::new();
        for row in sql.run(&self.readers).await? {
            let histogram = histograms.entry(row.try_get(0)?).or_default();
            let below = histogram.last().map_or(0, |(_, calls)| *calls);
            histogram.push((row.try_get(1)?, below + row.try_get::<i64, _>(2)?));
        }
        let read = |histogram: Vec<(i64, i64)>| {
            let (_, all) = histogram[histogram.len() - 1];
            percentiles.map(|percent| {
                let index = histogram.partition_point(|(_, calls)| calls * 100 < all * percent);
                (histogram[index].0 as f64 / BUCKETS_PER_DOUBLING).exp2().ceil() as Millis
            })
        };
        Ok(histograms.into_iter().map(|(name, histogram)| (name, read(histogram))).collect())
    }

    /// Deletes the rows that no range reaches any more.
    pub async fn prune_series(&self, now: Millis) -> Result<()> {
        for range in Range::KEPT {
            let delete = sqlx::query("DELETE FROM series WHERE step = $1 AND start < $2");
            delete.bind(range.step()).bind(range.start(now)).execute(&self.pool).await?;
        }
        Ok(())
    }
}

fn within(sql: &mut Sql, dimension: Dimension, range: Range, now: Millis) {
    sql.push(" FROM series WHERE dimension = ").push(dimension.literal());
    sql.push(" AND step = ").number(range.step());
    sql.push(" AND start BETWEEN ").number(range.start(now)).push(" AND ").number(now);
}

pub(super) fn bucket(latency: Millis) -> i64 {
    ((latency.max(1) as f64).log2() * BUCKETS_PER_DOUBLING).ceil() as i64
}

/// How long a call took that the provider served.
pub(super) fn latency(call: &Call) -> Option<Millis> {
    call.reply_ms.filter(|_| call.state == State::Settled && !is_providers_error(call))
}

pub(super) fn is_providers_error(call: &Call) -> bool {
    let blames_provider = |reason: &String| reason.starts_with("the provider");
    call.status.is_some_and(|status| status >= 400)
        || call.reason.as_deref() == Some(BROKEN_OFF)
        || (call.state == State::Released && call.reason.as_ref().is_some_and(blames_provider))
}
