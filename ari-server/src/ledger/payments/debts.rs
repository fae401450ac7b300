//! Channels of the escrow that checks proofs: vouchers that name each hold, and statements of replies.
//!
//! There a payer can lower any hold to its call's fee. So a hold secures only the call that it names, and a voucher is
//! not simply the highest so far. The ledger keeps one that covers all that the account owes or has in flight, and lets
//! no request leave before that voucher names it.

use ari_circuit::json::parse_token;
use ari_circuit::relation::Instance;
use ari_protocol::billing::Binding;
use ari_statement::{Ciphertext, Circuit, Statement, Word};
use serde::{Deserialize, Serialize};

use crate::ledger::{Call, Channel, Error, Ledger, Nanos, Result, Tx, Units, Voucher, units};

/// What a voucher says that its payer owes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Debt {
    /// The charges that it has checked, which can be claimed at once.
    pub charged: Nanos,
    /// Its calls that are not among those. No call is named twice.
    pub holds: Vec<Hold>,
}

/// The most that one call can cost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    /// The call's identifier.
    pub call: String,
    /// Its hold.
    pub amount: Nanos,
}

impl Debt {
    /// The most that the contract pays for it.
    pub fn ceiling(&self) -> Units {
        units(self.holds.iter().map(|hold| hold.amount).sum::<Nanos>() + self.charged)
    }

    pub(in crate::ledger) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a debt is plain data")
    }
}

/// Keeps a voucher if it covers its channel's locked account.
///
/// Falling short is an error only if it names a call that waits for it. Otherwise the earlier voucher just stays.
pub(in crate::ledger) async fn replace_voucher(
    tx: &mut Tx,
    channel: &Channel,
    voucher: &Voucher,
    debt: &Debt,
) -> Result<()> {
    let in_flight = "SELECT CAST(COALESCE(SUM(hold), 0) AS BIGINT) FROM calls
                     WHERE account = $1 AND deadline IS NOT NULL AND vouched = 1";
    let in_flight: Nanos =
        sqlx::query_scalar(in_flight).bind(&channel.account).fetch_one(&mut **tx).await?;
    let (mut short, mut waiting) = (channel.owed + in_flight - debt.charged, Vec::new());
    for Hold { call: id, amount } in &debt.holds {
        match Call::load(&mut **tx, id).await {
            Ok(call) if call.receipt.account != channel.account => {}
            // A dispute would leave no more of it than this.
            Ok(call) if !call.state.is_open() => short -= call.charge.min(*amount),
            Ok(call) if call.vouched == Some(true) => short -= call.hold.min(*amount),
            Ok(call) => {
                short += (call.hold - amount).max(0);
                waiting.push(id);
            }
            Err(Error::UnknownCall) => {}
            Err(error) => return Err(error),
        }
    }
    if short > 0 {
        return if waiting.is_empty() { Ok(()) } else { Err(Error::Uncovered(short)) };
    }
    // A refund does not wait for a call that no voucher names, so its money may have gone since its admission.
    if !waiting.is_empty()
        && (voucher.amount > channel.capacity() || channel.chain.withdrawal_at != 0)
    {
        return Err(Error::Channel("no longer has the money for this call"));
    }

    sqlx::query("UPDATE channels SET signed = $2, signature = $3, debt = $4 WHERE id = $1")
        .bind(&channel.id)
        .bind(voucher.amount)
        .bind(&voucher.signature)
        .bind(debt.to_json())
        .execute(&mut **tx)
        .await?;
    for id in waiting {
        sqlx::query("UPDATE calls SET vouched = 1 WHERE id = $1")
            .bind(id)
            .execute(&mut **tx)
            .await?;
    }
    let earlier = channel.voucher.debt.iter().flat_map(|earlier| &earlier.holds);
    for paid in earlier.filter(|earlier| debt.holds.iter().all(|hold| hold.call != earlier.call)) {
        let forget = sqlx::query("DELETE FROM statements WHERE call_id = $1 AND account = $2");
        forget.bind(&paid.call).bind(&channel.account).execute(&mut **tx).await?;
    }
    Ok(())
}

/// Stores the statement of a call that is being settled for `charge`, if `circuit` can read its reply.
///
/// `instance` has been proven, so the statement lets the payer show no other usage than that.
pub(in crate::ledger) async fn keep_statement(
    tx: &mut Tx,
    circuit: &Circuit,
    call: &Call,
    (instance, charge): (&Instance, Nanos),
) -> Result<()> {
    let draft = || {
        let ciphertext = Ciphertext::new(&circuit.parameters, instance)?;
        let rule = Binding::from_bytes(&call.terms).and_then(|terms| terms.rule()).ok()?;
        let tariff = rule.tariff(&call.prices).ok()?;
        let counts = instance.window.as_ref()?.tokens.iter().map(|token| parse_token(token).ok());
        // A tariff knows nothing of statuses, some of which are free whatever the body says.
        let is_exact = tariff.fee(&counts.collect::<Option<Vec<_>>>()?) == charge.try_into().ok();
        is_exact.then_some(Statement { ciphertext, tariff })
    };
    let Some(statement) = draft() else { return Ok(()) };
    sqlx::query("INSERT INTO statements (call_id, account, verifying_key, statement) VALUES ($1, $2, $3, $4)")
        .bind(&call.receipt.id)
        .bind(&call.receipt.account)
        .bind(circuit.verifying_key.0.as_slice())
        .bind(serde_json::to_string(&statement).expect("a statement is plain data"))
        .execute(&mut **tx)
        .await?;
    Ok(())
}

/// Drops the statements of a channel that has nothing left to claim.
pub(in crate::ledger) async fn forget_statements(tx: &mut Tx, account: &str) -> Result<()> {
    sqlx::query("DELETE FROM statements WHERE account = $1")
        .bind(account)
        .execute(&mut **tx)
        .await?;
    Ok(())
}

impl Ledger {
    /// What the ARI can sign of a call, for a payer who proves under `verifying_key`. Nothing while the call is open.
    ///
    /// Where that key cannot read the reply, the statement has the charge outright.
    pub async fn statement(&self, call: &Call, verifying_key: Word) -> Result<Option<Statement>> {
        if call.state.is_open() {
            return Ok(None);
        }
        let stored = "SELECT statement FROM statements WHERE call_id = $1 AND verifying_key = $2";
        let stored =
            sqlx::query_scalar(stored).bind(&call.receipt.id).bind(verifying_key.0.as_slice());
        let stored: Option<String> = stored.fetch_optional(&self.pool).await?;
        Ok(Some(match stored {
            Some(json) => serde_json::from_str(&json).map_err(|_| Error::Corrupt("statement"))?,
            None => Statement::fixed(call.charge.unsigned_abs()),
        }))
    }
}
