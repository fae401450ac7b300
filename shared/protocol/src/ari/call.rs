//! A call's way to the provider: its quote, its admission, and the check of its request.

use ari_template::{Digest, Provider, Quote};
use serde_bytes::ByteBuf;

use super::connection::Phase;
use super::tally::{Answer, End, Tally};
use super::{Connection, Event};
use crate::billing::Binding;
use crate::handover::ari::RecordChecker;
use crate::handover::{Piece, Upload};
use crate::query::Draft;
use crate::request::Request;
use crate::wire::{self, CallNumber, ToAgent};
use crate::{Channel, Code, Error, Mode, Result, Upstream};

/// A call that has passed every check of [`Connection::quote`]. Nothing else can be admitted.
pub struct CheckedCall {
    quote: Quote,
    request: Request,
}

impl CheckedCall {
    /// Its template, prices and hold.
    pub fn quote(&self) -> &Quote {
        &self.quote
    }
}

/// A call that is admitted, and has no state yet.
pub(super) struct Call {
    pub binding: Binding,
    pub stage: Stage,
    /// The part of its request that the agent encrypts piece by piece.
    upload: Option<Box<Upload>>,
    pub tally: Tally,
    /// When its request's first record left, by the transport's clock.
    pub sent_at: u64,
}

pub(super) enum Stage {
    Admitted(Awaited),
    Sent,
    /// The agent has given up on it before any answer, so the ARI reads on.
    Abandoned,
}

/// What a request's first records wait for.
pub(super) enum Awaited {
    /// The first piece of the upload, which follows these joint records.
    Upload(Vec<u8>),
    Proven(Draft),
}

impl Call {
    pub fn is_sent(&self) -> bool {
        !matches!(self.stage, Stage::Admitted(_))
    }

    pub fn is_uploaded(&self) -> bool {
        self.is_sent() && self.upload.as_ref().is_none_or(|upload| upload.remaining() == 0)
    }

    /// Whether its request has had the connection handed over for itself alone.
    pub fn spends_connection(&self) -> bool {
        self.upload.is_some() && self.binding.stream.is_none()
    }
}

impl<C: Channel, U: Upstream> Connection<C, U> {
    pub(super) fn call(&mut self, number: CallNumber) -> Result<&mut Call> {
        let call =
            self.calls.get_mut(&number).filter(|call| !matches!(call.stage, Stage::Abandoned));
        call.ok_or_else(|| Error::tampered("no call of that number is open"))
    }

    /// Checks a call in full, and prices it. An error is one to [`decline`](Self::decline) with.
    pub fn quote(&self, provider: &Provider, call: &wire::Call) -> Result<CheckedCall> {
        if self.is_retired || self.end.inbox.closed {
            return Err(Error::new(Code::ConnectionLost, "the connection takes no further call"));
        }
        let quote = provider.quote_revision(&call.template, Digest(call.digest), &call.shape)?;
        if quote.hold > call.hold {
            return Err(Error::prices_risen());
        }
        // A line's reply has no proven end, so it could pass for the start of the next one.
        if self.speaks_lines && quote.template.reply_delimiter().is_none() {
            let message = "a connection that has carried a line protocol cannot carry HTTP";
            return Err(Error::new(Code::InvalidRequest, message));
        }
        let place = (self.host.as_str(), &self.credential);
        match Request::new(&quote.template, &call.shape, place, self.mode(), self.next_stream)? {
            Request::Proven(_) if !provider.proves(&quote.template) => {
                let message = "the ARI takes no proven requests for this template";
                Err(Error::new(Code::HandoverUnavailable, message))
            }
            request => Ok(CheckedCall { quote, request }),
        }
    }

    /// Refuses the call, and keeps the connection.
    pub async fn decline(&mut self, error: &Error) -> Result<()> {
        let Phase::Asked(_) = self.leave() else { return Err(Error::out_of_turn()) };
        self.end.transport.send(ToAgent::Declined(error.clone())).await?;
        self.phase = Phase::Serving;
        Ok(())
    }

    /// What ties a late proof to the call that is asked for.
    pub fn binding(&self, call: &wire::Call, quote: &Quote) -> Binding {
        let record_log = &self.record_log;
        Binding {
            commitment: self.keys.server.commitment,
            iv: self.keys.server.traffic.iv,
            first: if self.is_multiplexed { record_log.next() } else { record_log.first() },
            stream: (self.mode() == Mode::HandoverH2).then_some(self.next_stream),
            template: quote.template.to_json(),
            shape: call.shape.clone(),
        }
    }

    /// Lets the call `id` go ahead, once its hold is placed out of what was `available`, and makes any
    /// joint records with the agent. `field` gives the ARI's fields as they stand on the wire, but for
    /// the API key.
    pub async fn admit<'a>(
        &mut self,
        (id, available): (&str, u64),
        (call, checked): (&wire::Call, CheckedCall),
        field: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<()> {
        let Phase::Asked(number) = self.leave() else { return Err(Error::out_of_turn()) };
        let CheckedCall { quote, request } = checked;
        let binding = self.binding(call, &quote);
        self.next_stream += 2;
        self.speaks_lines = quote.template.reply_delimiter().is_some();
        let (hold, first) = (quote.hold, binding.first);
        self.end
            .transport
            .send(ToAgent::Admitted { id: id.into(), hold, available, first })
            .await?;

        let (mut phase, mut upload) = (Phase::Serving, None);
        let awaited = match request {
            Request::Joint(draft) => {
                phase = Phase::Built(number, self.seal(&[draft], field).await?);
                Awaited::Upload(Vec::new())
            }
            Request::Proven(request) => Awaited::Proven(request.draft),
            Request::Handover(opening, pieces) => {
                let mut records = Vec::new();
                if let Some(opening) = opening {
                    records = self.seal(&opening, field).await?;
                    self.hand_over().await?;
                }
                upload = Some(pieces);
                Awaited::Upload(records)
            }
        };
        let tally = Tally::new(upload.is_some() && binding.stream.is_some(), self.speaks_lines);
        let stage = Stage::Admitted(awaited);
        self.calls.insert(number, Call { binding, stage, upload, tally, sent_at: 0 });
        self.phase = phase;
        Ok(())
    }

    /// Checks hand-over records. All but a request's first pass at once.
    pub(super) async fn forward(
        &mut self,
        number: Option<CallNumber>,
        records: &[(Piece, ByteBuf)],
    ) -> Result<Option<Event>> {
        RecordChecker::check_count(records)?;
        number.map(|number| self.call(number)).transpose()?;
        self.end.fetch().await?;
        let checker =
            self.checker.as_mut().ok_or_else(|| Error::tampered("nothing was handed over"))?;
        let call = number.and_then(|number| self.calls.get_mut(&number));
        let upload = call.and_then(|call| call.upload.as_deref_mut());
        let checked = checker.check(&mut self.end.engine, records, upload)?;

        let is_control = |(piece, _): &(Piece, _)| piece.control().is_some();
        let number = number.filter(|_| !records.iter().all(is_control));
        self.note_disturbance(number, records.iter().any(is_control));
        if let Some(number) = number {
            let call = self.call(number)?;
            let is_whole = call.upload.as_ref().is_some_and(|upload| upload.remaining() == 0);
            call.tally.interrupted |= is_whole && records.last().is_some_and(is_control);
            if let Stage::Admitted(Awaited::Upload(opening)) = &call.stage {
                let records = [&opening[..], &checked].concat();
                return self.announce(number, records).map(Some);
            }
        }
        self.end.write(&checked).await.map(|()| None)
    }

    pub(super) async fn forward_proven(
        &mut self,
        number: CallNumber,
        record: Vec<u8>,
    ) -> Result<Option<Event>> {
        let stage = self.calls.get(&number).map(|call| &call.stage);
        let Some(Stage::Admitted(Awaited::Proven(draft))) = stage else {
            return Err(self.unexpected());
        };
        self.end.fetch().await?;
        let checker = self.checker.as_mut().ok_or_else(Error::out_of_turn)?;
        checker.check_proven(&mut self.end.engine, draft, &record)?;
        self.note_disturbance(Some(number), false);
        self.announce(number, record).map(Some)
    }

    /// Notes that records of `sender`, or control frames, follow every other request that is whole.
    fn note_disturbance(&mut self, sender: Option<CallNumber>, has_controls: bool) {
        for (&number, call) in &mut self.calls {
            if Some(number) != sender && call.is_uploaded() {
                call.tally.interrupted |= has_controls;
                call.tally.overtaken |= sender.is_some();
            }
        }
    }

    /// Starts a call's tally, and has the server clear its first records.
    pub(super) fn announce(&mut self, number: CallNumber, records: Vec<u8>) -> Result<Event> {
        // A stream that opens closes all below it (RFC 9113, section 5.1.1).
        if !self.calls.range(..number).all(|(_, call)| call.is_sent()) {
            return Err(Error::tampered("requests must start in the order of their admission"));
        }
        self.file_records()?;
        let (now, call) = (self.end.transport.now(), self.call(number)?);
        (call.stage, call.sent_at) = (Stage::Sent, now);
        self.phase = Phase::Cleared(number, records);
        Ok(Event::Requested(number))
    }

    /// What has been seen since a call was sent. A late proof needs that too.
    pub fn tally(&self, number: CallNumber) -> Tally {
        self.tally_now(number, Tally::clone)
    }

    /// Whether the provider has answered a call.
    pub fn answer(&self, number: CallNumber) -> Answer {
        self.tally_now(number, Tally::without_arrivals).answer()
    }

    fn tally_now(&self, number: CallNumber, copy: fn(&Tally) -> Tally) -> Tally {
        let Some(call) = self.calls.get(&number).filter(|call| call.is_sent()) else {
            return Tally::default();
        };
        let mut tally = copy(&call.tally);
        tally.uploaded = call.is_uploaded();
        tally.among_last = self.is_retired || self.end.inbox.closed;
        if self.end.inbox.closed {
            tally.end.get_or_insert(End::Cut);
        }
        if !self.end.inbox.is_empty() {
            tally.count_fragment(self.end.transport.now().saturating_sub(call.sent_at));
        }
        tally
    }

    /// Notes that the server will wait no longer for a reply, on a connection that is still open.
    pub fn time_out(&mut self, number: CallNumber) {
        if let Some(call) = self.calls.get_mut(&number) {
            call.tally.end.get_or_insert(End::TimedOut);
        }
    }
}
