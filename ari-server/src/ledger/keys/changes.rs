//! The record of administrative changes. Each is entered by the transaction that makes it.

use std::sync::Arc;

use serde_json::Value;
use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, Row};

use crate::clock::{self, Millis};
use crate::ledger::database::sql::Sql;
use crate::ledger::{Error, Ledger, Order, Page, Result, column};

/// Who makes changes.
#[derive(Clone, Debug, Default)]
pub struct Actor {
    /// `api`, `cli` or `signal`.
    pub source: String,
    /// The client's address, or the name of the command's user.
    pub name: String,
}

/// One entry of the record.
#[derive(Clone, Debug)]
pub struct Change {
    /// Later changes have higher numbers.
    pub id: i64,
    /// When it was made.
    pub time: Millis,
    /// Who made it.
    pub actor: Actor,
    /// What was done, such as `keys.credit`.
    pub action: String,
    /// The account that it concerns.
    pub account: Option<String>,
    /// An object with the amounts or settings. It holds no secret.
    pub details: Value,
}

impl Ledger {
    /// The same ledger, with changes recorded as made by `actor`.
    pub fn acting_as(&self, source: &str, name: impl Into<String>) -> Self {
        let actor = Actor { source: source.into(), name: name.into() };
        Self { actor: Arc::new(actor), ..self.clone() }
    }

    /// Records a change that was made outside the ledger.
    pub async fn record(&self, action: &str, details: Value) -> Result<()> {
        self.record_in(&self.pool, action, None, details).await
    }

    pub(in crate::ledger) async fn record_in(
        &self,
        db: impl AnyExecutor<'_>,
        action: &str,
        account: Option<&str>,
        details: Value,
    ) -> Result<()> {
        let insert = "INSERT INTO changes (created_at, source, actor, action, account, details)
                      VALUES ($1, $2, $3, $4, $5, $6)";
        sqlx::query(insert)
            .bind(clock::now())
            .bind(&self.actor.source)
            .bind(&self.actor.name)
            .bind(action)
            .bind(account.map(String::from))
            .bind(details.to_string())
            .execute(db)
            .await?;
        Ok(())
    }

    /// A page of the changes that follow the one numbered `after`, of one account or of all.
    pub async fn changes(
        &self,
        account: Option<&str>,
        order: Order,
        after: Option<i64>,
        limit: usize,
    ) -> Result<Page<Change, i64>> {
        let mut sql = Sql::new(
            "SELECT id, created_at, source, actor, action, account, details FROM changes WHERE ",
        );
        let (beyond, end, sorted) = match order {
            Order::Oldest => ("id > ", 0, " ORDER BY id"),
            Order::Newest => ("id < ", i64::MAX, " ORDER BY id DESC"),
        };
        sql.push(beyond).number(after.unwrap_or(end));
        if let Some(account) = account {
            sql.push(" AND account = ").text(account);
        }
        sql.push(sorted).push(" LIMIT ").number(column(limit + 1));
        let rows = sql.run(&self.readers).await?;
        let changes = rows.iter().map(Change::from_row).collect::<Result<_>>()?;
        Ok(Page::of(changes, limit, |last| last.id))
    }
}

impl Change {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let details: String = row.try_get("details")?;
        Ok(Self {
            id: row.try_get("id")?,
            time: row.try_get("created_at")?,
            actor: Actor { source: row.try_get("source")?, name: row.try_get("actor")? },
            action: row.try_get("action")?,
            account: row.try_get("account")?,
            details: details.parse().map_err(|_| Error::Corrupt("change"))?,
        })
    }
}
