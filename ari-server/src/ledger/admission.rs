//! Deciding whether an account may make a handshake or a call, and placing the call's hold.

use ari_protocol::receipt::Receipt;

use super::{Account, Error, Ledger, MAX_AMOUNT, Nanos, Result, Tx, channels, column, dollars};
use crate::clock::{self, MINUTE, Millis};
use crate::random;

/// How long a handshake that pays for no call counts against its account.
pub(super) const UNPAID_WINDOW: Millis = 10 * MINUTE;

/// A call that asks to be admitted.
#[derive(Clone, Debug, Default)]
pub struct NewCall {
    /// The account, provider, host, template, model, lane and prices. The ledger fills in the rest.
    pub draft: Receipt,
    /// What to set aside.
    pub hold: Nanos,
    /// The connection, as [`Ledger::admit_handshake`] named it.
    pub handshake: String,
    /// Whatever a late proof will be checked against.
    pub terms: Vec<u8>,
}

impl Ledger {
    /// Counts a handshake against the account's limits, and returns an identifier for the connection.
    pub async fn admit_handshake(
        &self,
        account: &str,
        provider: &str,
        now: Millis,
    ) -> Result<String> {
        let mut tx = self.lock(account).await?;
        let holder = Account::load(&mut *tx, account).await?;
        channels::admit(&mut tx, account, None, now).await?;
        holder.check_standing(now)?;
        holder.policy.check(provider, None)?;
        if holder.balance == 0 {
            return Err(Error::NoCredit);
        }

        let recent = "SELECT COUNT(*) FROM handshakes WHERE account = $1 AND created_at > $2";
        let recent = total(&mut tx, recent, account, now - MINUTE).await?;
        within(recent, self.rules.handshakes_per_minute.into(), "handshakes a minute")?;

        // A call that was withdrawn, or that drew a free error, has not paid for its handshake.
        let unpaid = "SELECT COUNT(*) FROM handshakes WHERE account = $1 AND created_at > $2 AND NOT EXISTS (
                          SELECT 1 FROM calls WHERE handshake = handshakes.id
                          AND (state IN ('sent', 'stored') OR charge > 0 OR (state = 'settled' AND hold = 0)))";
        let unpaid = total(&mut tx, unpaid, account, now - UNPAID_WINDOW).await?;
        within(
            unpaid,
            self.rules.unpaid_handshakes.into(),
            "handshakes in ten minutes that paid for no call",
        )?;

        let id = random::id::<12>("conn");
        sqlx::query("INSERT INTO handshakes VALUES ($1, $2, $3)")
            .bind(&id)
            .bind(account)
            .bind(now)
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(id)
    }

    /// Checks a call against its account's credit and limits and places its hold, in one step. Returns its identifier.
    pub async fn hold(&self, call: NewCall, now: Millis) -> Result<String> {
        if !(0..=MAX_AMOUNT).contains(&call.hold) {
            return Err(Error::Amount);
        }
        let mut tx = self.lock(&call.draft.account).await?;
        let account = Account::load(&mut *tx, &call.draft.account).await?;
        channels::admit(&mut tx, &account.id, Some(call.hold), now).await?;
        account.check_standing(now)?;
        account.policy.check(&call.draft.provider, call.draft.model.as_deref())?;
        check_funds(&mut tx, &account, call.hold, now).await?;
        check_rates(&mut tx, &account, now).await?;

        let open = "SELECT COUNT(*), CAST(COALESCE(SUM(stored_bytes), 0) AS BIGINT) FROM calls
                    WHERE account = $1 AND deadline IS NOT NULL";
        let (open, stored) = sqlx::query_as(open).bind(&account.id).fetch_one(&mut *tx).await?;
        within(open, self.rules.open_calls.into(), "calls that are running or awaiting proof")?;
        within(stored, self.rules.stored_bytes, "bytes of replies that await proof")?;

        let draft = Receipt {
            id: random::id::<12>("call"),
            time: clock::rfc3339(now),
            hold: dollars(call.hold),
            ..call.draft
        };
        let insert = "INSERT INTO calls (id, account, handshake, state, deadline, hold, created_at, receipt, terms)
                      VALUES ($1, $2, $3, 'held', $4, $5, $6, $7, $8)";
        sqlx::query(insert)
            .bind(&draft.id)
            .bind(&account.id)
            .bind(call.handshake)
            .bind(clock::after(now, self.rules.lease))
            .bind(call.hold)
            .bind(now)
            .bind(draft.to_json())
            .bind(call.terms)
            .execute(&mut *tx)
            .await?;
        let reserve = sqlx::query("UPDATE accounts SET held = held + $2 WHERE id = $1");
        reserve.bind(&account.id).bind(call.hold).execute(&mut *tx).await?;
        tx.commit().await?;
        Ok(draft.id)
    }
}

async fn check_funds(tx: &mut Tx, account: &Account, hold: Nanos, now: Millis) -> Result<()> {
    if hold > account.available() {
        return Err(Error::InsufficientCredit { hold, available: account.available().max(0) });
    }
    if let Some(budget) = account.policy.budget {
        let spent = "SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM spending WHERE account = $1 AND day >= $2";
        let spent = total(tx, spent, &account.id, budget.period.first_day(now)).await?;
        let left = budget.amount.saturating_sub(spent).saturating_sub(account.held);
        if hold > left {
            return Err(Error::Budget { hold, left: left.max(0), period: budget.period });
        }
    }
    Ok(())
}

async fn check_rates(tx: &mut Tx, account: &Account, now: Millis) -> Result<()> {
    if let Some(limit) = account.policy.calls_per_minute {
        let calls = "SELECT COUNT(*) FROM calls WHERE account = $1 AND created_at > $2";
        within(total(tx, calls, &account.id, now - MINUTE).await?, limit, "calls a minute")?;
    }
    if let Some(limit) = account.policy.tokens_per_minute {
        let tokens = "SELECT CAST(COALESCE(SUM(tokens), 0) AS BIGINT) FROM calls WHERE account = $1 AND closed_at > $2";
        within(total(tx, tokens, &account.id, now - MINUTE).await?, limit, "tokens a minute")?;
    }
    Ok(())
}

async fn total(tx: &mut Tx, query: &'static str, account: &str, since: i64) -> Result<i64> {
    Ok(sqlx::query_scalar(query).bind(account).bind(since).fetch_one(&mut **tx).await?)
}

pub(super) fn within(used: i64, limit: u64, what: &'static str) -> Result<()> {
    if used < column(limit) { Ok(()) } else { Err(Error::Limit { limit, what }) }
}
