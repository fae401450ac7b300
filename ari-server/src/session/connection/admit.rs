//! One call, from its hold to its receipt.
//!
//! However it goes, a call leaves its connection in one of three ways. It is settled, if its usage or its failure was
//! proven. It is released, if it was never sent, the provider did nothing with it, or this node cut its reply short.
//! Otherwise its ciphertext is stored, and it awaits a late proof. If the ledger cannot be told which, the lease lapses
//! and it costs nothing.

use ari_protocol::ari::{Answer, Bill, CheckedCall, Verdict};
use ari_protocol::receipt::Receipt;
use ari_protocol::wire::{self, CallNumber, CallState};
use ari_protocol::{Code, Error, Result};
use ari_template::{Lane, Prices, Quote};
use tokio::time::Instant;

use super::connection::Line;
use super::settlement::Entered;
use super::spool::Spool;
use crate::clock;
use crate::ledger::{self, Ledger, Nanos, NewCall, Proven};
use crate::node::Lease;

/// A call whose hold is placed.
pub(super) struct Call {
    pub id: String,
    pub stage: Stage,
    /// When it reached that stage, and when its reply must have ended.
    pub since: Instant,
    pub deadline: Instant,
    prices: Prices,
    /// Where its ciphertext starts in the spool.
    start: u64,
    /// The most calls that have been under way at once while it was open.
    pub company: u64,
    _lease: Lease,
}

pub(super) enum Stage {
    Held,
    Sent,
    /// The agent will prove it late, if at all, for this reason.
    Abandoned(String),
}

impl Call {
    pub fn is_sent(&self) -> bool {
        !matches!(self.stage, Stage::Held)
    }
}

impl Line<'_> {
    /// Places a call's hold and lets it go ahead, or declines it.
    pub async fn admit(&mut self, number: CallNumber, request: &wire::Call) -> Result<()> {
        // Others' replies count towards a call's size, and hide its silence, so they must not come for ever.
        let timeouts = &self.node.config.timeouts;
        let is_long = |call: &Call| {
            self.spool.len() - call.start > self.reply_limit()
                || call.since.elapsed() > timeouts.silence.min(timeouts.reply / 2)
        };
        if self.calls.values().any(is_long) {
            self.connection.retire();
        }
        match self.hold(number, request).await {
            Ok((id, checked, available)) => {
                let fields = self.offer.fields(&checked.quote().template);
                let field = |name: &str| fields.get(name).map(|value| value.as_slice());
                let admitting = self.connection.admit((&id, available), (request, checked), field);
                self.agent.limited("request", admitting).await
            }
            Err(error) => {
                self.agent.record(&error);
                if error.code == Code::Unauthorized {
                    self.connection.retire();
                }
                self.agent.within("refusal", self.connection.decline(&error)).await
            }
        }
    }

    /// Prices a call and places its hold. Also gives what was available for that.
    async fn hold(
        &mut self,
        number: CallNumber,
        request: &wire::Call,
    ) -> Result<(String, CheckedCall, u64)> {
        let checked = self.connection.quote(&self.offer.provider, request)?;
        let quote = checked.quote();
        let oldest = self.calls.values().map(|call| call.start).min();
        if oldest.is_some() {
            self.collect();
        }
        let binding = self.connection.binding(request, quote);
        let worst_case = quote.template.worst_case(&request.shape, &quote.prices)?;
        let call = NewCall {
            draft: self.draft(request, quote),
            hold: quote.hold.try_into().unwrap_or(Nanos::MAX),
            worst_case: worst_case.try_into().unwrap_or(Nanos::MAX),
            prices: quote.prices.clone(),
            handshake: self.handshake.clone(),
            terms: binding.to_bytes(),
            spool: oldest.map(|_| (self.spool.name.clone(), self.spool.len())),
        };
        let held = self.node.with_ledger(async |ledger| {
            let available = ledger.available(&call.draft.account, clock::now()).await?;
            Ok((ledger.hold(call, clock::now()).await?, available))
        });
        let (id, available) = held.await?;

        if oldest.is_none() {
            self.spool = Spool::new(id.clone());
        }
        self.spool.mark(binding.first, oldest.unwrap_or(0));
        let call = Call {
            id: id.clone(),
            stage: Stage::Held,
            since: Instant::now(),
            deadline: Instant::now() + self.node.config.timeouts.reply,
            prices: quote.prices.clone(),
            start: self.spool.len(),
            company: 1,
            _lease: self.node.lease(&id),
        };
        self.calls.insert(number, call);
        Ok((id, checked, available))
    }

    fn draft(&self, request: &wire::Call, quote: &Quote) -> Receipt {
        Receipt {
            account: self.agent.account.clone(),
            provider: self.offer.provider.name.clone(),
            host: self.offer.provider.host.clone(),
            template: quote.template.name().into(),
            template_digest: hex::encode(request.digest),
            model: quote.model.clone(),
            lane: match self.connection.mode().lane_of(&request.shape) {
                Lane::Joint => "joint".into(),
                Lane::Handover => "handover".into(),
            },
            ..Receipt::default().quoting(&quote.prices)
        }
    }

    /// Records that a request is about to leave.
    pub async fn clear(&mut self, number: CallNumber) -> Result<()> {
        let call = self.calls.get_mut(&number).ok_or(ledger::Error::UnknownCall)?;
        self.node.metrics.step("request", call.since.elapsed());
        let id = call.id.clone();
        self.node.with_ledger(async move |ledger| ledger.mark_sent(&id).await).await?;
        (call.stage, call.since) = (Stage::Sent, Instant::now());
        let sent = self.calls.values().filter(|call| call.is_sent()).count();
        self.calls.values_mut().for_each(|call| call.company = call.company.max(sent as u64));
        Ok(())
    }

    /// Stores what has come of the replies, and fails if that is too much.
    pub async fn spool(&mut self) -> Result<()> {
        self.flush().await?;
        if self.is_full() {
            let limit = self.node.config.limits.reply_mib;
            let message = format!("the reply is longer than this ARI's limit of {limit} MiB");
            return Err(Error::new(Code::TooLarge, message));
        }
        Ok(())
    }

    /// When the oldest call's reply must have ended.
    pub fn first_deadline(&self) -> Option<Instant> {
        self.calls.values().map(|call| call.deadline).min()
    }

    fn reply_limit(&self) -> u64 {
        u64::from(self.node.config.limits.reply_mib) << 20
    }

    /// Whether the replies have passed their limit. Nobody can tell them apart here, so they share it.
    pub fn is_full(&self) -> bool {
        self.calls
            .values()
            .any(|call| self.spool.len() - call.start > call.company * self.reply_limit())
    }

    pub fn collect(&mut self) {
        self.spool.push(self.connection.take_ciphertext());
    }

    /// Writes the spool. A call that the ledger has closed meanwhile leaves, and must not be relayed for free.
    pub async fn flush(&mut self) -> Result<()> {
        self.collect();
        for (&number, call) in &self.calls {
            if let Stage::Abandoned(reason) = &call.stage {
                self.note(number, &call.id, reason, None).await?;
            }
        }
        let ids = self.calls.values().map(|call| call.id.clone()).collect();
        let closed = self.spool.flush(self.node, ids).await?;
        let gone = self.calls.extract_if(.., |_, call| closed.contains(&call.id));
        match gone.filter(|(_, call)| !matches!(call.stage, Stage::Abandoned(_))).count() {
            0 => Ok(()),
            _ => Err(Error::new(
                Code::ConnectionLost,
                "a call was closed while its reply was relayed",
            )),
        }
    }

    /// Writes down why a call has no proven usage yet, and its tally, which must count all that is pending.
    async fn note(
        &self,
        number: CallNumber,
        id: &str,
        reason: &str,
        status: Option<u16>,
    ) -> Result<()> {
        let tally = self.connection.tally(number);
        let note = |ledger: Ledger| {
            let (id, reason, tally) = (id.to_owned(), reason.to_owned(), tally.clone());
            async move { ledger.note_unproven(&id, &reason, status, &tally).await }
        };
        Ok(self.node.insist(note).await?)
    }

    /// Checks what the agent proves of a call that it has ended, and tells it what that costs.
    pub async fn conclude(&mut self, number: CallNumber) -> Result<()> {
        if let Some(Call { stage: Stage::Sent, since, .. }) = self.calls.get(&number) {
            self.node.metrics.step("reply", since.elapsed());
        }
        self.restore(number).await?;
        let verdict = self.agent.within("proof", self.connection.verify()).await?;
        let call_state = match verdict {
            // The agent has given up before any answer. Only the provider's close shows that none will come.
            Verdict { bill: Bill::Open { reason, .. }, evidence_digest: None, .. }
                if self.connection.answer(number) == Answer::Awaited =>
            {
                let call = self.calls.get_mut(&number).ok_or(ledger::Error::UnknownCall)?;
                call.stage = Stage::Abandoned(reason);
                CallState::Reading
            }
            verdict => self.enter(number, verdict).await?,
        };
        self.agent.within("receipt", self.connection.report(call_state)).await
    }

    /// Reads back the records that a claim names, and that are no longer in memory.
    async fn restore(&mut self, number: CallNumber) -> Result<()> {
        if self.connection.lacks().is_some() {
            self.flush().await?;
        }
        while let Some(record) = self.connection.lacks() {
            let found = self.calls.get(&number).zip(self.spool.find(record));
            let (call, (first, at)) = found.ok_or(ledger::Error::UnknownCall)?;
            let (id, at) = (call.id.clone(), at.saturating_sub(call.start));
            let part =
                self.node.with_ledger(async move |ledger| ledger.chunk(&id, at).await).await?;
            self.connection.restore(first, &part.unwrap_or_default())?;
        }
        Ok(())
    }

    /// Enters what the agent has proven online. A reply that is settled here is never written in full.
    async fn enter(&mut self, number: CallNumber, verdict: Verdict) -> Result<CallState> {
        let call = self.calls.remove(&number).ok_or(ledger::Error::UnknownCall)?;
        let proof = Proven {
            evidence_digest: verdict.evidence_digest,
            instance: verdict.instance.map(Into::into),
            reply_ms: self.connection.tally(number).replied_at().try_into().ok(),
            ..Proven::default()
        };
        match self.node.enter(&call.id, verdict.bill, &call.prices, proof).await? {
            Entered::Closed(call_state) => Ok(call_state),
            Entered::Open { status, reason } => {
                self.store(number, &call, &reason, status).await.map(|()| CallState::Unproven)
            }
        }
    }

    /// Leaves a call that is no longer among [`calls`](Self::calls) to a late proof.
    pub async fn store(
        &mut self,
        number: CallNumber,
        call: &Call,
        reason: &str,
        status: Option<u16>,
    ) -> Result<()> {
        self.collect();
        tracing::info!(
            call = call.id,
            account = self.agent.account,
            reason,
            "call awaits its proof"
        );
        self.note(number, &call.id, reason, status).await?;
        match self.spool.finish(self.node, &call.id).await {
            // A late proof has closed it meanwhile.
            Err(ledger::Error::WrongState(_)) => Ok(()),
            stored => Ok(stored?),
        }
    }
}
