//! The agent's half of the hand-over lane.

use std::slice;

use ari_circuit::relation::Instance;
use ari_mpc::cost::{self, Proving};
use ari_mpc::{Delta, Gamma, Key, Mac, online};
use ari_template::Owner;
use ari_tls::record::{HEADER_LEN, MAX_CONTENT, RecordKeys, TAG_LEN};
use zeroize::Zeroizing;

use super::proven::Statement;
use super::{Epoch, MAX_RECORDS, NEXT_KEY, Piece, Upload, pattern};
use crate::handshake::inner_hash::Messages;
use crate::handshake::schedule::{HASH_BITS, Hmac, TrafficKey};
use crate::party::AgentEnd;
use crate::query::{self, Draft};
use crate::wire::{CallNumber, ToAri};
use crate::{Channel, Error, Result};

/// The client's key after the KeyUpdate.
pub(crate) struct Writer {
    pub(super) keys: RecordKeys,
    pub(super) epoch: Epoch<Mac<Delta>>,
}

/// Finishes the next traffic secret, and proves which key follows from it.
pub(crate) async fn take_over<C: Channel>(
    end: &mut AgentEnd<C>,
    old: &Hmac<Key<Gamma>, Mac<Delta>>,
) -> Result<Writer> {
    end.fetch().await?;
    let ([hash], _) = Messages::update().verify(&mut end.engine, &old.inner)?;
    end.engine.stop_garbling();

    let ots = Proving::of(|b| TrafficKey::disclose(b, &[(); HASH_BITS], &hash));
    end.extend_ots(cost::evaluator_bits(ots)).await?;
    let traffic =
        end.engine.prove(NEXT_KEY, |p| Box::new(TrafficKey::disclose(p, &old.outer, &hash)))?;
    end.flush().await?;
    let keys = RecordKeys::new(&online::key_bytes(&traffic.key), &traffic.iv);
    Ok(Writer { keys, epoch: Epoch { traffic, seq: 0 } })
}

/// Records that are encrypted, and await one proof.
pub(crate) struct Batch<'w> {
    writer: &'w mut Writer,
    records: Vec<(Piece, serde_bytes::ByteBuf)>,
    instance: Instance,
}

impl Writer {
    pub fn batch(&mut self) -> Batch<'_> {
        Batch { writer: self, records: Vec::new(), instance: Instance::default() }
    }

    /// Encrypts a proven request, and proves it. The record is to go ahead of the engine's MPC message.
    pub async fn prove<'a, C: Channel>(
        &mut self,
        end: &mut AgentEnd<C>,
        draft: &Draft,
        value: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Vec<u8>> {
        let fields = query::input(slice::from_ref(draft), Owner::Agent, &value)?;
        let mut inner = draft.0.render(value)?;
        inner.resize(draft.len(), 0);
        let record = self.keys.seal(self.epoch.seq, &inner)?;
        let statement =
            Statement::next(&mut self.epoch, draft, &record[HEADER_LEN..][..draft.len()]);

        let ots = Proving::of(|b| statement.enforce(b, &[[(); 8]; 16], &fields));
        end.extend_ots(cost::evaluator_bits(ots)).await?;
        let key = &self.epoch.traffic.key;
        end.engine.prove(&statement.to_bytes(), |p| statement.enforce(p, key, &fields))?;
        Ok(record)
    }
}

impl Batch<'_> {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.records.len() < MAX_RECORDS
    }

    /// Adds an HTTP/2 control frame.
    pub fn control(&mut self, piece: Piece) -> Result<()> {
        self.add(piece, &[], None)
    }

    /// Adds as much of the request as the batch and a send window of `window` bytes admit. Gives
    /// the number of bytes of `body` that went in.
    pub fn request(&mut self, upload: &mut Upload, body: &[u8], window: usize) -> Result<usize> {
        if upload.headers.is_some() && self.has_room() {
            self.add(Piece::Headers, &[], Some(upload))?;
        }
        let start = upload.offset;
        let due = body.get(start..start + window.min(upload.remaining()));
        for chunk in due.ok_or_else(Error::out_of_turn)?.chunks(MAX_CONTENT - upload.overhead()) {
            if self.has_room() {
                self.add(Piece::Body, chunk, Some(upload))?;
            }
        }
        Ok(upload.offset - start)
    }

    fn add(&mut self, piece: Piece, body: &[u8], upload: Option<&mut Upload>) -> Result<()> {
        let pattern = pattern(piece, body.len(), upload).ok_or_else(Error::out_of_turn)?;
        let mut inner =
            Zeroizing::new(pattern.iter().map(|pin| pin.unwrap_or(0)).collect::<Vec<_>>());
        inner[pattern.len() - 1 - body.len()..][..body.len()].copy_from_slice(body);
        let Writer { keys, epoch } = &mut *self.writer;
        let record = keys.seal(epoch.seq, &inner)?;
        epoch.pin(&mut self.instance, &pattern, &record[HEADER_LEN..record.len() - TAG_LEN]);
        self.records.push((piece, record.into()));
        Ok(())
    }

    /// Proves the pinned bytes, and sends the records. Any that are no control frames are `call`'s.
    pub async fn send<C: Channel>(
        self,
        end: &mut AgentEnd<C>,
        call: Option<CallNumber>,
    ) -> Result<()> {
        let Self { writer, records, instance } = self;
        end.extend_ots(online::demand(&instance)).await?;
        online::prove(&mut end.engine, &writer.epoch.traffic.key, &instance, 0)?;
        end.transport.send(ToAri::Forward(call, records)).await?;
        end.flush().await
    }
}
