//! Deciding whether an account may make a handshake or a call, and placing the call's hold.

use ari_protocol::receipt::Receipt;
use ari_template::Prices;

use crate::clock::{self, MINUTE, Millis};
use crate::ledger::calls::ciphertext;
use crate::ledger::keys::exposure::MAX_WORST_CASE;
use crate::ledger::payments::channels;
use crate::ledger::{
    Account, Channel, Error, Exposure, Ledger, MAX_AMOUNT, Nanos, Result, Tx, column, dollars,
};
use crate::random;

/// How long a handshake that pays for no call counts against its account.
pub(in crate::ledger) const UNPAID_WINDOW: Millis = 10 * MINUTE;

/// Counts recent handshakes that have paid for nothing. A call that was withdrawn, or that drew a free error, has not.
macro_rules! unpaid {
    ($whose:literal) => {
        concat!(
            "SELECT COUNT(*) FROM handshakes WHERE ",
            $whose,
            " = $1 AND created_at > $2 AND NOT EXISTS (SELECT 1 FROM calls WHERE handshake = handshakes.id
             AND (state IN ('sent', 'stored') OR charge > 0 OR (state = 'settled' AND hold = 0)))"
        )
    };
}

/// A network that has a limit of its own, whatever keys it shows.
#[derive(Clone, Debug)]
pub struct Origin {
    /// Its address.
    pub address: String,
    /// Its handshakes in ten minutes that have paid for no call.
    pub unpaid_handshakes: u32,
}

/// A call that asks to be admitted.
#[derive(Clone, Debug, Default)]
pub struct NewCall {
    /// The account, provider, host, template, model, lane and prices. The ledger fills in the rest.
    pub draft: Receipt,
    /// What to set aside.
    pub hold: Nanos,
    /// The most that it can cost the operator.
    pub worst_case: Nanos,
    /// All that was quoted, which is more than a receipt states.
    pub prices: Prices,
    /// The connection, as [`Ledger::admit_handshake`] named it.
    pub handshake: String,
    /// Whatever a late proof will be checked against.
    pub terms: Vec<u8>,
    /// If it overlaps with other calls: their spool, and the byte at which its own ciphertext starts.
    pub spool: Option<(String, u64)>,
}

impl Ledger {
    /// Counts a handshake against the account's limits, and returns an identifier for the connection.
    pub async fn admit_handshake(
        &self,
        account: &str,
        provider: &str,
        now: Millis,
    ) -> Result<String> {
        self.admit_handshake_from(None, account, provider, now).await
    }

    /// The same, and against the limit of its `origin`. Keys that ask at the same moment can each pass that by one.
    pub async fn admit_handshake_from(
        &self,
        origin: Option<Origin>,
        account: &str,
        provider: &str,
        now: Millis,
    ) -> Result<String> {
        let (mut tx, holder, _) = self.lock_family(account, now).await?;
        channels::admit(&mut tx, account, None, now).await?;
        holder.check_standing(now)?;
        holder.policy.check(provider, None)?;
        if holder.balance == 0 {
            return Err(Error::NoCredit);
        }

        let recent = "SELECT COUNT(*) FROM handshakes WHERE account = $1 AND created_at > $2";
        let recent = total(&mut tx, recent, account, now - MINUTE).await?;
        within(recent, self.rules.handshakes_per_minute.into(), "handshakes a minute")?;

        let unpaid = total(&mut tx, unpaid!("account"), account, now - UNPAID_WINDOW).await?;
        within(
            unpaid,
            self.rules.unpaid_handshakes.into(),
            "handshakes in ten minutes that paid for no call",
        )?;
        if let Some(Origin { address, unpaid_handshakes }) = &origin {
            within(
                total(&mut tx, unpaid!("address"), address, now - UNPAID_WINDOW).await?,
                (*unpaid_handshakes).into(),
                "handshakes from one address in ten minutes that paid for no call",
            )?;
        }

        let id = random::id::<12>("conn");
        sqlx::query(
            "INSERT INTO handshakes (id, account, created_at, address) VALUES ($1, $2, $3, $4)",
        )
        .bind(&id)
        .bind(account)
        .bind(now)
        .bind(origin.map(|origin| origin.address))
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
        let (mut tx, account, parent) = self.lock_family(&call.draft.account, now).await?;
        let channel = channels::admit(&mut tx, &account.id, Some(call.hold), now).await?;
        let leaving = channel.as_ref().map(Channel::leaving);
        account.check_standing(now)?;
        account.policy.check(&call.draft.provider, call.draft.model.as_deref())?;
        check_funds(&mut tx, &account, call.hold, now).await?;
        check_rates(&mut tx, &account, now).await?;

        let (open, stored) = ciphertext::usage(&mut tx, &account.id).await?;
        within(open, self.rules.open_calls.into(), "calls that are running or awaiting proof")?;
        within(stored, self.rules.stored_bytes, "bytes of replies that await proof")?;
        // A guess at the context would turn away wallets whose deposits an older configuration takes.
        let is_guess = leaving.is_some() && call.prices.context.is_none();
        let worst_case =
            if is_guess { 0 } else { call.worst_case }.max(call.hold).min(MAX_WORST_CASE);
        let head = parent.as_ref().unwrap_or(&account);
        if head.policy.exposure.is_some() {
            let exposure = Exposure::load(&mut tx, head, leaving.unwrap_or(0), now).await?;
            exposure.admit(worst_case, leaving.is_some())?;
        }

        let draft = Receipt {
            id: random::id::<12>("call"),
            time: clock::rfc3339(now),
            hold: dollars(call.hold),
            ..call.draft
        };
        let insert = "INSERT INTO calls (id, account, handshake, state, deadline, hold, created_at, receipt, terms,
                      worst_case, prices, spool, spool_start, vouched)
                      VALUES ($1, $2, $3, 'held', $4, $5, $6, $7, $8, $9, $10, NULLIF($11, ''), $12, NULLIF($13, 1))";
        let awaits_voucher = channel.is_some_and(|channel| channel.voucher.debt.is_some());
        let (spool, spool_start) = call.spool.unwrap_or_default();
        sqlx::query(insert)
            .bind(&draft.id)
            .bind(&account.id)
            .bind(call.handshake)
            .bind(clock::after(now, self.rules.lease))
            .bind(call.hold)
            .bind(now)
            .bind(draft.to_json())
            .bind(call.terms)
            .bind(worst_case)
            .bind(serde_json::to_string(&call.prices).expect("prices are plain data"))
            .bind(spool)
            .bind(column(spool_start))
            .bind(i64::from(!awaits_voucher))
            .execute(&mut *tx)
            .await?;
        let reserve = sqlx::query("UPDATE accounts SET held = held + $2 WHERE id = $1");
        reserve.bind(&account.id).bind(call.hold).execute(&mut *tx).await?;
        tx.commit().await?;
        Ok(draft.id)
    }

    /// What an account's credit and budget leave for holds.
    pub async fn available(&self, account: &str, now: Millis) -> Result<u64> {
        let mut tx = self.pool.begin().await?;
        let account = Account::load(&mut *tx, account).await?;
        let budget = budget_left(&mut tx, &account, now).await?;
        Ok(account.available().min(budget.unwrap_or(Nanos::MAX)).max(0).unsigned_abs())
    }

    /// Locks an account and then its parent, if it has one that is active. The parent's lock puts all calls that share
    /// its exposure limit in order.
    async fn lock_family(
        &self,
        account: &str,
        now: Millis,
    ) -> Result<(Tx, Account, Option<Account>)> {
        let mut tx = self.lock(account).await?;
        let account = Account::load(&mut *tx, account).await?;
        let Some(parent) = &account.parent else { return Ok((tx, account, None)) };
        sqlx::query("UPDATE accounts SET held = held WHERE id = $1")
            .bind(parent)
            .execute(&mut *tx)
            .await?;
        let parent = Account::load(&mut *tx, parent).await?;
        parent.check_active(now)?;
        Ok((tx, account, Some(parent)))
    }
}

async fn check_funds(tx: &mut Tx, account: &Account, hold: Nanos, now: Millis) -> Result<()> {
    if hold > account.available() {
        return Err(Error::InsufficientCredit { hold, available: account.available().max(0) });
    }
    match account.policy.budget.zip(budget_left(tx, account, now).await?) {
        Some((budget, left)) if hold > left => {
            Err(Error::Budget { hold, left: left.max(0), period: budget.period })
        }
        _ => Ok(()),
    }
}

async fn budget_left(tx: &mut Tx, account: &Account, now: Millis) -> Result<Option<Nanos>> {
    let Some(budget) = account.policy.budget else { return Ok(None) };
    let spent = "SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM spending WHERE account = $1 AND day >= $2";
    let spent = total(tx, spent, &account.id, budget.period.first_day(now)).await?;
    Ok(Some(budget.amount.saturating_sub(spent).saturating_sub(account.held)))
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

pub(in crate::ledger) fn within(used: i64, limit: u64, what: &'static str) -> Result<()> {
    if used < column(limit) { Ok(()) } else { Err(Error::Limit { limit, what }) }
}
