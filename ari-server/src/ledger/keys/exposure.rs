//! What keys can cost an operator by calls whose usage is never proven.
//!
//! Neither a hold nor a forfeit bounds that: documents by URL and hosted tools can fill a model's context from a short
//! request. So a key's *exposure* is limited to a multiple of what it stands to lose, and its unproven calls are
//! *strikes* that suspend it.

use std::collections::BTreeMap;

use crate::clock::{DAY, Millis};
use crate::ledger::{Account, Error, Ledger, Nanos, Result, Tx, column};

const DOLLAR: Nanos = 1_000_000_000;

/// The most that one call counts for, so that no sum overflows.
pub(in crate::ledger) const MAX_WORST_CASE: Nanos = 100_000 * DOLLAR;

/// The exposure of a key, with that of its parent and their other children.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Exposure {
    /// The worst cases of the calls that are running or await their proof.
    pub open: Nanos,
    /// What the forfeits of the past day fell short of their worst cases.
    pub shortfall: Nanos,
    /// The most that both may come to, unless the key is exempt.
    pub limit: Option<Nanos>,
}

/// A key's unproven calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Strikes {
    /// Those of the past day, since it was last resumed.
    pub count: i64,
    /// How many suspend it.
    pub limit: i64,
}

/// What one key's own calls put at risk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Risk {
    /// Those that are running or await their proof.
    pub open_calls: i64,
    /// Their holds.
    pub held: Nanos,
    /// Its part of an [`Exposure::total`].
    pub exposed: Nanos,
    /// See [`Strikes::count`].
    pub strikes: i64,
}

impl Exposure {
    /// Both parts together.
    pub fn total(&self) -> Nanos {
        self.open + self.shortfall
    }

    /// Fails unless one more call fits. With nothing exposed a key's call always does, so that a little credit is
    /// enough for any model. Anyone can make a wallet, so a wallet's does not.
    pub(in crate::ledger) fn admit(&self, worst_case: Nanos, is_wallet: bool) -> Result<()> {
        let Some(limit) = self.limit else { return Ok(()) };
        let fits = |exposed: Nanos| exposed + worst_case <= limit || exposed == 0 && !is_wallet;
        if fits(self.total()) {
            return Ok(());
        }
        let left = (limit - self.total()).max(0);
        Err(Error::Exposure { worst_case, left, limit, passing: fits(self.shortfall) })
    }

    /// The exposure of `head`, which has no parent, and its children. What is `leaving` its balance is not at stake.
    pub(in crate::ledger) async fn load(
        tx: &mut Tx,
        head: &Account,
        leaving: Nanos,
        now: Millis,
    ) -> Result<Self> {
        let sums = "WITH family AS (SELECT id, balance FROM accounts WHERE id = $1 OR parent = $1) SELECT
            (SELECT CAST(COALESCE(SUM(worst_case), 0) AS BIGINT) FROM calls
             WHERE account IN (SELECT id FROM family) AND deadline IS NOT NULL),
            (SELECT CAST(COALESCE(SUM(worst_case - charge), 0) AS BIGINT) FROM calls
             WHERE account IN (SELECT id FROM family) AND forfeited = 1 AND closed_at > $2 AND worst_case > charge),
            (SELECT CAST(SUM(balance) AS BIGINT) FROM family),
            (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM spending WHERE account IN (SELECT id FROM family))";
        let sums = sqlx::query_as(sums).bind(&head.id).bind(now - DAY);
        let (open, shortfall, balance, paid): (_, _, Nanos, Nanos) =
            sums.fetch_one(&mut **tx).await?;
        let stake = (balance - leaving).saturating_add(paid).max(0);
        let limit = head.policy.exposure.map(|multiple| stake.saturating_mul(multiple.into()));
        Ok(Self { open, shortfall, limit })
    }
}

impl Ledger {
    /// What an account's calls could cost the operator without being paid for.
    pub async fn exposure(&self, account: &str, now: Millis) -> Result<Exposure> {
        let mut tx = self.pool.begin().await?;
        let mut head = Account::load(&mut *tx, account).await?;
        if let Some(parent) = &head.parent {
            head = Account::load(&mut *tx, parent).await?;
        }
        Exposure::load(&mut tx, &head, 0, now).await
    }

    /// The risk of each account that has any, by identifier.
    pub async fn risks(&self, now: Millis) -> Result<BTreeMap<String, Risk>> {
        let sums = "SELECT account, COUNT(deadline), CAST(SUM(hold * (1 - forfeited)) AS BIGINT),
            CAST(SUM(CASE WHEN worst_case > charge THEN worst_case - charge ELSE 0 END) AS BIGINT),
            COUNT(DISTINCT CASE WHEN state = 'unproven' AND recent.created_at > resumed_at THEN strike END)
            FROM (SELECT account, state, deadline, hold, worst_case, charge, forfeited, created_at,
                  COALESCE(incident, id) AS strike FROM calls
                  WHERE deadline IS NOT NULL
                  UNION ALL SELECT account, state, deadline, hold, worst_case, charge, forfeited, created_at,
                  COALESCE(incident, id) AS strike FROM calls
                  WHERE forfeited = 1 AND closed_at > $1) recent
            JOIN accounts ON accounts.id = account GROUP BY account";
        let rows = sqlx::query_as(sums).bind(now - DAY).fetch_all(&self.readers).await?;
        let risk = |(account, open_calls, held, exposed, strikes)| {
            (account, Risk { open_calls, held, exposed, strikes })
        };
        Ok(rows.into_iter().map(risk).collect())
    }

    /// How near an account is to its suspension.
    pub async fn strikes(&self, account: &str, now: Millis) -> Result<Strikes> {
        self.count_strikes(&mut self.pool.begin().await?, account, now).await
    }

    /// Each dollar that an account has paid for proven calls allows it one more strike.
    pub(in crate::ledger) async fn count_strikes(
        &self,
        tx: &mut Tx,
        account: &str,
        now: Millis,
    ) -> Result<Strikes> {
        let sums = "SELECT
            (SELECT COUNT(DISTINCT COALESCE(incident, id)) FROM calls
             WHERE account = $1 AND forfeited = 1 AND closed_at > $2 AND state = 'unproven'
             AND created_at > (SELECT resumed_at FROM accounts WHERE id = $1)),
            (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM spending WHERE account = $1),
            (SELECT CAST(COALESCE(SUM(charge), 0) AS BIGINT) FROM calls WHERE account = $1 AND forfeited = 1)";
        let sums = sqlx::query_as(sums).bind(account).bind(now - DAY);
        let (count, paid, forfeited): (_, Nanos, Nanos) = sums.fetch_one(&mut **tx).await?;
        Ok(Strikes {
            count,
            limit: column(self.rules.unproven_calls) + (paid - forfeited).max(0) / DOLLAR,
        })
    }
}
