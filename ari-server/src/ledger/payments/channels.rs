//! Payment channels as a source of credit.
//!
//! A channel has an account of its own, whose credit follows the channel's balance on the chain. Calls are held and
//! charged there as on any other, with one more condition: a hold must lie under the voucher that the payer has signed.

use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, Row};

use crate::clock::{self, MINUTE, Millis};
use crate::ledger::keys::accounts::{enter, key_hash};
use crate::ledger::payments::debts;
use crate::ledger::payments::escrows::wake_keeper;
use crate::ledger::{
    Account, Channel, Closing, Credit, Error, Ledger, Mirror, Nanos, Result, Tx, UNIT, Units,
    Voucher,
};
use crate::random;

/// How long after the last block that was read a hold is still placed. A withdrawal may have begun since.
pub const MAX_CHAIN_LAG: Millis = 5 * MINUTE;

/// Reads a channel and its account in one statement, so that they agree.
macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT c.id, c.escrow, c.account, c.config, c.signed, c.signature, c.keep, c.refund_tx, c.active_at,
             c.block, c.balance, c.claimed, c.withdrawal_at, c.refund_nonce, c.live, c.recoverable, c.debt, c.closes_at,
             a.balance AS credit_left, a.held, a.key_hash, e.seen_at,
             (SELECT CAST(COALESCE(SUM(worst_case - hold), 0) AS BIGINT) FROM calls
              WHERE account = c.account AND deadline IS NOT NULL AND worst_case > hold) +
             (SELECT CAST(COALESCE(SUM(worst_case - charge), 0) AS BIGINT) FROM calls
              WHERE account = c.account AND forfeited = 1 AND worst_case > charge
              AND closed_at > (SELECT CAST(value AS BIGINT) FROM settings WHERE name = 'alive_at') - 86400000) AS withheld
             FROM channels c
             JOIN accounts a ON a.id = c.account JOIN escrows e ON e.id = c.escrow ",
            $rest
        )
    };
}

impl Channel {
    pub(in crate::ledger) async fn load(
        db: impl AnyExecutor<'_>,
        id: &str,
    ) -> Result<Option<Self>> {
        let row = sqlx::query(select!("WHERE c.id = $1")).bind(id).fetch_optional(db).await?;
        row.as_ref().map(Self::from_row).transpose()
    }

    async fn of_account(db: impl AnyExecutor<'_>, account: &str) -> Result<Option<Self>> {
        let row =
            sqlx::query(select!("WHERE c.account = $1")).bind(account).fetch_optional(db).await?;
        row.as_ref().map(Self::from_row).transpose()
    }

    fn from_row(row: &AnyRow) -> Result<Self> {
        let number = |name| row.try_get::<i64, _>(name);
        let debt =
            row.try_get::<Option<String>, _>("debt")?.map(|json| serde_json::from_str(&json));
        let debt = debt.transpose().map_err(|_| Error::Corrupt("voucher"))?;
        Ok(Self {
            id: row.try_get("id")?,
            escrow: row.try_get("escrow")?,
            account: row.try_get("account")?,
            config: row.try_get("config")?,
            voucher: Voucher {
                amount: number("signed")?,
                signature: row.try_get("signature")?,
                debt,
            },
            keep: row.try_get("keep")?,
            refund_tx: row.try_get("refund_tx")?,
            active_at: number("active_at")?,
            chain: Mirror {
                balance: number("balance")?,
                claimed: number("claimed")?,
                withdrawal_at: number("withdrawal_at")?,
                refund_nonce: number("refund_nonce")?,
                live: number("live")? == 1,
                closing: match number("closes_at")? {
                    0 => Closing::Open,
                    ..0 => Closing::Concluded,
                    deadline => Closing::Until(deadline),
                },
            },
            owed: number("balance")? * UNIT - number("credit_left")?,
            held: number("held")?,
            withheld: number("withheld")?,
            recoverable: number("recoverable")? == 1,
            block: number("block")?,
            seen_at: number("seen_at")?,
            key_hash: row.try_get("key_hash")?,
        })
    }
}

impl Ledger {
    /// The channel with this identifier.
    pub async fn channel(&self, id: &str) -> Result<Option<Channel>> {
        Channel::load(&self.pool, id).await
    }

    /// The channel that funds this account.
    pub async fn channel_of(&self, account: &str) -> Result<Option<Channel>> {
        Channel::of_account(&self.pool, account).await
    }

    /// The channels that hold money or await a deposit, of every escrow.
    pub async fn live_channels(&self) -> Result<Vec<Channel>> {
        let live = select!(
            "WHERE c.id IN (SELECT id FROM channels WHERE live = 1
                            UNION SELECT channel FROM deposits WHERE state = 'pending')
             ORDER BY c.active_at, c.id"
        );
        sqlx::query(live).fetch_all(&self.pool).await?.iter().map(Channel::from_row).collect()
    }

    /// The channels that a keeper reads: those that hold money, and those that a reorganisation or an authorisation
    /// could still bring some.
    pub async fn watched_channels(&self, escrow: &str) -> Result<Vec<Channel>> {
        let watched = sqlx::query(select!(
            "WHERE c.escrow = $1 AND c.id IN (
                 SELECT id FROM channels WHERE live = 1
                 UNION SELECT id FROM channels
                       WHERE escrow = $1 AND block > (SELECT final_block FROM escrows WHERE id = $1)
                 UNION SELECT channel FROM deposits WHERE followed = 1)
             ORDER BY c.active_at, c.id"
        ));
        watched.bind(escrow).fetch_all(&self.pool).await?.iter().map(Channel::from_row).collect()
    }

    /// Keeps a voucher, whose signature has been checked, if it is better than the channel's.
    pub async fn take_voucher(&self, channel: &Channel, voucher: &Voucher) -> Result<()> {
        if voucher.debt.is_none() {
            return raise_voucher(&self.pool, &channel.id, voucher).await.map(drop);
        }
        let mut tx = self.lock(&channel.account).await?;
        let channel =
            Channel::load(&mut *tx, &channel.id).await?.ok_or(Error::Corrupt("channel"))?;
        take_voucher(&mut tx, &channel, voucher).await?;
        Ok(tx.commit().await?)
    }

    /// Keeps a voucher and gives its channel a new `key`, if it is the highest so far. Returns whether it is.
    pub async fn recover_channel(
        &self,
        channel: &Channel,
        voucher: &Voucher,
        key: &str,
    ) -> Result<bool> {
        let mut tx = self.lock(&channel.account).await?;
        if !raise_voucher(&mut *tx, &channel.id, voucher).await? {
            return Ok(false);
        }
        rekey(&mut tx, channel, key).await?;
        tx.commit().await?;
        Ok(true)
    }

    /// Asks for all but `keep` to go back to the payer. Holds above it are refused from here on, so no call can be
    /// admitted against money that is about to leave.
    pub async fn ask_refund(&self, channel: &Channel, keep: Units) -> Result<()> {
        let mut tx = self.lock(&channel.account).await?;
        sqlx::query("UPDATE channels SET keep = $2 WHERE id = $1 AND (keep IS NULL OR keep > $2)")
            .bind(&channel.id)
            .bind(keep)
            .execute(&mut *tx)
            .await?;
        wake_keeper(&mut tx, &channel.escrow).await?;
        Ok(tx.commit().await?)
    }

    /// Enters what the chain showed in `block`, and moves the account's credit with the balance.
    pub async fn mirror(&self, channel: &Channel, block: i64, chain: Mirror) -> Result<()> {
        let mut tx = self.lock(&channel.account).await?;
        let before =
            Channel::load(&mut *tx, &channel.id).await?.ok_or(Error::Corrupt("channel"))?;
        // A keeper that has lost its lease, or an endpoint that lags, must not turn the clock back.
        if block < before.block {
            return Ok(());
        }
        let update =
            "UPDATE channels SET block = $2, balance = $3, claimed = $4, withdrawal_at = $5,
                      refund_nonce = $6, live = $7, closes_at = $8 WHERE id = $1";
        sqlx::query(update)
            .bind(&channel.id)
            .bind(block)
            .bind(chain.balance)
            .bind(chain.claimed)
            .bind(chain.withdrawal_at)
            .bind(chain.refund_nonce)
            .bind(i64::from(chain.live))
            .bind(match chain.closing {
                Closing::Open => 0,
                Closing::Until(deadline) => deadline,
                Closing::Concluded => -1,
            })
            .execute(&mut *tx)
            .await?;
        if before.voucher.debt.is_some() && !chain.live {
            debts::forget_statements(&mut tx, &channel.account).await?;
        }
        let amount = (chain.balance - before.chain.balance) * UNIT;
        if amount != 0 {
            // A reorganised chain can show one block number twice.
            let reference = random::id::<8>(&format!("{}@{block}", channel.id));
            let credit = Credit { source: "x402", reference: &reference, amount };
            enter(&mut tx, &channel.account, credit).await?;
        }
        Ok(tx.commit().await?)
    }
}

/// If a channel funds the locked `account`, fails unless it can pay for a handshake, or for a call with this `hold`.
/// For a call, gives the channel.
pub(in crate::ledger) async fn admit(
    tx: &mut Tx,
    account: &str,
    hold: Option<Nanos>,
    now: Millis,
) -> Result<Option<Channel>> {
    let Some(channel) = Channel::of_account(&mut **tx, account).await? else { return Ok(None) };
    if channel.chain.closing != Closing::Open {
        return Err(Error::Channel("has been closed"));
    }
    if channel.chain.withdrawal_at != 0 {
        return Err(Error::Channel("is being withdrawn"));
    }
    if channel.keep == Some(0) {
        return Err(Error::Channel("has been refunded"));
    }
    if !channel.chain.live {
        return Err(Error::Channel("is empty"));
    }
    if now - channel.seen_at > MAX_CHAIN_LAG {
        return Err(Error::ChainUnseen);
    }
    let Some(hold) = hold else { return Ok(None) };
    // A voucher that names each hold can name this one only once the call has its identifier.
    let signed = if channel.voucher.debt.is_some() { Units::MAX } else { channel.voucher.amount };
    let left = signed.min(channel.capacity()) * UNIT - channel.owed - channel.held;
    if hold > left {
        return Err(Error::Voucher { hold, left: left.max(0) });
    }
    let touch = sqlx::query("UPDATE channels SET active_at = $2 WHERE id = $1");
    touch.bind(&channel.id).bind(now).execute(&mut **tx).await?;
    Ok(Some(channel))
}

/// [`Ledger::take_voucher`], for a channel that was read under its account's lock.
pub(in crate::ledger) async fn take_voucher(
    tx: &mut Tx,
    channel: &Channel,
    voucher: &Voucher,
) -> Result<()> {
    match &voucher.debt {
        Some(debt) => debts::replace_voucher(tx, channel, voucher, debt).await,
        None => raise_voucher(&mut **tx, &channel.id, voucher).await.map(drop),
    }
}

async fn raise_voucher(db: impl AnyExecutor<'_>, channel: &str, voucher: &Voucher) -> Result<bool> {
    let raised = sqlx::query(
        "UPDATE channels SET signed = $2, signature = $3 WHERE id = $1 AND signed < $2",
    )
    .bind(channel)
    .bind(voucher.amount)
    .bind(&voucher.signature)
    .execute(db)
    .await?;
    Ok(raised.rows_affected() > 0)
}

/// Replaces the key of a channel's locked account, unless the operator has shut that.
pub(in crate::ledger) async fn rekey(tx: &mut Tx, channel: &Channel, key: &str) -> Result<()> {
    Account::load(&mut **tx, &channel.account).await?.check_valid(clock::now())?;
    let update = sqlx::query("UPDATE accounts SET key_hash = $2 WHERE id = $1");
    update.bind(&channel.account).bind(key_hash(key)).execute(&mut **tx).await?;
    Ok(())
}
