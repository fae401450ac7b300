//! What was charged, added up by day, key, provider or model.

use std::collections::BTreeMap;

use sqlx::Row;
use sqlx::any::AnyRow;

use super::USAGE_COLUMNS;
use crate::clock::DAY;
use crate::ledger::database::sql::Sql;
use crate::ledger::{Error, Filter, Ledger, Nanos, Page, Result, column};

/// The classes of usage that have a column each.
pub const CLASSES: [&str; 4] = ["input", "cached_input", "cache_write", "output"];

/// What calls are added up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Group {
    /// The day of admission, in UTC
    Day,
    /// The key
    Key,
    /// The provider
    Provider,
    /// The provider and the model
    Model,
}

/// The calls of one group that have a receipt.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Total {
    /// Counted from 1970. It and the three names are left empty unless calls were grouped by them.
    pub day: i64,
    /// The account's identifier.
    pub account: String,
    /// The provider's name.
    pub provider: String,
    /// Empty for a tool.
    pub model: String,
    /// How many there were.
    #[serde(skip)]
    pub calls: i64,
    /// How many of them were never proven.
    #[serde(skip)]
    pub unproven: i64,
    /// By class.
    #[serde(skip)]
    pub usage: BTreeMap<String, i64>,
    /// What they cost.
    #[serde(skip)]
    pub charge: Nanos,
}

impl Ledger {
    /// A page of totals, ordered by their groups: those that follow `after`. The filter's times count in whole days.
    pub async fn totals(
        &self,
        filter: &Filter,
        by: &[Group],
        after: Option<&Total>,
        limit: usize,
    ) -> Result<Page<Total, Total>> {
        let mut keys = Vec::new();
        for key in by.iter().flat_map(|group| group.columns()) {
            if !keys.contains(key) {
                keys.push(*key);
            }
        }
        let mut sql = Sql::new("SELECT ");
        sql.list(keys.clone(), Sql::push).push(", ").list(USAGE_COLUMNS, |sql, name| {
            sql.push("CAST(SUM(").push(name).push(") AS BIGINT) AS ").push(name)
        });
        sql.push(
            ", string_agg(class || '=' || other, ' ') AS others FROM daily_usage WHERE day >= ",
        );
        sql.number(filter.since.map_or(i64::MIN + 1, |since| since.div_euclid(DAY)));
        sql.push(" AND day < ")
            .number(filter.until.map_or(i64::MAX, |until| until.div_euclid(DAY)));
        for (condition, name) in
            [(" AND account = ", &filter.account), (" AND model = ", &filter.model)]
        {
            name.iter().for_each(|name| _ = sql.push(condition).text(name));
        }
        if let Some(after) = after {
            sql.push(" AND (").list(keys.clone(), Sql::push).push(") > (");
            sql.list(keys.clone(), |sql, key| match key {
                "day" => sql.number(after.day),
                "account" => sql.text(&after.account),
                "provider" => sql.text(&after.provider),
                _ => sql.text(&after.model),
            });
            sql.push(")");
        }
        sql.push(" GROUP BY ").list(keys.clone(), Sql::push);
        sql.push(" ORDER BY ")
            .list(keys.clone(), Sql::push)
            .push(" LIMIT ")
            .number(column(limit + 1));

        let rows = sql.run(&self.readers).await?;
        let totals = rows.iter().map(|row| Total::from_row(row, &keys)).collect::<Result<_>>()?;
        Ok(Page::of(totals, limit, Total::clone))
    }
}

impl Group {
    fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Day => &["day"],
            Self::Key => &["account"],
            Self::Provider => &["provider"],
            Self::Model => &["provider", "model"],
        }
    }
}

impl Total {
    fn from_row(row: &AnyRow, keys: &[&str]) -> Result<Self> {
        let name = |key| if keys.contains(&key) { row.try_get(key) } else { Ok(String::new()) };
        let mut usage = BTreeMap::<String, i64>::new();
        for class in CLASSES {
            usage.extend(row.try_get::<Option<i64>, _>(class)?.map(|count| (class.into(), count)));
        }
        let others = row.try_get::<Option<String>, _>("others")?.unwrap_or_default();
        for entry in others.split_whitespace() {
            let entry =
                entry.rsplit_once('=').and_then(|(class, n)| Some((class, n.parse().ok()?)));
            let (class, count) = entry.ok_or(Error::Corrupt("total"))?;
            let sum = usage.entry(class.into()).or_default();
            *sum = sum.saturating_add(count);
        }
        Ok(Self {
            day: if keys.contains(&"day") { row.try_get("day")? } else { 0 },
            account: name("account")?,
            provider: name("provider")?,
            model: name("model")?,
            calls: row.try_get("calls")?,
            unproven: row.try_get("unproven")?,
            usage,
            charge: row.try_get("charge")?,
        })
    }
}
