//! The steps that prove what a call costs, and check what the ARI then charges.

use ari_circuit::relation::Instance;
use ari_mpc::online;

use super::call::Stage;
use super::job::Search;
use super::{Connection, Job, Settlement};
use crate::billing::Outcome;
use crate::reply::Parser;
use crate::wire::{CallNumber, CallState, ToAri};
use crate::{Channel, Code, Error, Result};

/// What the agent has told the ARI of a reply.
pub(super) enum Declared {
    /// What the call costs.
    Proven(Outcome),
    /// Its framing at most. The rest is left to a plonky2 proof, or has none.
    Framing(Search),
}

impl<C: Channel> Connection<C> {
    /// Drops what has come of a reply's body. Gives `Some` once the reply can be declared.
    pub(super) fn try_drain(&mut self, number: CallNumber) -> Result<Option<()>> {
        self.absorb();
        let (failure, at_boundary) = (self.failure().cloned(), self.reader.at_boundary());
        let call = self.call(number)?;
        let (sent, stream) = (call.sent, call.stream());
        let is_cut_short = match (&call.stage, failure) {
            (_, Some(error @ Error { code: Code::Tampered, .. })) => {
                return Err(Error { sent, ..error });
            }
            (Stage::Reading, failure) => failure.is_some(),
            (Stage::Uploading(_), _) if sent => true,
            _ => return Err(Error { sent, ..Error::out_of_turn() }),
        };
        let reply = self.reader.reply_mut(stream).ok_or_else(Error::out_of_turn)?;
        reply.body.clear();
        // Where calls take turns, the next reply must start with a record.
        let is_clean = reply.is_whole() && (self.is_multiplexed || at_boundary);
        let is_over = is_clean || is_cut_short || reply.abort.is_some();
        self.reader.closing |= is_over && !is_clean;
        Ok(is_over.then_some(()))
    }

    /// Sends the proof of what a call costs, once it has been [drained](Self::try_drain).
    pub(super) async fn declare_drained(
        &mut self,
        number: CallNumber,
        defer: impl FnOnce(&Instance) -> bool,
    ) -> Result<()> {
        let declared = self.prove_best(number, defer).await.map_err(after_sending)?;
        self.call(number).map(|call| call.stage = Stage::Declared(Some(declared)))
    }

    async fn prove_best(
        &mut self,
        number: CallNumber,
        defer: impl FnOnce(&Instance) -> bool,
    ) -> Result<Declared> {
        let ticket = self.calls.get_mut(&number).and_then(|call| call.ticket.as_mut());
        let (ticket, now) = (ticket.ok_or_else(Error::out_of_turn)?, self.end.transport.now());
        if matches!(self.reader.parser, Parser::Line(..)) {
            let outcome = Outcome::of(&ticket.binding.rule()?, None, None);
            ticket.note(&outcome, now);
            self.step(async |this| this.end_call(number, None, false).await).await?;
            return Ok(Declared::Proven(outcome));
        }
        let search = Search::run(ticket, &self.reader, now)?;
        if let Search::Provable(job) = &search {
            *ticket = job.ticket.clone();
        }
        // Framing that shows a failure would settle the call as a forfeit, so usage cannot wait then.
        let framing = || Job::framing(ticket, &self.reader);
        let settles = |job: Box<Job>| matches!(job.statement.outcome, Outcome::BrokenOff { .. });
        let waits = |job: &Job| {
            job.instance_of_usage().is_some_and(defer) && !framing().is_some_and(settles)
        };
        let deferred = if let Search::Provable(job) = &search { waits(job) } else { false };
        match search {
            Search::Provable(job) if !deferred => {
                // A proof that the ARI keeps from leaving can still be made late.
                self.step(async |this| this.end_call(number, Some(&job), false).await).await?;
                self.call(number)?.ticket = Some(job.ticket.with_proof_sent());
                Ok(Declared::Proven(job.statement.outcome))
            }
            search => {
                let framing = framing();
                self.step(async |this| this.end_call(number, framing.as_deref(), deferred).await)
                    .await?;
                Ok(Declared::Framing(search))
            }
        }
    }

    /// Declares a call's end, with the online proof of `job`.
    pub(crate) async fn end_call(
        &mut self,
        call: CallNumber,
        job: Option<&Job>,
        deferred: bool,
    ) -> Result<()> {
        let needs_end = self.call(call)?.sent && !matches!(self.reader.parser, Parser::Line(..));
        // The next reply on HTTP/1.1 starts at this one's end, so that must be shown.
        self.reader.closing |= job.map_or(needs_end, |job| !job.claim.delimits_reply());
        if let Some(job) = job {
            self.end.extend_ots(online::demand(&job.statement.instance)).await?;
        }
        let (records, claim) = (self.reader.record_log.next(), job.map(|job| job.claim.clone()));
        self.end.transport.send(ToAri::End { call, records, claim, deferred }).await?;
        self.call(call)?.stage = Stage::Declared(None);
        self.unbilled.push_back(call);
        match job {
            Some(job) => job.prove(&mut self.end, &self.keys.server.traffic.key).await,
            None => Ok(()),
        }
    }

    /// Checks what the ARI charges for a call that was declared.
    pub(super) fn try_bill(&mut self, number: CallNumber) -> Result<Option<Settlement>> {
        self.absorb();
        let broken = self.broken.clone();
        let call = self.call(number)?;
        if let Stage::Declared(_) = call.stage {
            return broken.map_or(Ok(None), |error| Err(after_sending(error)));
        }
        let (Stage::Billed(declared, call_state), Some(ticket)) = (&mut call.stage, &call.ticket)
        else {
            return Err(Error { sent: call.sent, ..Error::out_of_turn() });
        };
        let settlement = match (declared.take(), call_state.clone()) {
            (Some(Declared::Proven(outcome)), call_state) => {
                ticket.judge(call_state, Some(&outcome))
            }
            (Some(Declared::Framing(Search::Provable(job))), CallState::Unproven) => {
                Ok(Settlement::Deferred(job))
            }
            (Some(Declared::Framing(Search::Provable(job))), call_state) => {
                ticket.judge(call_state, Some(&job.statement.outcome))
            }
            (Some(Declared::Framing(Search::Unprovable { reason })), CallState::Unproven) => {
                Ok(Settlement::Unproven(reason))
            }
            (_, call_state) => ticket.judge(call_state, None),
        };
        call.stage = Stage::Ended;
        // An ARI that fails this check gets no further call here.
        self.reader.closing |= settlement.is_err();
        settlement.map(Some).map_err(after_sending)
    }
}

fn after_sending(error: Error) -> Error {
    Error { sent: true, ..error }
}
