//! A TLS connection to a provider, as the ARI holds it between calls.
//!
//! `next` gives a call, and `quote` checks it. The server then declines it, or goes on with the
//! steps in `call`.

use ari_template::{Digest, Provider, Quote, SECRET};
use serde_bytes::ByteBuf;
use zeroize::Zeroizing;

use super::Target;
use super::tally::Tally;
use crate::billing::{Binding, Claim, Transcript};
use crate::handover::ari::{Gate, hand_over};
use crate::handover::{Piece, Upload, opening};
use crate::handshake::ari::Established;
use crate::party::AriEnd;
use crate::query::{self, Draft};
use crate::request::Request;
use crate::wire::{Call, Credential, ToAgent, ToAri};
use crate::{Channel, Code, Error, Mode, Result, Upstream};

/// How much ciphertext gathers before the server is asked to store it.
pub(super) const SPOOL: usize = 256 << 10;

/// Where a connection is in its round.
pub(super) enum Phase {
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

/// A connection to one provider, shared with an agent.
pub struct Connection<C, U> {
    pub(super) end: AriEnd<C, U>,
    pub(super) keys: Established,
    pub(super) phase: Phase,
    host: String,
    credential: Credential,
    secret: Zeroizing<Vec<u8>>,
    gate: Option<Gate>,
    pub(super) next_stream: u32,
    /// The records since the last reply, and those of them that the server has not taken.
    pub(super) transcript: Transcript,
    pub(super) unspooled: Vec<u8>,
    /// The current call.
    pub(super) binding: Option<Binding>,
    pub(super) upload: Option<Box<Upload>>,
    pub(super) tally: Tally,
    /// When its request's first record left, by the link's clock.
    pub(super) sent_at: u64,
    /// Whether it has carried a call of a line protocol, and so can carry no other kind.
    pub(super) speaks_lines: bool,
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
            sent_at: 0,
            speaks_lines: false,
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
                Some(ToAri::Prepare(len)) if self.gate.is_none() => {
                    query::ari::prepare(&mut self.end, &mut self.keys.sealer, len).await?;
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
        let quote = provider.quote_revision(&call.template, Digest(call.digest), &call.shape)?;
        if quote.hold > call.hold {
            return Err(Error::prices_risen());
        }
        // A line's reply has no proven end, so it could pass for the start of the next one.
        if self.speaks_lines && quote.template.reply_delimiter().is_none() {
            let message = "a connection that has carried a line protocol cannot carry HTTP";
            return Err(Error::new(Code::InvalidRequest, message));
        }
        match self.request(call, &quote)? {
            Request::Proven(_) if !provider.proves(&quote.template) => {
                let message = "the ARI takes no proven requests for this template";
                Err(Error::new(Code::HandoverUnavailable, message))
            }
            _ => Ok(quote),
        }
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
            commitment: self.keys.server.commitment,
            iv: self.keys.server.traffic.iv,
            first: self.transcript.first(),
            stream: (self.mode() == Mode::HandoverH2).then_some(self.next_stream),
            template: quote.template.to_json(),
            shape: call.shape.clone(),
        }
    }

    pub(super) fn leave(&mut self) -> Phase {
        std::mem::replace(&mut self.phase, Phase::Over)
    }

    pub(super) fn elapsed_ms(&self) -> u64 {
        self.end.link.now().saturating_sub(self.sent_at)
    }

    pub(super) fn is_uploaded(&self) -> bool {
        self.upload.as_ref().is_none_or(|upload| upload.remaining() == 0)
    }

    pub(super) fn request(&self, call: &Call, quote: &Quote) -> Result<Request> {
        let place = (self.host.as_str(), &self.credential);
        Request::new(&quote.template, &call.shape, place, self.mode(), Some(self.next_stream))
    }

    pub(super) async fn seal<'a>(
        &mut self,
        drafts: &[Draft],
        field: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Vec<u8>> {
        let value = |name: &str| if name == SECRET { Some(&self.secret[..]) } else { field(name) };
        query::ari::seal(&mut self.end, &mut self.keys.sealer, drafts, value).await
    }

    pub(super) async fn hand_over(&mut self) -> Result<()> {
        let controls = self.mode() == Mode::HandoverH2;
        self.gate = Some(hand_over(&mut self.end, &self.keys.client_secret, controls).await?);
        Ok(())
    }

    pub(super) async fn check(&mut self, records: &[(Piece, ByteBuf)]) -> Result<Vec<u8>> {
        Gate::check_count(records)?;
        self.end.fetch().await?;
        let gate = self.gate.as_mut().ok_or_else(|| Error::tampered("nothing was handed over"))?;
        let checked = gate.check(&mut self.end.engine, records, self.upload.as_deref_mut())?;
        self.tally.interrupted |= self.upload.is_some()
            && self.is_uploaded()
            && records.last().is_some_and(|(piece, _)| *piece != Piece::Body);
        Ok(checked)
    }

    pub(super) async fn check_proven(&mut self, draft: &Draft, record: &[u8]) -> Result<()> {
        self.end.fetch().await?;
        let gate = self.gate.as_mut().ok_or_else(Error::out_of_turn)?;
        gate.check_proven(&mut self.end.engine, draft, record)
    }

    /// The agent's next message, or `None` after news from the provider.
    pub(super) async fn poll(&mut self) -> Result<Option<ToAri>> {
        let message = self.end.poll().await;
        self.file_records()?;
        message
    }

    pub(super) async fn poll_between_replies(&mut self) -> Result<Option<ToAri>> {
        if self.unspooled.len() > SPOOL / 2 {
            return Err(Error::new(
                Code::ProviderIncompatible,
                "the provider sent too much unasked",
            ));
        }
        self.poll().await
    }

    /// Files the records that have come. Steps that await a parcel relay records without this.
    pub(super) fn file_records(&mut self) -> Result<()> {
        while let Some(record) = self.end.inbox.pop()? {
            self.gate.iter_mut().for_each(Gate::credit);
            self.tally.count(self.transcript.next(), &record, self.elapsed_ms());
            self.unspooled.extend(&record);
            self.transcript.push(record, ());
        }
        Ok(())
    }
}
