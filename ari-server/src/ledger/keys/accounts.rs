//! Accounts, their keys and their credit.

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, Row};

use crate::clock::{self, Millis};
use crate::ledger::{Error, Ledger, MAX_AMOUNT, Nanos, Policy, Result, Tx, dollars};
use crate::random;
use crate::secret::Secret;

/// Reads accounts. Naming the columns keeps a prepared statement valid when a later release adds one.
macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, name, parent, balance, held, policy, created_at, revoked_at, suspended_at FROM accounts ",
            $rest
        )
    };
}
pub(in crate::ledger) use select;

/// Whoever pays for calls. An account has one key, of which the ledger keeps only a hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    /// The public identifier, as receipts and logs show it.
    pub id: String,
    /// The operator's label.
    pub name: String,
    /// The account whose exposure limit it shares, and with which it stops.
    pub parent: Option<String>,
    /// Credits less charges.
    pub balance: Nanos,
    /// The holds of its open calls.
    pub held: Nanos,
    /// Its restrictions.
    pub policy: Policy,
    /// When it was made.
    pub created_at: Millis,
    /// When the operator revoked it.
    pub revoked_at: Option<Millis>,
    /// When it was suspended for unproven calls.
    pub suspended_at: Option<Millis>,
}

/// One change to an account's credit. Entering the same `source` and `reference` again changes nothing.
#[derive(Clone, Copy, Debug)]
pub struct Credit<'a> {
    /// Where the money comes from, such as `operator`.
    pub source: &'a str,
    /// What identifies this entry within its source.
    pub reference: &'a str,
    /// Below zero, it takes credit back.
    pub amount: Nanos,
}

impl Account {
    /// What new holds can draw on.
    pub fn available(&self) -> Nanos {
        self.balance.saturating_sub(self.held)
    }

    /// Fails if the key is revoked or expired.
    pub fn check_valid(&self, now: Millis) -> Result<()> {
        if self.revoked_at.is_some() {
            return Err(Error::Revoked);
        }
        if self.policy.expires_at.is_some_and(|expiry| expiry <= now) {
            return Err(Error::Expired);
        }
        Ok(())
    }

    /// Fails if the key is revoked or expired, and has no call left to prove.
    pub fn check_session(&self, now: Millis) -> Result<()> {
        if self.held > 0 { Ok(()) } else { self.check_valid(now) }
    }

    /// Fails unless the account may start new work. One that may not can still prove the calls that it has made.
    pub fn check_standing(&self, now: Millis) -> Result<()> {
        self.check_active(now)?;
        if self.balance < 0 {
            return Err(Error::Debt(self.balance.saturating_neg()));
        }
        Ok(())
    }

    /// Fails if the key is revoked, expired or suspended.
    pub(in crate::ledger) fn check_active(&self, now: Millis) -> Result<()> {
        self.check_valid(now)?;
        if self.suspended_at.is_some() { Err(Error::Suspended) } else { Ok(()) }
    }

    pub(in crate::ledger) async fn load(db: impl AnyExecutor<'_>, id: &str) -> Result<Self> {
        let row = sqlx::query(select!("WHERE id = $1")).bind(id).fetch_optional(db).await?;
        Self::from_row(&row.ok_or(Error::UnknownKey)?)
    }

    pub(in crate::ledger) fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            parent: row.try_get("parent")?,
            balance: row.try_get("balance")?,
            held: row.try_get("held")?,
            policy: serde_json::from_str(&row.try_get::<String, _>("policy")?)
                .map_err(|_| Error::Corrupt("policy"))?,
            created_at: row.try_get("created_at")?,
            revoked_at: row.try_get("revoked_at")?,
            suspended_at: row.try_get("suspended_at")?,
        })
    }
}

impl Ledger {
    /// Makes an account with its opening credit, and returns the only copy of its key. A policy without an exposure
    /// limit gets the usual one.
    pub async fn create_key(
        &self,
        name: &str,
        credit: Nanos,
        policy: &Policy,
    ) -> Result<(Account, Secret)> {
        let policy =
            Policy { exposure: policy.exposure.or(Some(self.rules.exposure)), ..policy.clone() };
        self.create_key_under(None, name, credit, &policy).await
    }

    /// The same with the policy as it is given, and with a `parent` that has none itself.
    pub async fn create_key_under(
        &self,
        parent: Option<&str>,
        name: &str,
        credit: Nanos,
        policy: &Policy,
    ) -> Result<(Account, Secret)> {
        let (id, key) = (random::id::<8>("key"), Secret::from(random::id::<32>("ari")));
        let mut tx = self.pool.begin().await?;
        let insert = "INSERT INTO accounts (id, name, key_hash, policy, created_at, parent)
                      VALUES ($1, $2, $3, $4, $5, $6)";
        sqlx::query(insert)
            .bind(&id)
            .bind(name)
            .bind(key_hash(key.expose()))
            .bind(policy.to_json())
            .bind(clock::now())
            .bind(parent.map(String::from))
            .execute(&mut *tx)
            .await?;
        enter(&mut tx, &id, Credit { source: "opening", reference: &id, amount: credit }).await?;
        let mut details = differences(&Policy::default(), policy);
        details.extend([("name".into(), name.into()), ("credit".into(), dollars(credit).into())]);
        details.extend(parent.map(|parent| ("parent".into(), parent.into())));
        self.record_in(&mut *tx, "keys.create", Some(&id), details.into()).await?;
        let account = Account::load(&mut *tx, &id).await?;
        tx.commit().await?;
        Ok((account, key))
    }

    /// What a new key may do unless it is told otherwise.
    pub fn usual_policy(&self) -> Policy {
        Policy { exposure: Some(self.rules.exposure), ..Policy::default() }
    }

    /// The account that `key` belongs to, whatever its standing.
    pub async fn account_of(&self, key: &str) -> Result<Account> {
        let query = sqlx::query(select!("WHERE key_hash = $1")).bind(key_hash(key.trim()));
        Account::from_row(&query.fetch_optional(&self.pool).await?.ok_or(Error::UnknownKey)?)
    }

    /// The account with this identifier.
    pub async fn account(&self, id: &str) -> Result<Account> {
        Account::load(&self.pool, id).await
    }

    /// All accounts, oldest first.
    pub async fn accounts(&self) -> Result<Vec<Account>> {
        let rows = sqlx::query(select!("ORDER BY created_at, id")).fetch_all(&self.pool).await?;
        rows.iter().map(Account::from_row).collect()
    }

    /// Enters a credit, and returns whether it was new. A revoked key could not spend a new one, so that is refused.
    pub async fn credit(&self, account: &str, credit: Credit<'_>) -> Result<bool> {
        let mut tx = self.lock(account).await?;
        if !enter(&mut tx, account, credit).await? {
            return Ok(false);
        }
        if credit.amount > 0 && Account::load(&mut *tx, account).await?.revoked_at.is_some() {
            return Err(Error::Revoked);
        }
        let details = json!({ "amount": dollars(credit.amount), "reference": credit.reference });
        self.record_in(&mut *tx, "keys.credit", Some(account), details).await?;
        tx.commit().await?;
        Ok(true)
    }

    /// Changes an account's restrictions.
    pub async fn update_policy(
        &self,
        account: &str,
        change: impl FnOnce(&mut Policy),
    ) -> Result<()> {
        let mut tx = self.lock(account).await?;
        let before = Account::load(&mut *tx, account).await?.policy;
        let mut policy = before.clone();
        change(&mut policy);
        if policy == before {
            return Ok(());
        }
        let update = sqlx::query("UPDATE accounts SET policy = $2 WHERE id = $1");
        update.bind(account).bind(policy.to_json()).execute(&mut *tx).await?;
        let details = differences(&before, &policy).into();
        self.record_in(&mut *tx, "keys.update", Some(account), details).await?;
        Ok(tx.commit().await?)
    }

    /// Ends a key and its children for good. Calls that are running still settle.
    pub async fn revoke(&self, account: &str) -> Result<()> {
        let update = "UPDATE accounts SET revoked_at = $2 WHERE id = $1 AND revoked_at IS NULL";
        self.stamp("keys.revoke", update, account).await?;
        // Admission locks a child before its parent, so each is revoked in a transaction of its own.
        let children = "SELECT id FROM accounts WHERE parent = $1 AND revoked_at IS NULL";
        let children = sqlx::query_scalar::<_, String>(children).bind(account);
        for child in children.fetch_all(&self.pool).await? {
            self.stamp("keys.revoke", update, &child).await?;
        }
        Ok(())
    }

    /// Lifts a suspension, and starts the count of unproven calls afresh.
    pub async fn resume(&self, account: &str) -> Result<()> {
        let update = "UPDATE accounts SET suspended_at = NULL, resumed_at = $2 WHERE id = $1";
        self.stamp("keys.resume", update, account).await
    }

    async fn stamp(&self, action: &str, update: &'static str, account: &str) -> Result<()> {
        let mut tx = self.lock(account).await?;
        let done = sqlx::query(update).bind(account).bind(clock::now()).execute(&mut *tx).await?;
        if done.rows_affected() > 0 {
            self.record_in(&mut *tx, action, Some(account), json!({})).await?;
        }
        Ok(tx.commit().await?)
    }
}

/// The restrictions that differ, as they are `after`.
fn differences(before: &Policy, after: &Policy) -> Map<String, Value> {
    let pairs = before.describe().into_iter().zip(after.describe());
    pairs.filter(|(old, new)| old != new).map(|(_, (name, value))| (name.into(), value)).collect()
}

/// Enters a credit inside a transaction that has locked the account, and returns whether it was new.
pub(in crate::ledger) async fn enter(
    tx: &mut Tx,
    account: &str,
    credit: Credit<'_>,
) -> Result<bool> {
    if !(-MAX_AMOUNT..=MAX_AMOUNT).contains(&credit.amount) {
        return Err(Error::Amount);
    }
    let entered = sqlx::query(
        "INSERT INTO credits (source, reference, account, amount, created_at)
                     VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
    )
    .bind(credit.source)
    .bind(credit.reference)
    .bind(account)
    .bind(credit.amount)
    .bind(clock::now())
    .execute(&mut **tx)
    .await?;
    if entered.rows_affected() == 0 {
        let earlier: (String, Nanos) = sqlx::query_as(
            "SELECT account, amount FROM credits WHERE source = $1 AND reference = $2",
        )
        .bind(credit.source)
        .bind(credit.reference)
        .fetch_one(&mut **tx)
        .await?;
        let same = earlier.0 == account && earlier.1 == credit.amount;
        return if same { Ok(false) } else { Err(Error::ReferenceReused(credit.reference.into())) };
    }
    let add = sqlx::query_scalar(
        "UPDATE accounts SET balance = balance + $2 WHERE id = $1 RETURNING balance",
    );
    let balance: Nanos = add.bind(account).bind(credit.amount).fetch_one(&mut **tx).await?;
    if balance.abs() > MAX_AMOUNT { Err(Error::Amount) } else { Ok(true) }
}

/// Keys are 256 random bits, so a fast hash resists guessing as well as a slow one.
pub(in crate::ledger) fn key_hash(key: &str) -> String {
    hex::encode(Sha256::digest(key))
}
