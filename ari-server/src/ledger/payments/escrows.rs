//! The lease of the one node that keeps an escrow, and how far it has read the chain.

use crate::clock::Millis;
use crate::ledger::{Ledger, Result, Tx};

impl Ledger {
    /// Makes an escrow's row, if it has none.
    pub async fn open_escrow(&self, escrow: &str) -> Result<()> {
        let insert = sqlx::query("INSERT INTO escrows (id) VALUES ($1) ON CONFLICT DO NOTHING");
        insert.bind(escrow).execute(&self.pool).await?;
        Ok(())
    }

    /// Makes `node` the escrow's keeper `until` then, unless another's lease still runs. Returns whether it is.
    pub async fn lease_escrow(
        &self,
        escrow: &str,
        node: &str,
        now: Millis,
        until: Millis,
    ) -> Result<bool> {
        let lease = "UPDATE escrows SET keeper = $2, lease = $4 WHERE id = $1 AND (keeper = $2 OR lease <= $3)";
        let lease = sqlx::query(lease).bind(escrow).bind(node).bind(now).bind(until);
        Ok(lease.execute(&self.pool).await?.rows_affected() > 0)
    }

    /// A count that changes whenever a deposit or a refund is asked for.
    pub async fn escrow_requests(&self, escrow: &str) -> Result<i64> {
        let query = sqlx::query_scalar("SELECT requests FROM escrows WHERE id = $1");
        Ok(query.bind(escrow).fetch_one(&self.pool).await?)
    }

    /// Records that every live channel has been read in a block of this time.
    pub async fn chain_seen(&self, escrow: &str, time: Millis) -> Result<()> {
        let seen = sqlx::query("UPDATE escrows SET seen_at = $2 WHERE id = $1 AND seen_at < $2");
        seen.bind(escrow).bind(time).execute(&self.pool).await?;
        Ok(())
    }

    /// Records that every watched channel has been read since this block became final.
    pub async fn chain_final(&self, escrow: &str, block: i64) -> Result<()> {
        let update = "UPDATE escrows SET final_block = $2 WHERE id = $1 AND final_block < $2";
        sqlx::query(update).bind(escrow).bind(block).execute(&self.pool).await?;
        Ok(())
    }
}

pub(in crate::ledger) async fn wake_keeper(tx: &mut Tx, escrow: &str) -> Result<()> {
    let count = sqlx::query("UPDATE escrows SET requests = requests + 1 WHERE id = $1");
    count.bind(escrow).execute(&mut **tx).await?;
    Ok(())
}
