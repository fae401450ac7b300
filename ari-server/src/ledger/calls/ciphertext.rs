//! The ciphertext that late proofs are checked against.
//!
//! It is stored in *spools*, each of which has a connection's records from when a call began until none was open. A
//! spool is named after that call. Every call has a stretch of its spool, which grows until it is stored or closed.

use crate::clock::{self, Millis};
use crate::ledger::{Call, Error, Ledger, Result, State, Tx, column};

impl Ledger {
    /// Stores the part of a spool that begins at byte `start`, for these running calls of it. Repeating it changes
    /// nothing. Gives those that run no more, and fails if that is all of them.
    pub async fn append(&self, calls: &[String], start: u64, data: &[u8]) -> Result<Vec<String>> {
        // Rows are locked in one order everywhere.
        let mut calls = calls.to_vec();
        calls.sort_unstable();
        let (mut tx, mut running, mut others) = (self.pool.begin().await?, None, Vec::new());
        for id in calls {
            match extend(&mut tx, &id, start, data).await? {
                true => running = Some(id),
                false => others.push(id),
            }
        }
        let Some(id) = running else {
            let id = others.first().ok_or(Error::UnknownCall)?;
            return Err(Error::WrongState(Call::load(&mut *tx, id).await?.state));
        };
        insert(&mut tx, &id, start, data).await?;
        tx.commit().await?;
        Ok(others)
    }

    /// Stores the last part that a sent call needs, and starts its grace period. From here on it costs money.
    pub async fn finish(&self, id: &str, start: u64, data: &[u8], now: Millis) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        extend(&mut tx, id, start, data).await?;
        let update =
            "UPDATE calls SET state = 'stored', deadline = $2 WHERE id = $1 AND state = 'sent'";
        let update = sqlx::query(update).bind(id).bind(clock::after(now, self.rules.grace));
        if update.execute(&mut *tx).await?.rows_affected() == 0 {
            return match Call::load(&mut *tx, id).await?.state {
                State::Stored => Ok(()),
                state => Err(Error::WrongState(state)),
            };
        }
        insert(&mut tx, id, start, data).await?;
        Ok(tx.commit().await?)
    }

    /// A call's ciphertext from its byte `start` to the end of a part, or nothing at its end.
    pub async fn chunk(&self, id: &str, start: u64) -> Result<Option<Vec<u8>>> {
        let query = "SELECT data, spool_start + $2 - start FROM calls JOIN chunks ON call_id = COALESCE(spool, id)
                     WHERE id = $1 AND $2 < stored_bytes AND start <= spool_start + $2 ORDER BY start DESC LIMIT 1";
        let query = sqlx::query_as(query).bind(id).bind(column(start));
        let part: Option<(Vec<u8>, i64)> = query.fetch_optional(&self.pool).await?;
        let rest = part
            .and_then(|(data, before)| Some(data.get(usize::try_from(before).ok()?..)?.to_vec()));
        Ok(rest.filter(|rest| !rest.is_empty()))
    }
}

/// Has a call's stretch reach to the end of `data`. Tells whether it is running.
async fn extend(tx: &mut Tx, id: &str, start: u64, data: &[u8]) -> Result<bool> {
    let update = "UPDATE calls SET stored_bytes = $2 - spool_start WHERE id = $1 AND state IN ('held', 'sent')";
    let update = sqlx::query(update).bind(id).bind(column(start) + column(data.len()));
    Ok(update.execute(&mut **tx).await?.rows_affected() > 0)
}

async fn insert(tx: &mut Tx, id: &str, start: u64, data: &[u8]) -> Result<()> {
    if !data.is_empty() {
        let insert = "INSERT INTO chunks (call_id, start, data)
                      VALUES ((SELECT COALESCE(spool, id) FROM calls WHERE id = $1), $2, $3)
                      ON CONFLICT (call_id, start) DO UPDATE SET data = excluded.data";
        sqlx::query(insert).bind(id).bind(column(start)).bind(data).execute(&mut **tx).await?;
    }
    Ok(())
}

/// Deletes the parts of a closed call's spool that no open call of its account needs.
pub(in crate::ledger) async fn prune(tx: &mut Tx, id: &str, account: &str) -> Result<()> {
    let delete =
        "DELETE FROM chunks WHERE call_id = (SELECT COALESCE(spool, id) FROM calls WHERE id = $1)
                  AND NOT EXISTS (SELECT 1 FROM calls WHERE account = $2 AND deadline IS NOT NULL
                      AND COALESCE(spool, id) = call_id AND spool_start < start + LENGTH(data)
                      AND (state <> 'stored' OR start < spool_start + stored_bytes))";
    sqlx::query(delete).bind(id).bind(account).execute(&mut **tx).await?;
    Ok(())
}

/// How many calls an account has open, and at most how many bytes are stored for them.
pub(in crate::ledger) async fn usage(tx: &mut Tx, account: &str) -> Result<(i64, i64)> {
    let sums = "SELECT CAST(COALESCE(SUM(calls), 0) AS BIGINT),
                CAST(COALESCE(SUM(CASE WHEN total < span THEN total ELSE span END), 0) AS BIGINT)
                FROM (SELECT COUNT(*) AS calls, SUM(stored_bytes) AS total,
                      MAX(spool_start + stored_bytes) - MIN(spool_start) AS span
                      FROM calls WHERE account = $1 AND deadline IS NOT NULL GROUP BY COALESCE(spool, id)) spools";
    Ok(sqlx::query_as(sums).bind(account).fetch_one(&mut **tx).await?)
}
