//! Closing the calls whose time is up. Any node may sweep at any time.

use std::time::Duration;

use ari_protocol::billing::Cause;

use crate::clock::Millis;
use crate::ledger::calls::admission::UNPAID_WINDOW;
use crate::ledger::{Call, Error, Ledger, Result, State, Tx, column};

/// The most calls that one sweep closes, so that a backlog cannot keep a node from renewing its leases.
const BATCH: i64 = 256;

/// What a sweep closed.
#[derive(Debug, Default)]
pub struct Swept {
    /// The calls, as they now stand.
    pub calls: Vec<Call>,
    /// The accounts that it suspended.
    pub suspended: Vec<String>,
}

impl Ledger {
    /// Notes that a node can take proofs, as each does at least `every` so often. If none could for much longer, every
    /// grace period moves by that outage, which is returned.
    pub async fn mark_alive(&self, every: Duration, now: Millis) -> Result<Option<Millis>> {
        let mut tx = self.pool.begin().await?;
        let last = sqlx::query_scalar(
            "UPDATE settings SET value = value WHERE name = 'alive_at' RETURNING value",
        );
        let last: String = last.fetch_one(&mut *tx).await?;
        let last: Millis = last.parse().map_err(|_| Error::Corrupt("time"))?;
        let outage =
            Some(now - last).filter(|&gap| last > 0 && gap > 3 * column(every.as_millis()));
        if let Some(outage) = outage {
            let postpone = "UPDATE calls SET deadline = deadline + $1 WHERE deadline IS NOT NULL AND state = 'stored'";
            sqlx::query(postpone).bind(outage).execute(&mut *tx).await?;
        }
        let mark = sqlx::query("UPDATE settings SET value = $1 WHERE name = 'alive_at'");
        mark.bind(now.max(last).to_string()).execute(&mut *tx).await?;
        tx.commit().await?;
        Ok(outage)
    }

    /// Closes calls whose lease or grace period has ended, and forgets old handshakes.
    pub async fn sweep(&self, now: Millis) -> Result<Swept> {
        let due = sqlx::query_scalar(
            "SELECT id FROM calls WHERE deadline IS NOT NULL AND deadline <= $1 LIMIT $2",
        );
        let due: Vec<String> = due.bind(now).bind(BATCH).fetch_all(&self.pool).await?;
        let mut swept = Swept::default();
        for id in due {
            let (mut tx, mut call) = self.lock_call(&id).await?;
            if call.deadline.is_none_or(|deadline| deadline > now) {
                continue;
            }
            if call.state == State::Stored {
                call.receipt.proof = "none".into();
                call.reason.get_or_insert_with(|| "no proof arrived".into());
                let forfeit = call.forfeit(Cause::Unproven, call.tally.elapsed_ms());
                if call.tally.is_among_last() {
                    let join = "UPDATE calls SET incident = COALESCE(spool, id) WHERE id = $1";
                    sqlx::query(join).bind(&id).execute(&mut *tx).await?;
                }
                self.close_call(&mut tx, &mut call, State::Unproven, forfeit, now).await?;
                if self.suspend_if_due(&mut tx, &call.receipt.account, now).await? {
                    swept.suspended.push(call.receipt.account.clone());
                }
            } else {
                call.reason = Some("the ARI failed before it had stored a reply".into());
                self.close_call(&mut tx, &mut call, State::Released, 0, now).await?;
            }
            tx.commit().await?;
            swept.calls.push(call);
        }
        sqlx::query("DELETE FROM handshakes WHERE created_at <= $1")
            .bind(now - UNPAID_WINDOW)
            .execute(&self.pool)
            .await?;
        Ok(swept)
    }

    async fn suspend_if_due(&self, tx: &mut Tx, account: &str, now: Millis) -> Result<bool> {
        let strikes = self.count_strikes(tx, account, now).await?;
        if strikes.count < strikes.limit {
            return Ok(false);
        }
        let suspend = sqlx::query(
            "UPDATE accounts SET suspended_at = $2 WHERE id = $1 AND suspended_at IS NULL",
        );
        Ok(suspend.bind(account).bind(now).execute(&mut **tx).await?.rows_affected() > 0)
    }
}
