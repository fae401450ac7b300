//! One call that was quoted: `admit`, `build`, `relay` until it has ended, `verify` and `report`.
//!
//! Nothing of the request reaches the provider before `relay`.

use ari_mpc::online;
use ari_template::Quote;

use super::Connection;
use super::connection::{Phase, SPOOL};
use super::session::bounded;
use super::tally::{Bill, End, Tally};
use crate::billing::{Evidence, Outcome, Transcript};
use crate::handover::Piece;
use crate::query::Draft;
use crate::request::Request;
use crate::wire::{Call, Standing, ToAgent, ToAri};
use crate::{Channel, Error, Mode, Result, Upstream};

/// Why [`Connection::relay`] has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relayed {
    /// Store what [`Connection::take_ciphertext`] gives, and relay on.
    Spool,
    /// The agent has declared the reply's end.
    Ended,
}

/// What the agent has proven online.
#[derive(Debug)]
pub struct Verdict {
    /// What the call costs. Where the agent has left that to a plonky2 proof, it is open.
    pub bill: Bill,
    /// What the proof was checked against, if there was one.
    pub evidence: Option<Evidence>,
}

impl<C: Channel, U: Upstream> Connection<C, U> {
    /// Lets the call go ahead, once its hold is placed out of what was `available`.
    pub async fn admit(
        &mut self,
        id: &str,
        call: &Call,
        quote: &Quote,
        available: u64,
    ) -> Result<()> {
        let Phase::Called = self.leave() else { return Err(Error::out_of_turn()) };
        let request = self.request(call, quote)?;
        self.binding = Some(self.binding(call, quote));
        self.next_stream += 2;
        self.speaks_lines = quote.template.reply_delimiter().is_some();
        self.tally = Tally::default();
        self.end
            .link
            .send(ToAgent::Admitted { id: id.into(), hold: quote.hold, available })
            .await?;
        self.phase = Phase::Admitted(request);
        Ok(())
    }

    /// Makes the request, or its first records, with the agent. `field` gives the ARI's fields as
    /// they stand on the wire, but for the API key.
    pub async fn build<'a>(&mut self, field: impl Fn(&str) -> Option<&'a [u8]>) -> Result<()> {
        let Phase::Admitted(request) = self.leave() else { return Err(Error::out_of_turn()) };
        let ignores_chatter =
            self.mode() == Mode::HandoverH2 && matches!(request, Request::Handover(..));
        let mut ready = Vec::new();
        match request {
            Request::Joint(draft) => ready = self.seal(&[draft], field).await?,
            Request::Proven(request) => ready = self.first_records(Some(&request.draft)).await?,
            Request::Handover(opening, upload) => {
                if let Some(opening) = opening {
                    ready = self.seal(&opening, field).await?;
                    self.hand_over().await?;
                }
                self.upload = Some(upload);
                ready.extend(self.first_records(None).await?);
            }
        }
        self.file_records()?;
        self.tally.start(ignores_chatter, self.speaks_lines);
        self.phase = Phase::Relaying(ready);
        Ok(())
    }

    /// Sends the request, and relays both ways. After an error, [`read_on`](Self::read_on).
    pub async fn relay(&mut self) -> Result<Relayed> {
        let Phase::Relaying(ready) = self.leave() else { return Err(Error::out_of_turn()) };
        if !ready.is_empty() {
            self.sent_at = self.end.link.now();
            self.end.write(&ready).await?;
        }
        while self.unspooled.len() < SPOOL {
            match self.poll().await? {
                None => {}
                Some(ToAri::Forward(records)) => {
                    let records = self.check(&records).await?;
                    self.tally.interrupted |= self.upload.is_none();
                    self.end.write(&records).await?;
                }
                Some(ToAri::End { records, claim, deferred }) => {
                    claim.as_ref().map(bounded).transpose()?;
                    self.phase = Phase::Ended { records, claim, deferred };
                    return Ok(Relayed::Ended);
                }
                Some(_) => return Err(Error::unexpected("the reply's end")),
            }
        }
        self.phase = Phase::Relaying(Vec::new());
        Ok(Relayed::Spool)
    }

    /// Without the agent, waits for more of the reply. Tells whether more may come. Dropping the
    /// future loses nothing.
    pub async fn read_on(&mut self) -> Result<bool> {
        self.phase = Phase::Over;
        self.file_records()?;
        if let Some(upstream) = self.end.upstream.as_mut().filter(|_| !self.end.inbox.closed) {
            let read = upstream.read().await;
            self.end.take_in(read)?;
            self.file_records()?;
        }
        Ok(!self.end.inbox.closed)
    }

    /// The call's records that have come since this was last called. A late proof needs them all.
    pub fn take_ciphertext(&mut self) -> Vec<u8> {
        // What is not a record stays in the inbox, and fails the next step.
        _ = self.file_records();
        std::mem::take(&mut self.unspooled)
    }

    /// What has been seen of the call so far. A late proof needs that too.
    pub fn tally(&self) -> Tally {
        let mut tally = self.tally.clone();
        tally.uploaded = self.is_uploaded();
        if self.end.inbox.closed {
            tally.end.get_or_insert(End::Cut);
        }
        if !self.end.inbox.is_empty() {
            tally.count_fragment(self.elapsed_ms());
        }
        tally
    }

    /// Notes that the server will wait no longer for the reply, on a connection that is still open.
    pub fn time_out(&mut self) {
        self.tally.end.get_or_insert(End::TimedOut);
    }

    /// Checks what the agent says of the reply.
    pub async fn verify(&mut self) -> Result<Verdict> {
        let (Phase::Ended { records, claim, deferred }, Some(binding)) =
            (self.leave(), self.binding.clone())
        else {
            return Err(Error::out_of_turn());
        };
        let later = self.transcript.since(records);
        let later = later.ok_or_else(|| Error::tampered("the reply cannot end at that record"))?;

        let (mut outcome, evidence, ends_there) = match claim {
            // A line protocol is priced by the call, so nothing depends on its reply.
            _ if self.speaks_lines => {
                (Outcome::of(&binding.rule()?, None, None), None, claim.is_none())
            }
            Some(claim) => {
                if !claim.fits_before(records) {
                    return Err(Error::tampered(
                        "the claim is of another end than the declared one",
                    ));
                }
                let delimited = claim.delimits_reply();
                let evidence = self.transcript.evidence(binding, claim);
                (self.verify_proof(&evidence).await?, Some(evidence), delimited)
            }
            None => {
                let reason = "no proof was given".into();
                (Outcome::Unproven { status: None, reason }, None, false)
            }
        };
        if let (true, &Outcome::Proven { status, .. }) = (deferred, &outcome) {
            outcome = Outcome::Unproven { status, reason: "its proof is deferred".into() };
        }
        let is_spent = self.mode() == Mode::HandoverH1 && self.upload.is_some();
        let goes_on = ends_there && self.is_uploaded() && !is_spent;
        self.phase = Phase::Verified(goes_on.then_some((records, later)));
        let bill = self.tally().bill(outcome, evidence.as_ref().map(|evidence| &evidence.claim));
        Ok(Verdict { bill, evidence })
    }

    /// Tells the agent where the call stands, and gets ready for the next.
    pub async fn report(&mut self, standing: Standing) -> Result<()> {
        let Phase::Verified(next) = self.leave() else { return Err(Error::out_of_turn()) };
        self.end.link.send(ToAgent::Standing(standing)).await?;
        if let Some((first, records)) = next {
            (self.transcript, self.unspooled) = (Transcript::new(first), records.concat());
            records.into_iter().for_each(|record| self.transcript.push(record, ()));
            (self.binding, self.upload, self.phase) = (None, None, Phase::Idle);
        }
        Ok(())
    }

    /// The first records of a hand-over request, or the one of a `proven` request. Control frames
    /// before them pass at once.
    async fn first_records(&mut self, proven: Option<&Draft>) -> Result<Vec<u8>> {
        loop {
            match (self.poll_between_replies().await?, proven) {
                (None, _) => {}
                (Some(ToAri::Proven(record)), Some(draft)) => {
                    return self.check_proven(draft, &record).await.map(|()| record.into_vec());
                }
                (Some(ToAri::Forward(records)), _) => {
                    let checked = self.check(&records).await?;
                    if records
                        .iter()
                        .any(|(piece, _)| matches!(piece, Piece::Headers | Piece::Body))
                    {
                        return Ok(checked);
                    }
                    self.end.write(&checked).await?;
                }
                _ => return Err(Error::unexpected("the request")),
            }
        }
    }

    async fn verify_proof(&mut self, evidence: &Evidence) -> Result<Outcome> {
        let statement = evidence.statement()?;
        self.end.fetch().await?;
        online::verify(&mut self.end.engine, &self.keys.server.traffic.key, &statement.instance)?;
        Ok(statement.outcome)
    }
}
