//! A TLS connection to a provider, between calls.

use std::pin::pin;

use ari_mpc::{cost, online};
use ari_template::Provider;
use ari_tls::http2;
use ari_tls::record::RecordKeys;
use futures_util::future::{Either, select};

use super::call::Declared;
use super::{Ticket, Welcome};
use crate::handover::agent::{Writer, take_over};
use crate::handover::opening;
use crate::handshake::agent::{Established, Keys};
use crate::party::AgentEnd;
use crate::query::{self, Draft, MAX_PREPARED};
use crate::reply::{Parser, Reader};
use crate::wire::Credential;
use crate::{Channel, Code, Error, Mode, Result};

/// How many OTs under Δ to have ready: enough for a call with a prompt of 100 KB, and for its bill.
const OT_STOCK: usize = 200_000;

/// The joint record to prepare for, until a request has shown better.
const USUAL_RECORD: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    Admitted,
    Reading,
    /// The reply has failed, but the ARI can still be told.
    Broken,
    /// The ARI has been told, and owes the call's standing.
    Declared,
    /// Also while a step runs, so that one which fails or is dropped leaves nothing to reuse.
    Over,
}

/// A connection to one provider, shared with the ARI. It carries one call at a time.
pub struct Connection<C> {
    pub(crate) end: AgentEnd<C>,
    pub(super) phase: Phase,
    pub(super) mode: Mode,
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
    /// The latest call, and whether the provider may have received it.
    pub(super) ticket: Option<Ticket>,
    pub(super) sent: bool,
    pub(super) declared: Option<Declared>,
    pub(super) usual_record: usize,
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
            phase: Phase::Idle,
            mode: from.mode,
            host: host.into(),
            fingerprint: from.fingerprint,
            credential: from.credential,
            offer,
            receipt_key,
            available,
            keys: from.keys,
            writer: None,
            reader: Reader::new(keys, 0, Parser::Idle),
            ticket: None,
            sent: false,
            declared: None,
            usual_record: if from.mode == Mode::Joint { USUAL_RECORD } else { USUAL_RECORD / 4 },
        };
        if from.mode == Mode::HandoverH2
            && let Err(error) = connection.prime().await
        {
            if error.code == Code::ConnectionLost {
                // The provider's last records may say why it left.
                connection.catch_up().await?;
            }
            return Err(error);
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

    /// Whether a call can begin.
    pub fn reusable(&self) -> bool {
        let has_streams = match &self.reader.parser {
            Parser::Http2(client, _) => {
                client.next_stream().is_some_and(|id| id <= opening::LAST_STREAM)
            }
            _ => self.writer.is_none(),
        };
        self.phase == Phase::Idle && has_streams && !self.reader.closing && !self.end.inbox.closed
    }

    /// Does the part of the next call that depends on no input: OTs, and a joint record's pads.
    pub async fn prepare(&mut self) -> Result<()> {
        self.step(Phase::Idle, Phase::Idle, async |this| {
            if this.writer.is_none() {
                let len = this.usual_record.min(MAX_PREPARED);
                if !this.keys.sealer.is_prepared(len) {
                    query::agent::prepare(&mut this.end, &mut this.keys.sealer, len as u16).await?;
                }
            }
            this.end.stock(cost::evaluator_bits(OT_STOCK)).await
        })
        .await
    }

    /// Keeps the connection alive until `until` is ready. Fails as soon as the provider or the ARI
    /// ends it.
    pub async fn idle<T>(&mut self, until: impl Future<Output = T>) -> Result<T> {
        self.step(Phase::Idle, Phase::Idle, async |this| {
            let mut until = pin!(until);
            loop {
                this.catch_up().await?;
                let record = match select(&mut until, pin!(this.end.record())).await {
                    Either::Left((value, _)) => return Ok(value),
                    Either::Right((record, _)) => record?,
                };
                this.reader.feed(record.ok_or_else(Error::provider_closed)?)?;
            }
        })
        .await
    }

    /// Runs one step of the connection's life.
    pub(super) async fn step<T>(
        &mut self,
        from: Phase,
        to: Phase,
        step: impl AsyncFnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let result = if self.phase == from {
            self.phase = Phase::Over;
            step(self).await
        } else {
            Err(Error::out_of_turn())
        };
        result.inspect(|_| self.phase = to).map_err(|error| Error { sent: self.sent, ..error })
    }

    /// Between replies: reads the records that are here, and fails if the provider is leaving.
    pub(super) async fn catch_up(&mut self) -> Result<()> {
        while let Some(record) = self.end.inbox.pop()? {
            self.reader.feed(record)?;
        }
        if self.reader.closing || self.end.inbox.closed {
            return Err(Error::provider_closed());
        }
        self.answer_controls().await
    }

    /// Reads one more record.
    pub(super) async fn read(&mut self) -> Result<()> {
        self.answer_controls().await?;
        self.reader.feed(self.end.record().await?.ok_or_else(Error::provider_closed)?)
    }

    /// Sends the HTTP/2 control frames that are owed.
    async fn answer_controls(&mut self) -> Result<()> {
        let (Some(client), Some(writer)) = (self.reader.http2(), &mut self.writer) else {
            return Ok(());
        };
        while let Some(control) = client.take_owed() {
            let mut batch = writer.batch();
            batch.control(control.into())?;
            batch.send(&mut self.end).await?;
        }
        Ok(())
    }

    /// Sends the joint records that hold the API key, and takes the connection over.
    pub(super) async fn hand_over(&mut self, opening: &[Draft]) -> Result<()> {
        query::agent::seal(&mut self.end, &mut self.keys.sealer, opening).await?;
        self.writer = Some(take_over(&mut self.end, &self.keys.client_secret).await?);
        Ok(())
    }

    /// Puts the API key into the provider's HPACK table, and makes sure that it stays there.
    async fn prime(&mut self) -> Result<()> {
        self.reader.parser = Parser::Http2(Box::default(), 0);
        self.reader.open(true)?;
        if let Some(client) = self.reader.http2() {
            client.skip_to(opening::FIRST_STREAM);
        }
        self.hand_over(&opening::http2(&self.host, &self.credential)?).await?;
        while self.reader.http2().is_some_and(|client| client.is_busy()) {
            let read = self.read().await;
            self.check_table()?;
            match read {
                Err(error) if error.code == Code::Tampered => return Err(error),
                // A provider may well reset this request. It has read the headers all the same.
                Err(_)
                    if self.reader.http2().is_some_and(|client| client.next_stream().is_some()) => {
                }
                Err(error) if error.code == Code::ProviderIncompatible => {
                    let message = format!("the provider refused the hand-over: {error}");
                    return Err(Error::new(Code::HandoverUnavailable, message));
                }
                other => other?,
            }
        }
        self.reader.forget_reply();
        Ok(())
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
