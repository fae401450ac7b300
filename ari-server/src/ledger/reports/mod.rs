//! Reading the ledger back: keys and calls page by page, attached proofs, and a check of the balances.

pub(super) mod totals;

use std::collections::{BTreeMap, BTreeSet};

use ari_protocol::receipt::Receipt;
use serde::{Deserialize, Serialize};
use sqlx::{AnyExecutor, Row};

use crate::clock::Millis;
use crate::ledger::calls::columns;
use crate::ledger::database::sql::Sql;
use crate::ledger::keys::accounts::select;
use crate::ledger::{Account, Call, Error, Ledger, Result, State, column};

/// Which calls to read.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// Only this account's.
    pub account: Option<String>,
    /// Only this model's.
    pub model: Option<String>,
    /// Only those in these states, unless there are none.
    pub states: Vec<State>,
    /// Only those that cost a forfeit.
    pub forfeited: bool,
    /// Only those that were left without a proof, or that cost a forfeit.
    pub to_review: bool,
    /// Only those admitted at or after this time.
    pub since: Option<Millis>,
    /// Only those admitted before this time.
    pub until: Option<Millis>,
}

/// Which end of a list comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    /// The oldest.
    #[default]
    Oldest,
    /// The newest.
    Newest,
}

/// Where a key or a call stands in its list: its time, then its identifier.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Position(pub Millis, pub String);

/// Part of a list.
#[derive(Debug)]
pub struct Page<T, Next = Position> {
    /// In order.
    pub items: Vec<T>,
    /// What to read after, unless the list ends here.
    pub next: Option<Next>,
}

impl<T, Next> Page<T, Next> {
    /// The first `limit` items. One more shows that the list goes on.
    pub(in crate::ledger) fn of(
        mut items: Vec<T>,
        limit: usize,
        position: impl FnOnce(&T) -> Next,
    ) -> Self {
        let more = items.len() > limit;
        items.truncate(limit);
        Self { next: items.last().filter(|_| more).map(position), items }
    }
}

impl Ledger {
    /// The same ledger through the connections for reports, for which no call waits.
    pub fn for_reports(&self) -> Self {
        Self { pool: self.readers.clone(), ..self.clone() }
    }

    /// The next calls, oldest first: those that follow `last`. None is the end.
    pub async fn calls(&self, filter: &Filter, last: Option<&Call>) -> Result<Vec<Call>> {
        let after = last.map(Call::position);
        Ok(self.search_calls(filter, Order::Oldest, after.as_ref(), 500).await?.items)
    }

    /// A page of the calls that follow `after`.
    pub async fn search_calls(
        &self,
        filter: &Filter,
        order: Order,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<Call>> {
        page_of_calls(&self.readers, filter, order, after, limit).await
    }

    /// A page of the accounts that follow `after`, and have `search` in their name or identifier.
    pub async fn search_accounts(
        &self,
        search: &str,
        order: Order,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<Account>> {
        let mut sql = Sql::new(select!("WHERE LOWER(id || ' ' || name) LIKE LOWER("));
        sql.text(&containing(search)).push(") ESCAPE '!'");
        paged(&mut sql, order, after, limit);
        let rows = sql.run(&self.readers).await?;
        let accounts = rows.iter().map(Account::from_row).collect::<Result<_>>()?;
        Ok(Page::of(accounts, limit, |last| Position(last.created_at, last.id.clone())))
    }

    /// The accounts that have this identifier or name, oldest first.
    pub async fn accounts_called(&self, text: &str) -> Result<Vec<Account>> {
        let mut sql = Sql::new(select!("WHERE id = "));
        sql.text(text).push(" OR name = $1 ORDER BY created_at, id");
        sql.run(&self.readers).await?.iter().map(Account::from_row).collect()
    }

    /// The names of these accounts, by identifier.
    pub async fn names(&self, accounts: BTreeSet<String>) -> Result<BTreeMap<String, String>> {
        let mut names: BTreeMap<_, _> =
            accounts.iter().map(|id| (id.clone(), id.clone())).collect();
        for ids in Vec::from_iter(accounts).chunks(200) {
            let mut sql = Sql::new("SELECT id, name FROM accounts WHERE id IN (");
            sql.list(ids, |sql, id| sql.text(id)).push(")");
            for row in sql.run(&self.readers).await? {
                names.insert(row.try_get(0)?, row.try_get(1)?);
            }
        }
        Ok(names)
    }

    /// Adds its plonky2 proof to a receipt that has one.
    pub async fn attach_proof(&self, mut receipt: Receipt) -> Result<Receipt> {
        if receipt.proof == "plonky2" {
            let query = sqlx::query_scalar("SELECT attachment FROM proofs WHERE call_id = $1")
                .bind(&receipt.id);
            let json: Option<String> = query.fetch_optional(&self.pool).await?;
            receipt.plonky2 = json
                .map(|json| serde_json::from_str(&json))
                .transpose()
                .map_err(|_| Error::Corrupt("proof"))?;
        }
        Ok(receipt)
    }

    /// The accounts whose running totals differ from their entries. There should be none.
    pub async fn unbalanced(&self) -> Result<Vec<String>> {
        let audit = "SELECT id FROM accounts a
            LEFT JOIN (SELECT account, SUM(amount) AS credited FROM credits GROUP BY account) c ON c.account = a.id
            LEFT JOIN (SELECT account, SUM(amount) AS spent FROM spending GROUP BY account) s ON s.account = a.id
            LEFT JOIN (SELECT account, SUM(charge) AS reported FROM daily_usage GROUP BY account) u ON u.account = a.id
            LEFT JOIN (SELECT account, SUM(charge) AS charged, SUM(CASE WHEN deadline IS NOT NULL THEN hold END) AS holds
                       FROM calls GROUP BY account) k ON k.account = a.id
            WHERE balance <> COALESCE(credited, 0) - COALESCE(charged, 0) OR held <> COALESCE(holds, 0)
            OR COALESCE(spent, 0) <> COALESCE(charged, 0) OR COALESCE(reported, 0) <> COALESCE(charged, 0)";
        Ok(sqlx::query_scalar(audit).fetch_all(&self.readers).await?)
    }
}

pub(in crate::ledger) async fn page_of_calls(
    db: impl AnyExecutor<'_>,
    filter: &Filter,
    order: Order,
    after: Option<&Position>,
    limit: usize,
) -> Result<Page<Call>> {
    let mut sql = Sql::new(concat!("SELECT ", columns!(), " FROM calls WHERE TRUE"));
    // Of two bounds on one side, SQLite may start from the farther, so the one that a position replaces is left out.
    let since =
        filter.since.filter(|since| order == Order::Newest || after.is_none_or(|at| at.0 < *since));
    let until = filter
        .until
        .filter(|until| order == Order::Oldest || after.is_none_or(|at| at.0 >= *until));
    for (condition, time) in [(" AND created_at >= ", since), (" AND created_at < ", until)] {
        time.into_iter().for_each(|time| _ = sql.push(condition).number(time));
    }
    if let Some(account) = &filter.account {
        sql.push(" AND account = ").text(account);
    }
    if !filter.states.is_empty() {
        sql.push(" AND state IN (").list(&filter.states, |sql, state| sql.text(state.name()));
        // A partial index is used only if its condition is spelled out.
        let rare = !filter.states.contains(&State::Settled);
        sql.push(if rare { ") AND state <> 'settled'" } else { ")" });
    }
    if filter.forfeited {
        sql.push(" AND forfeited = 1");
    }
    if filter.to_review {
        sql.push(" AND (deadline IS NOT NULL OR forfeited = 1)");
        sql.push(" AND (state NOT IN ('held', 'sent') OR reason IS NOT NULL)");
    }
    if let Some(model) = &filter.model {
        let member = format!("\"model\":{}", serde_json::Value::from(model.as_str()));
        // Unlike LIKE, this minds case in both databases.
        sql.push(" AND receipt <> REPLACE(receipt, ").text(&member).push(", '')");
    }
    paged(&mut sql, order, after, limit);
    let calls = sql.run(db).await?.iter().map(Call::from_row).collect::<Result<_>>()?;
    Ok(Page::of(calls, limit, Call::position))
}

impl Call {
    /// Where it stands in a list of calls.
    pub fn position(&self) -> Position {
        Position(self.created_at, self.receipt.id.clone())
    }
}

/// Ends a query of rows that have a `created_at` and an `id`.
fn paged(sql: &mut Sql, order: Order, after: Option<&Position>, limit: usize) {
    let (beyond, sorted) = match order {
        Order::Oldest => (" AND (created_at, id) > (", " ORDER BY created_at, id"),
        Order::Newest => (" AND (created_at, id) < (", " ORDER BY created_at DESC, id DESC"),
    };
    if let Some(Position(time, id)) = after {
        sql.push(beyond).number(*time).push(", ").text(id).push(")");
    }
    sql.push(sorted).push(" LIMIT ").number(column(limit + 1));
}

/// A pattern for `LIKE ... ESCAPE '!'`.
fn containing(text: &str) -> String {
    format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}
