//! A TLS connection to a provider, as the ARI holds it.
//!
//! A call goes through `next`, `quote`, `admit` or `decline`, `build`, `relay` until it has ended,
//! `verify` and `report`. Nothing of the request reaches the provider before `relay`.

use ari_template::{Provider, Quote, SECRET};
use serde_bytes::ByteBuf;
use zeroize::Zeroizing;

use super::Target;
use super::tally::Tally;
use crate::billing::{Binding, Claim, Evidence, Outcome, Transcript};
use crate::handover::ari::{Gate, hand_over};
use crate::handover::{Piece, Upload, opening};
use crate::handshake::ari::Established;
use crate::party::AriEnd;
use crate::query::{self, Draft};
use crate::request::Request;
use crate::wire::{Call, Credential, Standing, ToAgent, ToAri};
use crate::{Channel, Code, Error, Mode, Result, Upstream, online};

/// How much ciphertext gathers before the server is asked to store it.
const SPOOL: usize = 256 << 10;

/// Where a connection is in its round.
enum Phase {
    Idle,
    Called,
    Admitted(Request),
    /// With the bytes that are ready for the provider.
    Relaying(Vec<u8>),
    Ended {
        records: u64,
        claim: Option<Claim>,
        deferred: bool,
    },
    /// With the records that belong to the next call, if there may be one.
    Verified(Option<(u64, Vec<Vec<u8>>)>),
    /// Also while a step runs, so that one which fails or is dropped leaves nothing to reuse.
    Over,
}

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
    /// What the call costs. Where the agent has left that to a plonky2 proof, it is unproven.
    pub outcome: Outcome,
    /// What the proof was checked against, if there was one.
    pub evidence: Option<Evidence>,
    /// Whether a plonky2 proof is to follow.
    pub deferred: bool,
}

/// A connection to one provider, shared with an agent.
pub struct Connection<C, U> {
    end: AriEnd<C, U>,
    keys: Established,
    phase: Phase,
    host: String,
    credential: Credential,
    secret: Zeroizing<Vec<u8>>,
    gate: Option<Gate>,
    next_stream: u32,
    /// The records since the last reply, and those of them that the server has not taken.
    transcript: Transcript,
    unspooled: Vec<u8>,
    /// The current call.
    binding: Option<Binding>,
    upload: Option<Box<Upload>>,
    tally: Tally,
    /// Whether the agent sent records after its request. A forged one would stop the reply.
    interrupted: bool,
}

impl<C: Channel, U: Upstream> Connection<C, U> {
    pub(super) fn new(
        end: AriEnd<C, U>,
        keys: Established,
        target: Target,
        credential: Credential,
    ) -> Self {
        Self {
            end,
            keys,
            phase: Phase::Idle,
            host: target.provider.host.clone(),
            credential,
            secret: Zeroizing::new(target.secret.into()),
            gate: None,
            next_stream: opening::FIRST_STREAM,
            transcript: Transcript::new(0),
            unspooled: Vec::new(),
            binding: None,
            upload: None,
            tally: Tally::default(),
            interrupted: false,
        }
    }

    /// On HTTP/2, puts the API key into the provider's HPACK table.
    pub(super) async fn prime(&mut self) -> Result<()> {
        if self.mode() == Mode::HandoverH2 {
            let records =
                self.seal(&opening::http2(&self.host, &self.credential)?, |_| None).await?;
            self.end.write(&records).await?;
            self.hand_over().await?;
        }
        Ok(())
    }

    /// How the connection carries its calls.
    pub fn mode(&self) -> Mode {
        self.keys.mode
    }

    /// Tells the agent why the connection ends, if it is still there.
    pub async fn fail(&mut self, error: &Error) {
        self.phase = Phase::Over;
        _ = self.end.link.send(ToAgent::Error(error.clone())).await;
    }

    /// Serves the idle connection until the agent asks for a call. Gives `None` if it can carry
    /// no more.
    pub async fn next(&mut self) -> Result<Option<Call>> {
        let Phase::Idle = self.leave() else { return Ok(None) };
        while !self.end.inbox.closed {
            match self.poll_between_replies().await? {
                None => {}
                Some(ToAri::Call(call)) => {
                    self.phase = Phase::Called;
                    return Ok(Some(call));
                }
                Some(ToAri::Stock(parcel)) => self.end.engine.deliver(parcel)?,
                Some(ToAri::Prepare(len)) if self.gate.is_none() => {
                    query::ari::prepare(&mut self.end, &mut self.keys.sealer, len.into()).await?;
                }
                Some(ToAri::Forward(records)) => {
                    let records = self.check(&records).await?;
                    self.end.write(&records).await?;
                }
                Some(_) => return Err(Error::unexpected("a call")),
            }
        }
        Ok(None)
    }

    /// Checks a call in full, and prices it. An error is one to [`decline`](Self::decline) with.
    pub fn quote(&self, provider: &Provider, call: &Call) -> Result<Quote> {
        let quote = provider.quote(&call.template, &call.shape)?;
        if quote.template.digest().0 != call.digest {
            let message = format!("agent and ARI have different versions of `{}`", call.template);
            return Err(Error::new(Code::TemplateUntrusted, message));
        }
        if quote.hold > call.hold {
            return Err(Error::new(
                Code::Overcharged,
                "the prices have risen since they were quoted",
            ));
        }
        self.request(call, &quote).map(|_| quote)
    }

    /// Refuses the call, and keeps the connection.
    pub async fn decline(&mut self, error: &Error) -> Result<()> {
        let Phase::Called = self.leave() else { return Err(Error::out_of_turn()) };
        self.end.link.send(ToAgent::Declined(error.clone())).await?;
        self.phase = Phase::Idle;
        Ok(())
    }

    /// What ties a late proof to this call. It does not change until the call has ended.
    pub fn binding(&self, call: &Call, quote: &Quote) -> Binding {
        Binding {
            commitment: self.keys.published.commitment,
            iv: self.keys.published.server_iv,
            first: self.transcript.first(),
            stream: (self.mode() == Mode::HandoverH2).then_some(self.next_stream),
            template: quote.template.to_json(),
            shape: call.shape.clone(),
        }
    }

    /// Lets the call go ahead, once its hold is placed.
    pub async fn admit(&mut self, id: &str, call: &Call, quote: &Quote) -> Result<()> {
        let Phase::Called = self.leave() else { return Err(Error::out_of_turn()) };
        let request = self.request(call, quote)?;
        self.binding = Some(self.binding(call, quote));
        self.next_stream += 2;
        self.interrupted = false;
        self.end.link.send(ToAgent::Admitted { id: id.into(), hold: quote.hold }).await?;
        self.phase = Phase::Admitted(request);
        Ok(())
    }

    /// Makes the request, or its first records, with the agent. `field` gives the ARI's fields as
    /// they stand on the wire, but for the API key.
    pub async fn build<'a>(&mut self, field: impl Fn(&str) -> Option<&'a [u8]>) -> Result<()> {
        let Phase::Admitted(request) = self.leave() else { return Err(Error::out_of_turn()) };
        let mut ready = Vec::new();
        match request {
            Request::Joint(draft) => ready = self.seal(&[draft], field).await?,
            Request::Handover(opening, upload) => {
                if let Some(opening) = opening {
                    ready = self.seal(&opening, field).await?;
                    self.hand_over().await?;
                }
                self.upload = Some(upload);
                ready.extend(self.first_records().await?);
            }
        }
        self.file_records()?;
        self.tally = Tally::default();
        self.phase = Phase::Relaying(ready);
        Ok(())
    }

    /// Sends the request, and relays both ways. After an error, [`read_on`](Self::read_on).
    pub async fn relay(&mut self) -> Result<Relayed> {
        let Phase::Relaying(ready) = self.leave() else { return Err(Error::out_of_turn()) };
        if !ready.is_empty() {
            self.end.write(&ready).await?;
        }
        while self.unspooled.len() < SPOOL {
            match self.poll().await? {
                None => {}
                Some(ToAri::Forward(records)) => {
                    let records = self.check(&records).await?;
                    self.end.write(&records).await?;
                }
                Some(ToAri::End { records, claim, deferred }) => {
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
        std::mem::take(&mut self.unspooled)
    }

    /// Whether the provider may have served the call, or may yet. If not, the call costs nothing.
    pub fn may_have_served(&self) -> bool {
        let awaited = self.is_uploaded() && !self.end.inbox.closed;
        let answered = self.tally.may_have_served(self.mode(), self.is_uploaded());
        awaited || answered || self.interrupted || self.is_line()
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

        let mut verdict = Verdict {
            outcome: Outcome::of(&binding.rule()?, None, None),
            evidence: None,
            deferred,
        };
        let ends_there = match claim {
            // A line protocol is priced by the call, so nothing depends on its reply.
            _ if self.is_line() => claim.is_none(),
            Some(claim) => {
                if !claim.fits_before(records) {
                    return Err(Error::tampered(
                        "the claim is of another end than the declared one",
                    ));
                }
                let evidence = self.transcript.evidence(binding, claim);
                verdict.outcome = self.verify_proof(&evidence).await?;
                verdict.evidence = Some(evidence);
                true
            }
            None => {
                verdict.outcome =
                    Outcome::Unproven { status: None, reason: "no proof was given".into() };
                false
            }
        };
        if let (true, &Outcome::Proven { status, .. }) = (deferred, &verdict.outcome) {
            verdict.outcome = Outcome::Unproven { status, reason: "its proof is deferred".into() };
        }
        let goes_on = ends_there && self.is_uploaded() && self.mode() != Mode::HandoverH1;
        self.phase = Phase::Verified(goes_on.then_some((records, later)));
        Ok(verdict)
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

    fn leave(&mut self) -> Phase {
        std::mem::replace(&mut self.phase, Phase::Over)
    }

    fn is_line(&self) -> bool {
        let template = self.binding.as_ref().and_then(|binding| binding.template().ok());
        template.is_some_and(|template| template.reply_delimiter().is_some())
    }

    fn is_uploaded(&self) -> bool {
        self.upload.as_ref().is_none_or(|upload| upload.remaining() == 0)
    }

    fn request(&self, call: &Call, quote: &Quote) -> Result<Request> {
        let place = (self.host.as_str(), &self.credential);
        Request::new(&quote.template, &call.shape, place, self.mode(), Some(self.next_stream))
    }

    async fn seal<'a>(
        &mut self,
        drafts: &[Draft],
        field: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Vec<u8>> {
        let value = |name: &str| if name == SECRET { Some(&self.secret[..]) } else { field(name) };
        query::ari::seal(&mut self.end, &mut self.keys.sealer, drafts, value).await
    }

    async fn hand_over(&mut self) -> Result<()> {
        let old = (&self.keys.client_secret, &self.keys.client_inner);
        let controls = self.mode() == Mode::HandoverH2;
        self.gate = Some(hand_over(&mut self.end, old, controls).await?);
        Ok(())
    }

    /// The first records of a hand-over request. Control frames before them pass at once.
    async fn first_records(&mut self) -> Result<Vec<u8>> {
        loop {
            match self.poll_between_replies().await? {
                None => {}
                Some(ToAri::Forward(records)) => {
                    let checked = self.check(&records).await?;
                    if records
                        .iter()
                        .any(|(piece, _)| matches!(piece, Piece::Headers | Piece::Body))
                    {
                        return Ok(checked);
                    }
                    self.end.write(&checked).await?;
                }
                Some(_) => return Err(Error::unexpected("the request")),
            }
        }
    }

    async fn check(&mut self, records: &[(Piece, ByteBuf)]) -> Result<Vec<u8>> {
        self.end.fetch().await?;
        let gate = self.gate.as_mut().ok_or_else(|| Error::tampered("nothing was handed over"))?;
        let checked = gate.check(&mut self.end.engine, records, self.upload.as_deref_mut())?;
        self.interrupted |= self.upload.is_some()
            && self.is_uploaded()
            && records.last().is_some_and(|(piece, _)| *piece != Piece::Body);
        Ok(checked)
    }

    async fn verify_proof(&mut self, evidence: &Evidence) -> Result<Outcome> {
        let statement = evidence.statement()?;
        self.end.fetch().await?;
        let key = online::keys(&self.keys.server_key_wires);
        online::verify(&mut self.end.engine, key, &statement.instance)?;
        Ok(statement.outcome)
    }

    /// The agent's next message, or `None` after news from the provider.
    async fn poll(&mut self) -> Result<Option<ToAri>> {
        let message = self.end.poll().await;
        self.file_records()?;
        message
    }

    async fn poll_between_replies(&mut self) -> Result<Option<ToAri>> {
        if self.unspooled.len() > SPOOL / 2 {
            return Err(Error::new(
                Code::ProviderIncompatible,
                "the provider sent too much unasked",
            ));
        }
        self.poll().await
    }

    fn file_records(&mut self) -> Result<()> {
        while let Some(record) = self.end.inbox.pop()? {
            self.gate.iter_mut().for_each(Gate::credit);
            self.tally.count(&record);
            self.unspooled.extend(&record);
            self.transcript.push(record, ());
        }
        Ok(())
    }
}
