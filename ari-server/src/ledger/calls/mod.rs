//! A call's states, and the steps that it takes while it is open.
//!
//! | State | Reached from | Costs |
//! |---|---|---|
//! | `held` | | |
//! | `sent` | `held` | |
//! | `stored` | `sent` | |
//! | `settled` | `sent`, `stored` | the proven usage, even above the hold, or the forfeit of a proven failure |
//! | `unproven` | `stored`, once the grace period ends | a forfeit |
//! | `refunded` | `stored`, or any forfeit | nothing |
//! | `released` | `held`, `sent`, `stored` | nothing |
//!
//! A `held` or `sent` call lives on a lease that its node renews. Whatever stops the node from storing the whole reply
//! lets the lease lapse, and then the call is released, since the agent could not have proven it.

pub(super) mod admission;
pub(super) mod ciphertext;
pub(super) mod settlement;
pub(super) mod sweep;

use std::fmt;

use ari_protocol::ari::Tally;
use ari_protocol::receipt::Receipt;
use ari_template::Prices;
use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, Row};

use crate::clock::{self, MINUTE, Millis};
use crate::ledger::calls::admission::within;
use crate::ledger::{Error, Ledger, Nanos, Result, column};

/// How many of an account's late proofs in an hour may be false, repeated or still waiting.
const FRUITLESS_PROOFS: u64 = 32;

/// What [`Call::from_row`] reads. Naming the columns keeps a prepared statement valid when a later release adds one.
macro_rules! columns {
    () => {
        "receipt, state, hold, worst_case, charge, forfeited, status, reason, terms, prices, tally, stored_bytes,
         reply_ms, created_at, deadline, closed_at, vouched"
    };
}
pub(in crate::ledger) use columns;

/// Where a call stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum State {
    /// Its hold is placed, and the provider has none of it.
    Held,
    /// The provider may have the request.
    Sent,
    /// The reply's ciphertext is stored, and awaits its proof.
    Stored,
    /// It cost its proven usage, or a forfeit because the provider provably broke it off.
    Settled,
    /// It cost a forfeit for want of a proof, and is a strike.
    Unproven,
    /// It had no proven usage, and the operator waived its charge.
    Refunded,
    /// It cost nothing, because there was no reply to prove.
    Released,
}

impl State {
    /// The name that the database, the command line and the metrics use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Held => "held",
            Self::Sent => "sent",
            Self::Stored => "stored",
            Self::Settled => "settled",
            Self::Unproven => "unproven",
            Self::Refunded => "refunded",
            Self::Released => "released",
        }
    }

    /// Whether the call's hold is still in place.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Held | Self::Sent | Self::Stored)
    }

    /// Whether the call has a signed receipt.
    pub fn has_receipt(self) -> bool {
        matches!(self, Self::Settled | Self::Unproven | Self::Refunded)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A call as the ledger has it.
#[derive(Clone, Debug)]
pub struct Call {
    /// Signed if the state [has a receipt](State::has_receipt), and a draft otherwise. It has no proof attached.
    pub receipt: Receipt,
    /// Where it stands.
    pub state: State,
    /// What was set aside.
    pub hold: Nanos,
    /// The most that it can cost the operator.
    pub worst_case: Nanos,
    /// What it has cost.
    pub charge: Nanos,
    /// Whether that is a forfeit.
    pub forfeited: bool,
    /// The HTTP status, once a proof has shown it.
    pub status: Option<u16>,
    /// Why it has no proven usage, or was released.
    pub reason: Option<String>,
    /// What a late proof is checked against; empty once the call is closed.
    pub terms: Vec<u8>,
    /// While it is open, all that was quoted for it.
    pub prices: Prices,
    /// While it is open, what its node has written down of the reply's records.
    pub tally: Tally,
    /// From its request's first record to its reply's last, if that is known.
    pub reply_ms: Option<Millis>,
    /// The length of its stored ciphertext.
    pub stored_bytes: u64,
    /// When it was admitted.
    pub created_at: Millis,
    /// While it is open, when its lease or grace period ends.
    pub deadline: Option<Millis>,
    /// When its hold was lifted.
    pub closed_at: Option<Millis>,
    /// Whether a voucher has named its hold, if one has to.
    pub vouched: Option<bool>,
}

impl Call {
    pub(in crate::ledger) async fn load(db: impl AnyExecutor<'_>, id: &str) -> Result<Self> {
        let row = sqlx::query(concat!("SELECT ", columns!(), " FROM calls WHERE id = $1"))
            .bind(id)
            .fetch_optional(db)
            .await?;
        Self::from_row(&row.ok_or(Error::UnknownCall)?)
    }

    pub(in crate::ledger) fn from_row(row: &AnyRow) -> Result<Self> {
        let text = |name| row.try_get::<String, _>(name);
        let bytes = |name| row.try_get::<Option<Vec<u8>>, _>(name).map(Option::unwrap_or_default);
        let receipt: Receipt =
            serde_json::from_str(&text("receipt")?).map_err(|_| Error::Corrupt("receipt"))?;
        // Format 2 of the ledger kept only the prices that a receipt states.
        let prices = match row.try_get::<Option<String>, _>("prices")? {
            Some(json) => serde_json::from_str(&json).ok(),
            None => receipt.stated_prices().ok(),
        };
        Ok(Self {
            receipt,
            prices: prices.ok_or(Error::Corrupt("price"))?,
            tally: Tally::from_bytes(&bytes("tally")?),
            worst_case: row.try_get("worst_case")?,
            forfeited: row.try_get::<i64, _>("forfeited")? == 1,
            reply_ms: row.try_get("reply_ms")?,
            state: clap::ValueEnum::from_str(&text("state")?, false)
                .map_err(|_| Error::Corrupt("state"))?,
            hold: row.try_get("hold")?,
            charge: row.try_get("charge")?,
            status: row
                .try_get::<Option<i64>, _>("status")?
                .and_then(|status| status.try_into().ok()),
            reason: row.try_get("reason")?,
            terms: bytes("terms")?,
            stored_bytes: row.try_get::<i64, _>("stored_bytes")?.unsigned_abs(),
            created_at: row.try_get("created_at")?,
            deadline: row.try_get("deadline")?,
            closed_at: row.try_get("closed_at")?,
            vouched: row.try_get::<Option<i64>, _>("vouched")?.map(|vouched| vouched == 1),
        })
    }
}

/// A proof can take seconds to check, so each paid call buys only a few tries.
const LATE_PROOFS: u32 = 8;

impl Ledger {
    /// The call with this identifier.
    pub async fn call(&self, id: &str) -> Result<Call> {
        // Agents choose this text, and PostgreSQL takes a NUL for a fault of ours.
        if id.contains('\0') {
            return Err(Error::UnknownCall);
        }
        Call::load(&self.pool, id).await
    }

    /// Records that the request is about to leave. Nothing may reach the provider unless this succeeds.
    pub async fn mark_sent(&self, id: &str) -> Result<()> {
        let update = "UPDATE calls SET state = 'sent' WHERE id = $1 AND state = 'held' AND COALESCE(vouched, 1) = 1";
        if sqlx::query(update).bind(id).execute(&self.pool).await?.rows_affected() > 0 {
            return Ok(());
        }
        match self.call(id).await?.state {
            State::Held => Err(Error::Unvouched),
            state => Err(Error::WrongState(state)),
        }
    }

    /// Extends the leases of the calls that a node is running.
    pub async fn renew(&self, ids: &[String], now: Millis) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        for id in ids {
            let update = sqlx::query(
                "UPDATE calls SET deadline = $2 WHERE id = $1 AND state IN ('held', 'sent')",
            );
            update.bind(id).bind(clock::after(now, self.rules.lease)).execute(&mut *tx).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Counts a late proof against its call, unless the call or its account has had too many. Even a false one can
    /// make a node build a circuit.
    pub async fn count_late_proof(&self, id: &str, now: Millis) -> Result<()> {
        let fruitless = "SELECT CAST(COALESCE(SUM(late_proofs - CASE WHEN state IN ('settled', 'released') THEN 1 ELSE 0 END), 0) AS BIGINT)
                         FROM calls WHERE account = (SELECT account FROM calls WHERE id = $1)
                         AND late_proofs > 0 AND (deadline IS NOT NULL OR closed_at > $2)";
        let fruitless = sqlx::query_scalar(fruitless).bind(id).bind(now - 60 * MINUTE);
        within(
            fruitless.fetch_one(&self.pool).await?,
            FRUITLESS_PROOFS,
            "late proofs in an hour that settled nothing",
        )?;

        let update = sqlx::query(
            "UPDATE calls SET late_proofs = late_proofs + 1 WHERE id = $1 AND late_proofs < $2",
        );
        match update.bind(id).bind(column(LATE_PROOFS)).execute(&self.pool).await?.rows_affected() {
            0 => Err(Error::Limit { limit: LATE_PROOFS.into(), what: "late proofs of one call" }),
            _ => Ok(()),
        }
    }

    /// Gives back the try of a late proof that this node could not take.
    pub async fn uncount_late_proof(&self, id: &str) -> Result<()> {
        let update =
            "UPDATE calls SET late_proofs = late_proofs - 1 WHERE id = $1 AND late_proofs > 0";
        sqlx::query(update).bind(id).execute(&self.pool).await?;
        Ok(())
    }

    /// Notes why a sent call has no proven usage, and what has been seen of its reply. The tally must be written before
    /// the ciphertext that it counts. `status` is given if a proof showed one.
    pub async fn note_unproven(
        &self,
        id: &str,
        reason: &str,
        status: Option<u16>,
        tally: &Tally,
    ) -> Result<()> {
        let update =
            "UPDATE calls SET reason = $2, status = COALESCE(status, $3), tally = $4, reply_ms = $5
                      WHERE id = $1 AND state = 'sent'";
        sqlx::query(update)
            .bind(id)
            .bind(reason)
            .bind(status.map(i64::from))
            .bind(tally.to_bytes())
            .bind(column(tally.replied_at()))
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
