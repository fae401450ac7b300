//! The end of a call: what the agent proves of it, and what it is told.

use ari_circuit::aes;
use ari_circuit::relation::Instance;
use ari_mpc::{Delta, Key, online};

use super::Connection;
use super::call::Stage;
use super::connection::Phase;
use super::tally::Bill;
use crate::billing::{Claim, Outcome, Recording, Statement};
use crate::party::AriEnd;
use crate::receipt::evidence_digest;
use crate::wire::{CallNumber, CallState, MAX_CALLS, ToAgent};
use crate::{Channel, Error, Result, Upstream};

/// What the agent has proven online.
#[derive(Debug)]
pub struct Verdict {
    /// What the call costs. Where the agent has left that to a plonky2 proof, it is open.
    pub bill: Bill,
    /// The digest of what the proof was checked against, if there was one.
    pub evidence_digest: Option<String>,
    /// What that proof showed.
    pub instance: Option<Instance>,
}

/// What the agent has declared.
pub(super) struct Ending {
    number: CallNumber,
    /// How many of the connection's records it has read.
    records: u64,
    recording: Option<Recording>,
    deferred: bool,
}

/// What becomes of the connection after a call.
pub(super) enum Sequel {
    Retires,
    GoesOn,
    /// The next call's records start at this number, and these have come.
    Restarts(u64, Vec<Vec<u8>>),
}

impl<C: Channel, U: Upstream> Connection<C, U> {
    pub(super) fn ending(
        &mut self,
        number: CallNumber,
        records: u64,
        claim: Option<Claim>,
        deferred: bool,
    ) -> Result<Box<Ending>> {
        let (can_withdraw, call) = (self.is_multiplexed && claim.is_none(), self.call(number)?);
        if !call.is_sent() && !can_withdraw {
            return Err(Error::unexpected("the request"));
        }
        let binding = call.binding.clone();
        let recording = claim.map(|claim| self.record_log.evidence(binding, claim).into());
        Ok(Box::new(Ending { number, records, recording, deferred }))
    }

    /// A record that the claim to be verified names, and that only the server still has. That happens
    /// where calls overlap, since only the first and the last records are at hand.
    pub fn lacks(&self) -> Option<u64> {
        let Phase::Ended(ending) = &self.phase else { return None };
        ending.recording.as_ref().filter(|_| self.is_multiplexed)?.lacks(self.record_log.next())
    }

    /// Takes stored `records`, which start with number `first` and hold the one that it [`lacks`](Self::lacks).
    pub fn restore(&mut self, first: u64, records: &[u8]) -> Result<()> {
        let lacking = self.lacks();
        if let Phase::Ended(ending) = &mut self.phase
            && let Some(recording) = &mut ending.recording
        {
            recording.skip_to(first);
            recording.push(records)?;
        }
        (self.lacks() != lacking).then_some(()).ok_or_else(Error::out_of_turn)
    }

    /// Checks what the agent says of the reply.
    pub async fn verify(&mut self) -> Result<Verdict> {
        let Phase::Ended(ending) = self.leave() else { return Err(Error::out_of_turn()) };
        let Ending { number, records, recording, deferred } = *ending;
        if !self.call(number)?.is_sent() {
            self.withdrawals += 1;
            self.is_retired |= self.withdrawals >= MAX_CALLS;
            self.phase = Phase::Verified(number, Sequel::GoesOn);
            let bill = Bill::Free(Bill::NEVER_SENT);
            return Ok(Verdict { bill, evidence_digest: None, instance: None });
        }
        let sequel = match self.is_multiplexed {
            true => (records <= self.record_log.next()).then_some(Sequel::GoesOn),
            false => self.record_log.since(records).map(|later| Sequel::Restarts(records, later)),
        };
        let sequel =
            sequel.ok_or_else(|| Error::tampered("the reply cannot end at that record"))?;

        let (mut outcome, proven, ends_there) = match recording.map(Recording::finish) {
            // A line protocol is priced by the call, so nothing depends on its reply.
            evidence if self.speaks_lines => {
                let rule = self.call(number)?.binding.rule()?;
                (Outcome::of(&rule, None, None), None, evidence.is_none())
            }
            Some(evidence) => {
                if !evidence.claim.fits_before(records) {
                    return Err(Error::tampered(
                        "the claim is of another end than the declared one",
                    ));
                }
                let statement = evidence.statement_in_parts()?;
                // The records go before the agent can keep this side waiting.
                let (digest, claim) =
                    (evidence_digest(&evidence.to_bytes()), evidence.into_claim());
                self.end.fetch().await?;
                verify(&mut self.end, &self.keys.server.traffic.key, &statement).await?;
                let delimited = claim.delimits_reply();
                (statement.outcome, Some(((digest, statement.instance), claim)), delimited)
            }
            None => {
                let reason = "no proof was given".into();
                (Outcome::Unproven { status: None, reason }, None, false)
            }
        };
        // Whatever left this call without usage may do the same to all beside it.
        let lacks_usage = !deferred && matches!(outcome, Outcome::Unproven { .. });
        self.is_retired |= lacks_usage && self.calls.len() > 1;
        if let (true, &Outcome::Proven { status, .. }) = (deferred, &outcome) {
            outcome = Outcome::Unproven { status, reason: "its proof is deferred".into() };
        }
        let call = self.call(number)?;
        let goes_on = ends_there && call.is_uploaded() && !call.spends_connection();
        self.phase = Phase::Verified(number, if goes_on { sequel } else { Sequel::Retires });
        let (proof, claim) = proven.unzip();
        let (evidence_digest, instance) = proof.unzip();
        let bill = self.tally(number).bill(outcome, claim.as_ref());
        Ok(Verdict { bill, evidence_digest, instance })
    }

    /// Tells the agent where the call stands. Unless that is [`CallState::Reading`], its tally goes.
    pub async fn report(&mut self, call_state: CallState) -> Result<()> {
        let Phase::Verified(number, sequel) = self.leave() else {
            return Err(Error::out_of_turn());
        };
        match call_state {
            CallState::Reading => self.call(number)?.stage = Stage::Abandoned,
            _ => _ = self.calls.remove(&number),
        }
        match sequel {
            Sequel::Retires => self.retire(),
            Sequel::GoesOn if self.calls.is_empty() => {
                self.restart(self.record_log.next(), Vec::new())
            }
            Sequel::GoesOn => {}
            Sequel::Restarts(first, later) => self.restart(first, later),
        }
        self.end.transport.send(ToAgent::CallState(call_state)).await?;
        self.phase = Phase::Serving;
        Ok(())
    }
}

/// Verifies each part of `statement` under the key on these wires. The first's MPC message has been fetched.
pub(super) async fn verify<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    key: &aes::State<Key<Delta>>,
    statement: &Statement,
) -> Result<()> {
    online::verify(&mut end.engine, key, &statement.instance)?;
    for part in &statement.framing {
        end.fetch().await?;
        online::verify(&mut end.engine, key, part)?;
    }
    Ok(())
}
