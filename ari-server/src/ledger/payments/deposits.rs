//! Deposits on their way to the chain.

use sqlx::Row;
use sqlx::any::AnyRow;

use crate::clock::{MINUTE, Millis};
use crate::ledger::keys::accounts::key_hash;
use crate::ledger::payments::channels::{rekey, take_voucher};
use crate::ledger::payments::escrows::wake_keeper;
use crate::ledger::{Channel, Debt, Error, Ledger, Policy, Result, Units, Voucher};
use crate::random;
use crate::secret::Secret;

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT nonce, channel, calldata, state, tx, created_at, balance_before, checked_in FROM deposits ",
            $rest
        )
    };
}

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
    /// Whether the ARI made that key.
    pub key_is_made: bool,
    /// The voucher that came with it.
    pub voucher: Voucher,
    /// What makes the authorisation unique, in hex.
    pub nonce: String,
    /// The call that makes the deposit.
    pub calldata: Vec<u8>,
    /// The block in which that call was found to work.
    pub checked_in: i64,
    /// The nonce of the deposit that it was signed in place of, and whose outcome it shares.
    pub repeats: Option<String>,
}

/// How far a deposit has come. A reorganisation or a late transaction can still change an outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It is to be sent, or lacks confirmations.
    Pending,
    /// Its money has arrived.
    Done,
    /// The ARI sends it no more.
    Failed,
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
    /// How far it has come.
    pub stage: Stage,
    /// The last transaction that carried it.
    pub tx: String,
    /// When it was accepted.
    pub created_at: Millis,
    /// Its channel's balance when the authorisation was last seen unused.
    pub balance_before: Units,
    /// The block in which its call was found to work. In an earlier one its payer may lack the money.
    pub checked_in: i64,
}

impl Deposit {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            nonce: row.try_get("nonce")?,
            channel: row.try_get("channel")?,
            calldata: row.try_get("calldata")?,
            stage: match row.try_get::<String, _>("state")?.as_str() {
                "pending" => Stage::Pending,
                "done" => Stage::Done,
                _ => Stage::Failed,
            },
            tx: row.try_get("tx")?,
            created_at: row.try_get("created_at")?,
            balance_before: row.try_get("balance_before")?,
            checked_in: row.try_get("checked_in")?,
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
        match &channel {
            Some(channel) => {
                rekey(&mut tx, channel, new.key.expose()).await?;
                take_voucher(&mut tx, channel, &new.voucher).await?;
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
                let insert = "INSERT INTO channels (id, escrow, account, config, signed, signature, active_at, debt)
                              VALUES ($1, $2, $3, $4, $5, $6, $7, NULLIF($8, ''))";
                sqlx::query(insert)
                    .bind(&new.channel)
                    .bind(&new.escrow)
                    .bind(&account)
                    .bind(&new.config)
                    .bind(new.voucher.amount)
                    .bind(&new.voucher.signature)
                    .bind(now)
                    .bind(new.voucher.debt.as_ref().map(Debt::to_json).unwrap_or_default())
                    .execute(&mut *tx)
                    .await?;
            }
        }
        // Any key that is new to the channel is either one that the ARI made, or its payer's own.
        if key_holders == 0 {
            let note = sqlx::query("UPDATE channels SET recoverable = $2 WHERE id = $1");
            note.bind(&new.channel).bind(i64::from(new.key_is_made)).execute(&mut *tx).await?;
        }
        let insert = "INSERT INTO deposits
                      (nonce, channel, calldata, state, created_at, followed, reopens, balance_before, repeats, checked_in)
                      VALUES ($1, $2, $3, $4, $5, $6, $6, $7, NULLIF($8, ''), $9)";
        sqlx::query(insert)
            .bind(&new.nonce)
            .bind(&new.channel)
            .bind(new.calldata.as_slice())
            .bind(if new.repeats.is_none() { "pending" } else { "failed" })
            .bind(now)
            .bind(i64::from(new.repeats.is_none()))
            .bind(channel.map_or(0, |channel| channel.chain.balance))
            .bind(new.repeats.as_deref().unwrap_or_default())
            .bind(new.checked_in)
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(true)
    }

    /// The deposit that an authorisation was accepted for, or that it repeats.
    pub async fn deposit(&self, nonce: &str) -> Result<Option<Deposit>> {
        let query = select!(
            "WHERE nonce = (SELECT COALESCE(repeats, nonce) FROM deposits WHERE nonce = $1)"
        );
        Ok(self.deposits(query, nonce).await?.pop())
    }

    /// An escrow's deposits whose outcome may still change, oldest first.
    pub async fn followed_deposits(&self, escrow: &str) -> Result<Vec<Deposit>> {
        let query = select!(
            "WHERE followed = 1 AND (SELECT escrow FROM channels WHERE id = channel) = $1
             ORDER BY created_at"
        );
        self.deposits(query, escrow).await
    }

    /// Whether a deposit is on its way to a channel.
    pub async fn is_depositing(&self, channel: &str) -> Result<bool> {
        let query = select!("WHERE state = 'pending' AND channel = $1 LIMIT 1");
        Ok(!self.deposits(query, channel).await?.is_empty())
    }

    /// The latest deposit to a channel that has not failed, and whose payer was last told to ask again.
    pub async fn unanswered_deposit(&self, channel: &str) -> Result<Option<Deposit>> {
        let query = select!(
            "WHERE unanswered = 1 AND channel = $1 AND state <> 'failed' ORDER BY created_at DESC LIMIT 1"
        );
        Ok(self.deposits(query, channel).await?.pop())
    }

    /// Notes whether a deposit's payer has been told its outcome.
    pub async fn note_answer(&self, deposit: &Deposit, answered: bool) -> Result<()> {
        let note = sqlx::query("UPDATE deposits SET unanswered = $2 WHERE nonce = $1");
        note.bind(&deposit.nonce).bind(i64::from(!answered)).execute(&self.pool).await?;
        Ok(())
    }

    /// Records a deposit's outcome. If its first is that it arrived, it opens a channel that had been refunded.
    pub async fn conclude_deposit(&self, deposit: &Deposit, done: bool, now: Millis) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        let conclude = sqlx::query("UPDATE deposits SET state = $2 WHERE nonce = $1");
        let state = if done { "done" } else { "failed" };
        conclude.bind(&deposit.nonce).bind(state).execute(&mut *tx).await?;
        let first = sqlx::query("UPDATE deposits SET reopens = 0 WHERE nonce = $1 AND reopens = 1");
        if first.bind(&deposit.nonce).execute(&mut *tx).await?.rows_affected() > 0 && done {
            let reopen =
                sqlx::query("UPDATE channels SET keep = NULL, active_at = $2 WHERE id = $1");
            reopen.bind(&deposit.channel).bind(now).execute(&mut *tx).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Notes that an authorisation is unused while its channel has this `balance`. If it had arrived, a reorganisation
    /// has undone that, and it is to be sent again.
    pub async fn note_unused(&self, deposit: &mut Deposit, balance: Units) -> Result<()> {
        if deposit.stage != Stage::Done && deposit.balance_before == balance {
            return Ok(());
        }
        let note = "UPDATE deposits SET balance_before = $2,
                    state = CASE state WHEN 'done' THEN 'pending' ELSE state END WHERE nonce = $1";
        sqlx::query(note).bind(&deposit.nonce).bind(balance).execute(&self.pool).await?;
        if deposit.stage == Stage::Done {
            deposit.stage = Stage::Pending;
        }
        Ok(())
    }

    /// Lets a deposit's outcome stand for good.
    pub async fn unfollow_deposit(&self, deposit: &Deposit) -> Result<()> {
        let update = sqlx::query("UPDATE deposits SET followed = 0 WHERE nonce = $1");
        update.bind(&deposit.nonce).execute(&self.pool).await?;
        Ok(())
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

    async fn deposits(&self, query: &'static str, of: &str) -> Result<Vec<Deposit>> {
        let rows = sqlx::query(query).bind(of).fetch_all(&self.pool).await?;
        rows.iter().map(Deposit::from_row).collect()
    }
}
