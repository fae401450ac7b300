//! Closing a call, exactly once: by a proof, a release, the end of its grace period or a refund.

use std::sync::Arc;

use ari_circuit::relation::Instance;
use ari_protocol::billing::{Binding, Cause};
use ari_protocol::receipt::{Attachment, Receipt};
use ari_template::{Forfeit, Prices, Usage};
use serde_json::json;

use crate::clock::{DAY, Millis};
use crate::ledger::calls::ciphertext;
use crate::ledger::calls::columns;
use crate::ledger::payments::debts;
use crate::ledger::reports::totals;
use crate::ledger::{Call, Error, Ledger, MAX_AMOUNT, Nanos, Result, State, Tx, column, dollars};

/// The reason of a call whose proof showed that the provider ended it early.
pub const BROKEN_OFF: &str = "the provider broke it off";

/// What a verified proof showed, and its price.
#[derive(Clone, Debug, Default)]
pub struct Proven {
    /// The HTTP status, unless the protocol has none.
    pub status: Option<u16>,
    /// Disjoint counts, under the names of the prices.
    pub usage: Usage,
    /// Their price.
    pub charge: Nanos,
    /// In place of both: how the provider broke the call off, and how many milliseconds after its request.
    pub broken_off: Option<(Cause, Option<u64>)>,
    /// See [`Call::reply_ms`].
    pub reply_ms: Option<Millis>,
    /// See [`Receipt::evidence_digest`].
    pub evidence_digest: Option<String>,
    /// What was proven of the reply.
    pub instance: Option<Arc<Instance>>,
    /// The proof, if it was not made online.
    pub plonky2: Option<Attachment>,
}

/// What `usage` costs.
pub fn price(prices: &Prices, usage: &Usage) -> Result<Nanos> {
    let charge = prices.charge(usage).ok().and_then(|charge| charge.try_into().ok());
    charge.filter(|charge| *charge <= MAX_AMOUNT).ok_or(Error::Amount)
}

impl Call {
    /// Enters a forfeit and its basis on the receipt, and gives its amount.
    pub(in crate::ledger) fn forfeit(&mut self, cause: Cause, elapsed_ms: Option<u64>) -> Nanos {
        let is_bounded = elapsed_ms.is_some() && self.prices.tokens_per_second.is_some();
        let worked_out = Binding::from_bytes(&self.terms)
            .and_then(|terms| terms.forfeit(&self.prices, elapsed_ms));
        // With neither a proof nor a time, there is nothing to state but the hold.
        let forfeit = worked_out.ok().filter(|_| is_bounded || cause != Cause::Unproven);
        self.forfeited = true;
        self.receipt.enter_forfeit(cause, forfeit.as_ref().and(elapsed_ms), &self.prices);
        let Some(Forfeit { amount, counts }) = forfeit else { return self.hold };
        self.receipt.enter_usage(counts);
        column(amount).min(self.hold)
    }
}

impl Ledger {
    /// Charges a call its proven usage, even above its hold, or its forfeit. Returns the receipt, and whether this was the
    /// settlement that counted: a call that is already settled keeps its first receipt.
    pub async fn settle(&self, id: &str, proven: Proven, now: Millis) -> Result<(Receipt, bool)> {
        let (mut tx, mut call) = self.lock_call(id).await?;
        match call.state {
            State::Sent | State::Stored => {}
            State::Settled => return Ok((call.receipt, false)),
            other => return Err(Error::WrongState(other)),
        }
        if !(0..=MAX_AMOUNT).contains(&proven.charge) {
            return Err(Error::Amount);
        }
        if let Some(attachment) = &proven.plonky2 {
            let json = serde_json::to_string(attachment).expect("an attachment is two strings");
            sqlx::query("INSERT INTO proofs (call_id, attachment) VALUES ($1, $2)")
                .bind(id)
                .bind(json)
                .execute(&mut *tx)
                .await?;
        }
        (call.status, call.reason) = (proven.status, None);
        call.receipt.proof = if proven.plonky2.is_some() { "plonky2" } else { "online" }.into();
        call.receipt.evidence_digest = proven.evidence_digest;
        call.reply_ms = proven.reply_ms.or(call.reply_ms);
        let charge = match proven.broken_off {
            Some((cause, elapsed_ms)) => {
                call.reason = Some(BROKEN_OFF.into());
                call.forfeit(cause, elapsed_ms)
            }
            None => {
                call.receipt.enter_usage(proven.usage);
                proven.charge
            }
        };
        if let (Some(_), Some(circuit), Some(instance)) =
            (call.vouched, &self.rules.circuit, &proven.instance)
        {
            debts::keep_statement(&mut tx, circuit, &call, (instance, charge)).await?;
        }
        self.close_call(&mut tx, &mut call, State::Settled, charge, now).await?;
        tx.commit().await?;
        Ok((Receipt { plonky2: proven.plonky2, ..call.receipt }, true))
    }

    /// Lifts the hold of a call that has no reply to prove. Returns the call, unless it was closed already.
    pub async fn release(&self, id: &str, reason: &str, now: Millis) -> Result<Option<Call>> {
        let (mut tx, mut call) = self.lock_call(id).await?;
        if !call.state.is_open() {
            return Ok(None);
        }
        call.reason = Some(reason.into());
        self.close_call(&mut tx, &mut call, State::Released, 0, now).await?;
        tx.commit().await?;
        Ok(Some(call))
    }

    /// Waives the charge of a call that was forfeited or still awaits its proof, and signs a receipt that says so.
    pub async fn refund(&self, id: &str, now: Millis) -> Result<Call> {
        let (mut tx, mut call) = self.lock_call(id).await?;
        let waived = match call.state {
            State::Stored => {
                call.receipt.proof = "none".into();
                call.hold
            }
            state if call.forfeited || state == State::Unproven => call.charge,
            state => return Err(Error::WrongState(state)),
        };
        if !call.state.is_open() {
            totals::count(&mut tx, &call, -1, now).await?;
        }
        (call.receipt.refunded, call.forfeited) = (Some(dollars(waived)), false);
        self.close_call(&mut tx, &mut call, State::Refunded, 0, now).await?;
        let details = json!({ "call": id, "amount": dollars(waived) });
        self.record_in(&mut *tx, "calls.refund", Some(&call.receipt.account), details).await?;
        tx.commit().await?;
        Ok(call)
    }

    /// Locks a call's account and then the call, whose node changes it without the account's lock.
    pub(in crate::ledger) async fn lock_call(&self, id: &str) -> Result<(Tx, Call)> {
        let mut tx = self.pool.begin().await?;
        let account =
            "UPDATE accounts SET held = held WHERE id = (SELECT account FROM calls WHERE id = $1)";
        sqlx::query(account).bind(id).execute(&mut *tx).await?;
        let call = sqlx::query(concat!(
            "UPDATE calls SET hold = hold WHERE id = $1 RETURNING ",
            columns!()
        ))
        .bind(id);
        let call =
            Call::from_row(&call.fetch_optional(&mut *tx).await?.ok_or(Error::UnknownCall)?)?;
        Ok((tx, call))
    }

    /// The one place where calls move money: lifts the hold, sets the charge, signs, and drops the ciphertext.
    pub(in crate::ledger) async fn close_call(
        &self,
        tx: &mut Tx,
        call: &mut Call,
        state: State,
        charge: Nanos,
        now: Millis,
    ) -> Result<()> {
        let lifted = if call.state.is_open() { call.hold } else { 0 };
        let debit = charge - call.charge;
        // A refund goes back to the budget of the day that was charged.
        let closed_at = *call.closed_at.get_or_insert(now);
        (call.state, call.charge, call.deadline, call.stored_bytes) = (state, charge, None, 0);
        call.terms.clear();
        if state.has_receipt() {
            call.receipt = self.signer.sign(Receipt {
                status: call.status,
                charge: dollars(charge),
                ..call.receipt.clone()
            });
        }
        let Receipt { id, account, usage, model, .. } = &call.receipt;
        let tokens = usage
            .values()
            .filter(|_| model.is_some() && !call.receipt.is_forfeit())
            .fold(0u64, |sum, count| sum.saturating_add(*count));

        let update = "UPDATE calls SET state = $2, charge = $3, tokens = $4, status = $5, reason = $6, closed_at = $7,
                      receipt = $8, forfeited = $9, reply_ms = $10, deadline = NULL, terms = NULL, prices = NULL,
                      tally = NULL, stored_bytes = 0 WHERE id = $1";
        sqlx::query(update)
            .bind(id)
            .bind(state.name())
            .bind(charge)
            .bind(column(tokens.min(u32::MAX.into())))
            .bind(call.status.map(i64::from))
            .bind(call.reason.clone())
            .bind(closed_at)
            .bind(call.receipt.to_json())
            .bind(i64::from(call.forfeited))
            .bind(call.reply_ms)
            .execute(&mut **tx)
            .await?;
        ciphertext::prune(tx, id, account).await?;
        let pay = sqlx::query(
            "UPDATE accounts SET held = held - $2, balance = balance - $3 WHERE id = $1",
        );
        pay.bind(account).bind(lifted).bind(debit).execute(&mut **tx).await?;
        if debit != 0 {
            let spend = "INSERT INTO spending (account, day, amount) VALUES ($1, $2, $3)
                         ON CONFLICT (account, day) DO UPDATE SET amount = spending.amount + excluded.amount";
            sqlx::query(spend)
                .bind(account)
                .bind(closed_at / DAY)
                .bind(debit)
                .execute(&mut **tx)
                .await?;
        }
        totals::count(tx, call, 1, now).await
    }
}
