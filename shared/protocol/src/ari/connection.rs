//! A TLS connection to a provider, as the ARI holds it.
//!
//! The server asks for one [`Event`] after another, and answers each with the steps that it names.

use std::collections::BTreeMap;

use ari_template::SECRET;
use zeroize::Zeroizing;

use super::Target;
use super::bill::{Ending, Sequel};
use super::call::{Call, Stage};
use super::session::bounded;
use crate::billing::RecordLog;
use crate::handover::ari::{RecordChecker, hand_over};
use crate::handover::opening;
use crate::handshake::ari::Established;
use crate::party::AriEnd;
use crate::query::{self, Draft};
use crate::streams::FIRST_STREAM;
use crate::wire::{self, CallNumber, Credential, MAX_CALLS, ToAgent, ToAri};
use crate::{Channel, Code, Error, Mode, Result, Upstream};

/// How much ciphertext gathers before the server is asked to store it.
const SPOOL: usize = 256 << 10;

/// What needs the server's ledger.
#[derive(Debug)]
pub enum Event {
    /// The agent asks for a call. [`quote`](Connection::quote) it, and then
    /// [`admit`](Connection::admit) or [`decline`](Connection::decline) it.
    Asked(CallNumber, wire::Call),
    /// A request's first records are ready. They leave with the next call of [`Connection::next`].
    Requested(CallNumber),
    /// Store what [`Connection::take_ciphertext`] gives.
    Spool,
    /// The agent has declared a call's end. [`verify`](Connection::verify) that, and
    /// [`report`](Connection::report) the outcome.
    Ended(CallNumber),
}

/// Which step is due.
pub(super) enum Phase {
    Serving,
    Asked(CallNumber),
    /// With a request's first records, before and after the server has heard of them.
    Built(CallNumber, Vec<u8>),
    Cleared(CallNumber, Vec<u8>),
    Ended(Box<Ending>),
    Verified(CallNumber, Sequel),
    /// Also while a step runs, so that one which fails or is dropped leaves nothing to reuse.
    Over,
}

/// A connection to one provider, shared with an agent.
pub struct Connection<C, U> {
    pub(super) end: AriEnd<C, U>,
    pub(super) keys: Established,
    pub(super) phase: Phase,
    pub(super) host: String,
    pub(super) credential: Credential,
    secret: Zeroizing<Vec<u8>>,
    pub(super) checker: Option<RecordChecker>,
    /// Whether its calls may overlap.
    pub(super) is_multiplexed: bool,
    pub(super) calls: BTreeMap<CallNumber, Call>,
    asked: CallNumber,
    pub(super) next_stream: u32,
    /// The records since no call was open, and those of them that the server has not taken.
    pub(super) record_log: RecordLog,
    unspooled: Vec<u8>,
    /// Whether a request has left since then.
    expects_records: bool,
    /// Whether it takes no further call.
    pub(super) is_retired: bool,
    /// How many calls were admitted and never sent. Each cost the ARI a hold, and its agent nothing.
    pub(super) withdrawals: usize,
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
            is_multiplexed: keys.mode == Mode::HandoverH2 && target.provider.multiplexes(),
            end,
            keys,
            phase: Phase::Serving,
            host: target.provider.host.clone(),
            credential,
            secret: Zeroizing::new(target.secret.into()),
            checker: None,
            calls: BTreeMap::new(),
            asked: 0,
            next_stream: FIRST_STREAM,
            record_log: RecordLog::new(0),
            unspooled: Vec::new(),
            expects_records: false,
            is_retired: false,
            withdrawals: 0,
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
        self.end.inbox.is_paced = self.is_multiplexed;
        Ok(())
    }

    /// How the connection carries its calls.
    pub fn mode(&self) -> Mode {
        self.keys.mode
    }

    /// Lets the calls that are open finish, and takes no other.
    pub fn retire(&mut self) {
        self.is_retired = true;
    }

    /// Tells the agent why the connection ends, if it is still there.
    pub async fn fail(&mut self, error: &Error) {
        (self.phase, self.is_retired) = (Phase::Over, true);
        _ = self.end.transport.send(ToAgent::Error(error.clone())).await;
    }

    /// Relays both ways until something needs the server. Gives `None` once the agent has no call
    /// left here, and can make no other. After that or an error, [`read_on`](Self::read_on).
    pub async fn next(&mut self) -> Result<Option<Event>> {
        match self.leave() {
            Phase::Serving => {}
            Phase::Built(number, records) => return self.announce(number, records).map(Some),
            Phase::Cleared(number, records) => {
                let (now, call) = (self.end.transport.now(), self.call(number)?);
                (call.sent_at, self.expects_records) = (now, true);
                self.end.write(&records).await?;
            }
            _ => return Ok(None),
        }
        while self.attended() > 0 || !(self.is_retired || self.end.inbox.closed) {
            self.file_records()?;
            if self.expects_records && self.unspooled.len() >= SPOOL {
                self.phase = Phase::Serving;
                return Ok(Some(Event::Spool));
            }
            if !self.expects_records && self.unspooled.len() > SPOOL / 2 {
                let message = "the provider sent too much unasked";
                return Err(Error::new(Code::ProviderIncompatible, message));
            }
            let message = self.end.poll().await;
            self.file_records()?;
            if let Some(message) = message?
                && let Some(event) = self.handle(message).await?
            {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    async fn handle(&mut self, message: ToAri) -> Result<Option<Event>> {
        let capacity = if self.is_multiplexed { MAX_CALLS } else { 1 };
        match message {
            ToAri::Call(call) if self.attended() < capacity => {
                if self.is_multiplexed && self.calls.is_empty() {
                    self.restart(self.record_log.next(), Vec::new());
                }
                let number = self.asked;
                self.asked = number.checked_add(1).ok_or_else(Error::provider_closed)?;
                self.phase = Phase::Asked(number);
                Ok(Some(Event::Asked(number, call)))
            }
            ToAri::Prepare(len) if self.checker.is_none() && self.calls.is_empty() => {
                query::ari::prepare(&mut self.end, &mut self.keys.sealer, len).await.map(|()| None)
            }
            ToAri::Forward(number, records) => self.forward(number, &records).await,
            ToAri::Proven(number, record) => self.forward_proven(number, record.into_vec()).await,
            ToAri::End { call, records, claim, deferred } => {
                claim.as_ref().map(bounded).transpose()?;
                self.phase = Phase::Ended(self.ending(call, records, claim, deferred)?);
                Ok(Some(Event::Ended(call)))
            }
            _ => Err(self.unexpected()),
        }
    }

    pub(super) fn unexpected(&self) -> Error {
        Error::unexpected(match self.calls.values().next().map(|call| &call.stage) {
            None => "a call",
            Some(Stage::Admitted(_)) => "the request",
            Some(_) => "the reply's end",
        })
    }

    /// How many calls the agent has yet to end.
    fn attended(&self) -> usize {
        self.calls.values().filter(|call| !matches!(call.stage, Stage::Abandoned)).count()
    }

    /// Without the agent, waits for more of the replies. Tells whether more may come. Dropping the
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

    /// The records that have come since this was last called, or since no call was open. A late proof
    /// needs all from its call's [`binding`](Self::binding) on. Also gives the number of the next.
    pub fn take_ciphertext(&mut self) -> (Vec<u8>, u64) {
        // What is not a record stays in the inbox, and fails the next step.
        _ = self.file_records();
        (std::mem::take(&mut self.unspooled), self.record_log.next())
    }

    pub(super) fn leave(&mut self) -> Phase {
        std::mem::replace(&mut self.phase, Phase::Over)
    }

    /// Forgets all records but `later` ones, which start at number `first`.
    pub(super) fn restart(&mut self, first: u64, later: Vec<Vec<u8>>) {
        (self.record_log, self.unspooled) = (RecordLog::new(first), later.concat());
        later.into_iter().for_each(|record| self.record_log.push(record, ()));
        self.expects_records = false;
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
        self.checker = Some(hand_over(&mut self.end, &self.keys.client_secret, controls).await?);
        Ok(())
    }

    /// Files the records that have come. Steps that await an MPC message relay records without this.
    pub(super) fn file_records(&mut self) -> Result<()> {
        while let Some(record) = self.end.inbox.pop()? {
            self.checker.iter_mut().for_each(RecordChecker::credit);
            let (number, arrival) = (self.record_log.next(), self.end.inbox.arrival());
            for call in self.calls.values_mut().filter(|call| call.is_sent()) {
                call.tally.count(number, &record, arrival.saturating_sub(call.sent_at));
            }
            self.unspooled.extend(&record);
            self.record_log.push(record, ());
        }
        Ok(())
    }
}
