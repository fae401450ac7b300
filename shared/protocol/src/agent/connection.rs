//! A TLS connection to a provider: what its calls have in common.

use std::collections::{BTreeMap, VecDeque};
use std::pin::pin;

use ari_mpc::{cost, online};
use ari_template::Provider;
use ari_tls::http2;
use ari_tls::record::RecordKeys;
use futures_util::future::{Either, select};

use super::Welcome;
use super::call::Call;
use crate::handover::agent::{Writer, take_over};
use crate::handover::opening;
use crate::handshake::agent::{Established, Keys};
use crate::party::AgentEnd;
use crate::query::{self, Draft, MAX_PREPARED};
use crate::reply::{Parser, Reader};
use crate::streams::{FIRST_STREAM, LAST_STREAM};
use crate::wire::{CallNumber, Credential, MAX_CALLS};
use crate::{Channel, Code, Error, Mode, Result};

/// How many OTs under Δ to have ready: enough for a call with a prompt of 100 KB, and for its bill.
const OT_POOL: usize = 210_000;

/// The joint record to prepare for, until a request has shown better.
const USUAL_RECORD: usize = 512;

/// How much of other calls' replies is taken in while a request waits for the ARI to read it.
const SLACK: u64 = 16 << 20;

/// The stream of the request that brings the API key.
const OPENING_STREAM: u32 = 1;

/// What came of trying a step.
pub(super) enum Attempt<T> {
    Done(T),
    /// Something was sent or taken in, so any step may get further now.
    Again,
    /// Only a message of the ARI's can change anything.
    Blocked,
}

/// A connection to one provider, shared with the ARI.
pub struct Connection<C> {
    pub(crate) end: AgentEnd<C>,
    pub(super) mode: Mode,
    /// Whether its calls may overlap.
    pub(super) is_multiplexed: bool,
    pub(super) host: String,
    fingerprint: [u8; 32],
    pub(super) credential: Credential,
    /// What the ARI charges now, which may not be what the caller was shown.
    pub(super) offer: Provider,
    pub(super) receipt_key: [u8; 32],
    pub(super) available: u64,
    pub(crate) keys: Keys,
    /// The client's key, once it has been handed over.
    pub(crate) writer: Option<Writer>,
    pub(crate) reader: Reader,
    pub(super) usual_record: usize,
    pub(super) calls: BTreeMap<CallNumber, Call>,
    pub(crate) asked: CallNumber,
    /// The stream of the next call that is admitted.
    pub(super) next_stream: u32,
    /// The calls whose states the ARI owes, in order.
    pub(super) unbilled: VecDeque<CallNumber>,
    /// Why no more of any reply can be read. The ARI can still be told of each.
    pub(super) unreadable: Option<Error>,
    /// Why nothing more can be said to the ARI, or heard from it.
    pub(super) broken: Option<Error>,
    /// Set while a step runs, and so after one that was dropped.
    in_step: bool,
}

impl<C: Channel> Connection<C> {
    pub(super) async fn new(
        from: Established<C>,
        host: &str,
        offer: Provider,
        &Welcome { receipt_key, available, .. }: &Welcome,
    ) -> Result<Self> {
        let server = &from.keys.server.traffic;
        let keys = RecordKeys::new(&online::key_bytes(&server.key), &server.iv);
        let mut connection = Self {
            end: from.end,
            mode: from.mode,
            is_multiplexed: from.mode == Mode::HandoverH2 && offer.multiplexes(),
            host: host.into(),
            fingerprint: from.fingerprint,
            credential: from.credential,
            offer,
            receipt_key,
            available,
            keys: from.keys,
            writer: None,
            reader: Reader::new(keys, 0),
            usual_record: if from.mode == Mode::Joint { USUAL_RECORD } else { USUAL_RECORD / 4 },
            calls: BTreeMap::new(),
            asked: 0,
            next_stream: FIRST_STREAM,
            unbilled: VecDeque::new(),
            unreadable: None,
            broken: None,
            in_step: false,
        };
        if from.mode == Mode::HandoverH2
            && let Err(error) = connection.prime().await
        {
            // The provider's last records may say why it left.
            connection.absorb();
            let said = connection.unreadable.filter(|_| error.code == Code::ConnectionLost);
            return Err(said.unwrap_or(error));
        }
        connection.end.inbox.answers = Some(VecDeque::new());
        if connection.is_multiplexed {
            connection.reader.share();
            connection.end.transport.set_slack(SLACK);
        }
        Ok(connection)
    }

    /// How the connection carries its calls.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The SHA-256 hash of the provider's certificate.
    pub fn fingerprint(&self) -> [u8; 32] {
        self.fingerprint
    }

    /// What the ARI last said that the key's credit and budget leave for holds, in nanodollars.
    pub fn available(&self) -> u64 {
        self.available
    }

    /// How many calls it can carry at once. That is zero once it takes no more.
    pub fn capacity(&self) -> usize {
        let most = if self.is_multiplexed { MAX_CALLS } else { 1 };
        match &self.reader.parser {
            _ if self.failure().is_some() || self.in_step => 0,
            _ if self.reader.closing || self.end.inbox.closed => 0,
            Parser::Http2(_) if self.next_stream > LAST_STREAM => 0,
            Parser::Http2(client) => client.max_streams().min(most),
            _ => usize::from(self.writer.is_none()),
        }
    }

    /// Does the part of the next call that depends on no input: OTs, and a joint record's pads.
    pub async fn prepare(&mut self) -> Result<()> {
        self.expect_room()?;
        self.step(async |this| {
            if this.writer.is_none() {
                let len = this.usual_record.min(MAX_PREPARED);
                if !this.keys.sealer.is_prepared(len) {
                    query::agent::prepare(&mut this.end, &mut this.keys.sealer, len as u16).await?;
                }
            }
            this.end.extend_ots(cost::evaluator_bits(OT_POOL)).await
        })
        .await
    }

    /// Keeps the connection alive until `until` is ready. Fails as soon as the provider or the ARI
    /// ends it.
    pub async fn idle<T>(&mut self, until: impl Future<Output = T>) -> Result<T> {
        self.expect_room()?;
        let mut until = pin!(until);
        loop {
            self.catch_up()?;
            if !self.tend().await
                && let Either::Left((value, _)) = select(&mut until, pin!(self.listen())).await
            {
                return Ok(value);
            }
        }
    }

    /// Where calls take turns, nothing else may happen during one.
    fn expect_room(&self) -> Result<()> {
        if self.is_multiplexed { Ok(()) } else { self.expect_no_call() }
    }

    pub(super) fn expect_no_call(&self) -> Result<()> {
        self.calls.values().all(Call::has_ended).then_some(()).ok_or_else(Error::out_of_turn)
    }

    /// Why whatever is awaited of the provider will not come.
    pub(super) fn failure(&self) -> Option<&Error> {
        let tampered = self.broken.as_ref().filter(|error| error.code == Code::Tampered);
        tampered.or(self.unreadable.as_ref()).or(self.broken.as_ref())
    }

    /// Runs a step that uses the engine. One that fails or is dropped leaves nothing to reuse.
    pub(super) async fn step<T>(
        &mut self,
        step: impl AsyncFnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if std::mem::replace(&mut self.in_step, true) {
            self.broken.get_or_insert_with(Error::out_of_turn);
        }
        if let Some(error) = &self.broken {
            return Err(error.clone());
        }
        let result = step(self).await;
        self.in_step = false;
        result.inspect_err(|error| self.broken = Some(error.clone()))
    }

    /// Tries `step` after each message, until it gives something.
    pub(super) async fn drive<T>(
        &mut self,
        mut step: impl AsyncFnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<T> {
        loop {
            match self.attempt(&mut step).await? {
                Attempt::Done(value) => return Ok(value),
                Attempt::Again => {}
                Attempt::Blocked => self.listen().await,
            }
        }
    }

    /// Tries `step` once. If it has to wait, sends what is owed meanwhile.
    pub(super) async fn attempt<T>(
        &mut self,
        step: &mut impl AsyncFnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<Attempt<T>> {
        let before = self.end.transport.progress();
        if let Some(value) = step(self).await? {
            return Ok(Attempt::Done(value));
        }
        let has_changed = self.tend().await || self.end.transport.progress() != before;
        Ok(if has_changed { Attempt::Again } else { Attempt::Blocked })
    }

    /// Waits for the ARI's next message. Dropping the future loses nothing.
    pub(super) async fn listen(&mut self) {
        let message = self.end.transport.recv().await;
        let error = match message.and_then(|message| self.end.inbox.sort(message)) {
            Ok(None) => return,
            Ok(Some(_)) => Error::unexpected("a record or an answer"),
            Err(error) => error,
        };
        self.broken.get_or_insert(error);
    }

    /// Reads the records and the answers that are here.
    pub(super) fn absorb(&mut self) {
        loop {
            if let Err(error) = self.take_answers() {
                self.broken = Some(error);
                return;
            }
            if self.unreadable.is_some() || self.awaits_turn() {
                return;
            }
            let read = match self.end.inbox.pop() {
                Ok(Some(record)) => self.reader.feed(record),
                Ok(None) if self.end.inbox.closed => Err(Error::provider_closed()),
                Ok(None) => return,
                Err(error) => Err(error),
            };
            self.unreadable = read.err();
            if let Some(error @ Error { code: Code::Tampered, .. }) = &self.unreadable {
                self.broken = Some(error.clone());
            }
        }
    }

    /// Where calls take turns, the records after a reply are the next call's.
    fn awaits_turn(&self) -> bool {
        let is_over = |call: &Call| {
            self.reader.reply(call.stream()).is_some_and(|reply| {
                reply.abort.is_some() || reply.is_whole() && self.reader.at_boundary()
            })
        };
        !self.is_multiplexed && (!self.unbilled.is_empty() || self.calls.values().any(is_over))
    }

    /// Reads what is here, and fails if the provider takes no more requests.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        self.absorb();
        match self.failure() {
            Some(error) => Err(error.clone()),
            _ if self.reader.closing || self.end.inbox.closed => Err(Error::provider_closed()),
            _ => Ok(()),
        }
    }

    /// Sends what is owed to either peer. Tells whether there was anything.
    pub(super) async fn tend(&mut self) -> bool {
        let mut owed = self.withdraw().await;
        while let Some(control) = self.next_control() {
            let answer = async |this: &mut Self| {
                let mut batch = this.writer.as_mut().ok_or_else(Error::out_of_turn)?.batch();
                batch.control(control.into())?;
                batch.send(&mut this.end, None).await
            };
            // A failure is kept, for whoever it concerns.
            _ = self.step(answer).await;
            owed = true;
        }
        owed
    }

    fn next_control(&mut self) -> Option<http2::Control> {
        let can_answer = self.failure().is_none() && !self.awaits_turn();
        self.reader.http2().filter(|_| can_answer)?.take_owed()
    }

    /// Sends the joint records that hold the API key, and takes the connection over.
    pub(super) async fn hand_over(&mut self, opening: &[Draft]) -> Result<()> {
        query::agent::seal(&mut self.end, &mut self.keys.sealer, opening).await?;
        self.writer = Some(take_over(&mut self.end, &self.keys.client_secret).await?);
        Ok(())
    }

    /// Puts the API key into the provider's HPACK table, and makes sure that it stays there.
    async fn prime(&mut self) -> Result<()> {
        self.reader.parser = Parser::Http2(Box::default());
        self.reader.open(OPENING_STREAM, true)?;
        self.hand_over(&opening::http2(&self.host, &self.credential)?).await?;
        let answered = self.drive(async |this| {
            this.absorb();
            this.check_table()?;
            let reply = this.reader.reply(Some(OPENING_STREAM)).ok_or_else(Error::out_of_turn)?;
            // A provider may well reset this request. It has read the headers all the same.
            if reply.is_whole() || reply.abort.is_some() && !this.reader.closing {
                return Ok(Some(()));
            }
            reply.abort.as_ref().or(this.failure()).map_or(Ok(None), |error| Err(error.clone()))
        });
        answered.await.map_err(|error| match error.code {
            Code::ProviderIncompatible => {
                let message = format!("the provider refused the hand-over: {error}");
                Error::new(Code::HandoverUnavailable, message)
            }
            _ => error,
        })?;
        self.reader.forget_reply(Some(OPENING_STREAM));
        self.tend().await;
        self.broken.clone().map_or(Ok(()), Err)
    }

    pub(super) fn check_table(&mut self) -> Result<()> {
        let room = |client: &mut http2::Client| client.settings().least_header_table_size as usize;
        let needed = opening::table_size(&self.credential);
        match self.reader.http2().map(room) {
            Some(room) if room < needed => Err(Error::new(
                Code::HandoverUnavailable,
                format!(
                    "the provider's header table holds {room} bytes, and the API key needs {needed}"
                ),
            )),
            _ => Ok(()),
        }
    }
}
