//! Where a call stands, and the steps that have it admitted and read its reply.

use ari_mpc::online;
use ari_template::{Filled, Money, Prices, Shape};

use super::bill::Declared;
use super::{Connection, Head, Ticket};
use crate::billing::{Binding, RecordLog};
use crate::handover::Upload;
use crate::reply::Reply;
use crate::request::Request;
use crate::wire::{self, CallNumber, CallState, ToAgent, ToAri};
use crate::{Channel, Code, Error, Mode, Result};

/// The most records since the last reply with which a call begins whose proof must cross them all.
const MAX_UNASKED: u64 = 64;

pub(super) struct Call {
    pub stage: Stage,
    /// From its admission on.
    pub ticket: Option<Ticket>,
    /// Its request, as it was laid out to check it, and the stream that this counted on.
    pub laid_out: Option<Box<(u32, Request)>>,
    /// Whether the provider may have received it.
    pub sent: bool,
    /// Whether its caller has let go of it, so that it is only to be wound up.
    pub is_dropped: bool,
}

pub(super) enum Stage {
    Asked(Box<Terms>),
    Declined(Error),
    Admitted,
    Uploading(Box<Upload>),
    Reading,
    /// The ARI has been told, and owes the call's state.
    Declared(Option<Declared>),
    Billed(Option<Declared>, CallState),
    Ended,
}

/// What the agent has agreed to.
pub(super) struct Terms {
    hold: u64,
    prices: Prices,
    template: String,
    shape: Shape,
}

impl Call {
    pub fn stream(&self) -> Option<u32> {
        self.ticket.as_ref()?.binding.stream
    }

    /// Whether neither peer has more to say of it.
    pub fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Declined(_) | Stage::Billed(..) | Stage::Ended)
    }
}

impl<C: Channel> Connection<C> {
    pub(super) fn call(&mut self, number: CallNumber) -> Result<&mut Call> {
        self.calls.get_mut(&number).ok_or_else(Error::out_of_turn)
    }

    pub(super) fn ticket_of(&self, number: CallNumber) -> Option<&Ticket> {
        self.calls.get(&number)?.ticket.as_ref()
    }

    /// Asks for a call to be admitted, once there is room for it. Nothing private leaves.
    pub(super) async fn try_ask(
        &mut self,
        call: &Filled,
        ceiling: Option<u64>,
    ) -> Result<Option<CallNumber>> {
        self.check_terms(call, ceiling)?;
        self.catch_up()?;
        let unasked = self.reader.record_log.next() - self.reader.record_log.first();
        match (self.calls.values().filter(|call| !call.has_ended()).count(), self.capacity()) {
            (_, 0) => return Err(Error::provider_closed()),
            (open, capacity) if open >= capacity => return Ok(None),
            _ if call.template.echoes() && unasked > MAX_UNASKED => {
                self.reader.closing = true;
                return Err(Error::provider_closed());
            }
            _ => self.check_table()?,
        }
        let ahead =
            self.calls.values().filter(|call| matches!(call.stage, Stage::Asked(_))).count();
        let stream = self.next_stream + 2 * ahead as u32;
        let laid_out = Some(Box::new((stream, self.lay_out(call, stream)?)));

        let Filled { template, shape, prices, hold, .. } = call;
        let (name, digest) = (template.name().into(), template.digest().0);
        let asked = wire::Call { template: name, digest, shape: shape.clone(), hold: *hold };
        self.step(async |this| this.end.transport.send(ToAri::Call(asked)).await).await?;
        self.end.expand_ots(call.lane);
        let (prices, template, shape) = (prices.clone(), template.to_json(), shape.clone());
        let stage = Stage::Asked(Box::new(Terms { hold: *hold, prices, template, shape }));
        let call = Call { stage, ticket: None, laid_out, sent: false, is_dropped: false };
        self.calls.insert(self.asked, call);
        self.asked += 1;
        Ok(Some(self.asked - 1))
    }

    fn check_terms(&self, call: &Filled, ceiling: Option<u64>) -> Result<()> {
        if let Some(ceiling) = ceiling.filter(|&ceiling| call.hold > ceiling) {
            let (hold, ceiling) = (Money::saturating(call.hold), Money::saturating(ceiling));
            let message =
                format!("the call needs a hold of ${hold}, above the ceiling of ${ceiling}");
            return Err(Error::new(Code::Overcharged, message));
        }
        let current = self.offer.prices_of(&call.template, &call.shape);
        if current.is_ok_and(|prices| prices.exceed(&call.prices)) {
            return Err(Error::prices_risen());
        }
        if call.host != self.host || call.lane != self.mode.lane() {
            return Err(Error::new(Code::InvalidRequest, "the call is for another host or lane"));
        }
        Ok(())
    }

    /// The ticket of a call that the ARI has admitted.
    pub(super) fn try_admission(&mut self, number: CallNumber) -> Result<Option<Ticket>> {
        self.absorb();
        let broken = self.broken.clone();
        let call = self.call(number)?;
        match &call.stage {
            Stage::Asked(_) => broken.map_or(Ok(None), Err),
            Stage::Declined(error) => Err(error.clone()),
            _ => Ok(call.ticket.clone()),
        }
    }

    /// Enters the ARI's answers, each at its place among the provider's records.
    pub(super) fn take_answers(&mut self) -> Result<()> {
        let next = self.reader.record_log.next();
        let keeps_place = self.is_multiplexed && self.unreadable.is_none();
        let is_due = |answer: &mut ToAgent| match answer {
            ToAgent::Admitted { first, .. } => !keeps_place || *first <= next,
            _ => true,
        };
        while let Some(answer) =
            self.end.inbox.answers.as_mut().and_then(|a| a.pop_front_if(is_due))
        {
            match answer {
                ToAgent::CallState(call_state) => self.enter_call_state(call_state)?,
                answer => self.enter_admission(answer)?,
            }
        }
        self.calls.retain(|_, call| !(call.is_dropped && call.has_ended()));
        Ok(())
    }

    fn enter_admission(&mut self, answer: ToAgent) -> Result<()> {
        let asked = self.calls.values_mut().find(|call| matches!(call.stage, Stage::Asked(_)));
        let Some(Call { stage, ticket, .. }) = asked else {
            return Err(Error::unexpected("a record"));
        };
        let (ToAgent::Admitted { id, hold, available, first }, Stage::Asked(terms)) =
            (&answer, &*stage)
        else {
            let ToAgent::Declined(error) = answer else { return Err(Error::out_of_turn()) };
            // The ARI is winding the connection up.
            self.reader.closing |= error.code == Code::ConnectionLost;
            *stage = Stage::Declined(Error { sent: false, ..error });
            return Ok(());
        };
        if *hold > terms.hold {
            let (held, quoted) = (Money::saturating(*hold), Money::saturating(terms.hold));
            let message = format!("the ARI holds ${held}, not the quoted ${quoted}");
            return Err(Error::new(Code::Overcharged, message));
        }
        let record_log = &self.reader.record_log;
        let (first, boundary) = match self.is_multiplexed {
            true if *first < record_log.next() => {
                return Err(Error::tampered("a call's records cannot begin before its admission"));
            }
            true => (*first, self.reader.http2().map(|client| client.boundary())),
            false => (record_log.first(), None),
        };
        let binding = Binding {
            commitment: self.keys.server.commitment,
            iv: self.keys.server.traffic.iv,
            first,
            stream: (self.mode == Mode::HandoverH2).then_some(self.next_stream),
            template: terms.template.clone(),
            shape: terms.shape.clone(),
        };
        let admission = (id.clone(), *hold, self.end.transport.now());
        let start = (binding, boundary.unwrap_or_default());
        let key = online::key_bytes(&self.keys.server.traffic.key);
        *ticket =
            Some(Ticket::new(admission, start, key, (terms.prices.clone(), self.receipt_key)));
        (*stage, self.available) = (Stage::Admitted, *available);
        self.next_stream += 2;
        Ok(())
    }

    fn enter_call_state(&mut self, call_state: CallState) -> Result<()> {
        let number = self.unbilled.pop_front().ok_or_else(|| Error::unexpected("a record"))?;
        let call = self.call(number)?;
        let Stage::Declared(declared) = &mut call.stage else { return Err(Error::out_of_turn()) };
        call.stage = Stage::Billed(declared.take(), call_state);
        let stream = call.stream();
        self.reader.forget_reply(stream);
        if !self.is_multiplexed {
            self.reader.record_log = RecordLog::new(self.reader.record_log.next());
        }
        Ok(())
    }

    /// The reply's status and headers.
    pub(super) fn try_head(&mut self, number: CallNumber) -> Result<Option<Head>> {
        self.read(number, |reply| match reply.head.take() {
            None if reply.is_whole() => Err(Error::out_of_turn()),
            head => Ok(head),
        })
    }

    /// The next bytes of the body, all authenticated, or `None` at its true end.
    pub(super) fn try_chunk(&mut self, number: CallNumber) -> Result<Option<Option<Vec<u8>>>> {
        self.read(number, |reply| match std::mem::take(&mut reply.body) {
            body if !body.is_empty() => Ok(Some(Some(body))),
            _ if reply.overflowed => {
                Err(Error::new(Code::TooLarge, "more than 32 MiB of the reply were left unread"))
            }
            _ => Ok(reply.is_whole().then_some(None)),
        })
    }

    /// What `take` finds in a reply. Finding nothing is an error once no more can come.
    pub(super) fn read<T>(
        &mut self,
        number: CallNumber,
        take: impl FnOnce(&mut Reply) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        self.absorb();
        let failure = self.failure().cloned();
        let stream = self.call(number)?.stream();
        let reply = self.reader.reply_mut(stream).ok_or_else(Error::out_of_turn);
        let found = reply.and_then(|reply| match take(reply)? {
            None => reply.abort.clone().or(failure).map_or(Ok(None), Err),
            found => Ok(found),
        });
        found.map_err(|error| self.of_request(number, error))
    }

    /// Has an error say whether the provider may have acted on a call.
    pub(super) fn of_request(&self, number: CallNumber, error: Error) -> Error {
        let sent = self.calls.get(&number).is_some_and(|call| {
            let reply = self.reader.reply(call.stream());
            call.sent && reply.is_none_or(|reply| reply.index.refusal.is_none())
        });
        Error { sent, ..error }
    }

    /// Lets go of a call. If it is unfinished and others may go on, the ARI is told so.
    pub(super) fn forget(&mut self, number: CallNumber) {
        let Some(call) = self.calls.get_mut(&number) else { return };
        call.is_dropped = true;
        let is_declared = call.has_ended() || matches!(call.stage, Stage::Declared(_));
        self.reader.closing |= !is_declared && (call.sent || !self.is_multiplexed);
        self.absorb();
    }

    /// Ends the calls that were dropped while the ARI waits for them. Tells whether there were any.
    pub(super) async fn withdraw(&mut self) -> bool {
        let is_awaited = |call: &Call| {
            matches!(call.stage, Stage::Admitted | Stage::Uploading(_) | Stage::Reading)
        };
        let mut any = false;
        while self.is_multiplexed
            && self.broken.is_none()
            && let Some((&number, _)) =
                self.calls.iter().find(|(_, c)| c.is_dropped && is_awaited(c))
        {
            _ = self.step(async |this| this.end_call(number, None, false).await).await;
            any = true;
        }
        any
    }
}
