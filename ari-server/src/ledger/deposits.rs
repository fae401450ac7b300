//! Deposits on their way to the chain, and the lease of the one node that takes them there.

use sqlx::Row;
use sqlx::any::AnyRow;

use super::accounts::key_hash;
use super::channels::{raise_voucher, wake_keeper};
use super::{Account, Channel, Error, Ledger, Policy, Result, Voucher};
use crate::clock::{MINUTE, Millis};
use crate::random;
use crate::secret::Secret;

/// A payer's authorisation to deposit, which has been checked and has not been used.
#[derive(Clone, Debug)]
pub struct NewDeposit {
    /// The chain, token and signing key.
    pub escrow: String,
    /// The channel, which is made if it is new.
    pub channel: String,
    /// The channel's terms, in JSON.
    pub config: String,
    /// The operator's label for a new channel's account.
    pub name: String,
    /// The key of the channel's account from here on.
    pub key: Secret,
    /// The voucher that came with it.
    pub voucher: Voucher,
    /// What makes the authorisation unique, in hex.
    pub nonce: String,
    /// The call that makes the deposit.
    pub calldata: Vec<u8>,
}

/// A deposit that was accepted.
#[derive(Clone, Debug)]
pub struct Deposit {
    /// What makes its authorisation unique, in hex.
    pub nonce: String,
    /// The channel that it goes to.
    pub channel: String,
    /// The call that makes it.
    pub calldata: Vec<u8>,
    /// Whether it reached the chain, once that is known.
    pub done: Option<bool>,
    /// The last transaction that carried it.
    pub tx: String,
    /// When it was accepted.
    pub created_at: Millis,
}

impl Deposit {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let state: String = row.try_get("state")?;
        Ok(Self {
            nonce: row.try_get("nonce")?,
            channel: row.try_get("channel")?,
            calldata: row.try_get("calldata")?,
            done: (state != "pending").then_some(state == "done"),
            tx: row.try_get("tx")?,
            created_at: row.try_get("created_at")?,
        })
    }
}

impl Ledger {
    /// Queues a deposit and sets its channel's key, unless the authorisation has been here before. Returns which.
    ///
    /// Nothing shows an authorisation to anyone until this has committed, so whoever brings it first is its payer.
    pub async fn accept_deposit(
        &self,
        new: &NewDeposit,
        hourly_limit: u32,
        now: Millis,
    ) -> Result<bool> {
        let known = self.channel(&new.channel).await?;
        let mut tx = match &known {
            Some(channel) => self.lock(&channel.account).await?,
            None => self.pool.begin().await?,
        };
        // This also locks the escrow's row, so deposits are accepted one at a time.
        wake_keeper(&mut tx, &new.escrow).await?;
        let counts = "SELECT (SELECT COUNT(*) FROM deposits WHERE nonce = $1),
                             (SELECT COUNT(*) FROM deposits WHERE created_at > $2),
                             (SELECT COUNT(*) FROM accounts WHERE key_hash = $3)";
        let hash = key_hash(new.key.expose());
        let counts = sqlx::query_as(counts).bind(&new.nonce).bind(now - 60 * MINUTE).bind(&hash);
        let (seen, recent, key_holders): (i64, i64, i64) = counts.fetch_one(&mut *tx).await?;
        if seen > 0 {
            return Ok(false);
        }
        if recent >= hourly_limit.into() {
            return Err(Error::DepositLimit(hourly_limit));
        }
        let channel = Channel::load(&mut *tx, &new.channel).await?;
        if key_holders > 0
            && !channel.as_ref().is_some_and(|channel| channel.has_key(new.key.expose()))
        {
            return Err(Error::KeyTaken);
        }
        match channel {
            Some(channel) => {
                Account::load(&mut *tx, &channel.account).await?.check_valid(now)?;
                let rekey = sqlx::query("UPDATE accounts SET key_hash = $2 WHERE id = $1");
                rekey.bind(&channel.account).bind(&hash).execute(&mut *tx).await?;
                raise_voucher(&mut *tx, &new.channel, &new.voucher).await?;
            }
            None => {
                let account = random::id::<8>("key");
                sqlx::query("INSERT INTO accounts (id, name, key_hash, policy, created_at) VALUES ($1, $2, $3, $4, $5)")
                    .bind(&account)
                    .bind(&new.name)
                    .bind(&hash)
                    .bind(Policy { exposure: Some(self.rules.wallet_exposure), ..Policy::default() }.to_json())
                    .bind(now)
                    .execute(&mut *tx)
                    .await?;
                let insert = "INSERT INTO channels (id, escrow, account, config, signed, signature, active_at)
                              VALUES ($1, $2, $3, $4, $5, $6, $7)";
                sqlx::query(insert)
                    .bind(&new.channel)
                    .bind(&new.escrow)
                    .bind(&account)
                    .bind(&new.config)
                    .bind(new.voucher.amount)
                    .bind(&new.voucher.signature)
                    .bind(now)
                    .execute(&mut *tx)
                    .await?;
            }
        }
        let insert = "INSERT INTO deposits (nonce, channel, calldata, state, created_at)
                      VALUES ($1, $2, $3, 'pending', $4)";
        sqlx::query(insert)
            .bind(&new.nonce)
            .bind(&new.channel)
            .bind(new.calldata.as_slice())
            .bind(now)
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(true)
    }

    /// The deposit that an authorisation was accepted for.
    pub async fn deposit(&self, nonce: &str) -> Result<Option<Deposit>> {
        let query = sqlx::query(
            "SELECT nonce, channel, calldata, state, tx, created_at FROM deposits WHERE nonce = $1",
        )
        .bind(nonce);
        query.fetch_optional(&self.pool).await?.as_ref().map(Deposit::from_row).transpose()
    }

    /// The deposits whose outcome is not known, oldest first.
    pub async fn pending_deposits(&self) -> Result<Vec<Deposit>> {
        let query = sqlx::query(
            "SELECT nonce, channel, calldata, state, tx, created_at FROM deposits
                         WHERE state = 'pending' ORDER BY created_at",
        );
        query.fetch_all(&self.pool).await?.iter().map(Deposit::from_row).collect()
    }

    /// Records a deposit's outcome. One that arrived opens its channel again, if that had been refunded.
    pub async fn conclude_deposit(&self, deposit: &Deposit, done: bool, now: Millis) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        let concluded =
            sqlx::query("UPDATE deposits SET state = $2 WHERE nonce = $1 AND state = 'pending'")
                .bind(&deposit.nonce)
                .bind(if done { "done" } else { "failed" })
                .execute(&mut *tx)
                .await?;
        if done && concluded.rows_affected() > 0 {
            let reopen =
                sqlx::query("UPDATE channels SET keep = NULL, active_at = $2 WHERE id = $1");
            reopen.bind(&deposit.channel).bind(now).execute(&mut *tx).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Notes the transaction that carries these deposits and these channels' refunds, for their payers.
    pub async fn note_transaction(
        &self,
        hash: &str,
        deposits: &[String],
        refunds: &[String],
    ) -> Result<()> {
        for nonce in deposits {
            let note = sqlx::query("UPDATE deposits SET tx = $2 WHERE nonce = $1");
            note.bind(nonce).bind(hash).execute(&self.pool).await?;
        }
        for channel in refunds {
            let note = sqlx::query("UPDATE channels SET refund_tx = $2 WHERE id = $1");
            note.bind(channel).bind(hash).execute(&self.pool).await?;
        }
        Ok(())
    }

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
}
