//! The ARI's half of the hand-over lane.

use std::slice;

use ari_circuit::relation::Instance;
use ari_mpc::{Delta, Gamma, Garbler, Key, Mac, online};
use ari_template::Owner;
use ari_tls::record::{HEADER_LEN, MAX_CONTENT, TAG_LEN, header};
use serde_bytes::ByteBuf;

use super::proven::Statement;
use super::{Epoch, MAX_RECORDS, NEXT_KEY, Piece, Upload, pattern};
use crate::handshake::inner_hash::Messages;
use crate::handshake::schedule::{Hmac, TrafficKey};
use crate::party::{AriEnd, Upstream};
use crate::query::{Draft, input_bits};
use crate::{Channel, Error, Result};

/// Checks the records that the agent encrypts.
pub(crate) struct RecordChecker {
    epoch: Epoch<Key<Delta>>,
    /// How many more control frames may pass. Each answers one of the provider's, so a few for each
    /// record of the provider's are enough, and the agent cannot flood it.
    allowance: Option<u64>,
}

/// Lets the agent finish the next traffic secret, and has it prove which key follows. On HTTP/1.1,
/// `controls` is false.
pub(crate) async fn hand_over<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    old: &Hmac<Mac<Gamma>, Key<Delta>>,
    controls: bool,
) -> Result<RecordChecker> {
    let [hash] = Messages::update().prove(&mut end.engine, &old.inner, None)?;
    end.engine.stop_garbling();
    end.exchange().await?;
    let traffic =
        end.engine.verify(NEXT_KEY, |v| Box::new(TrafficKey::disclose(v, &old.outer, &hash)))?;
    end.engine.settle()?;
    Ok(RecordChecker { epoch: Epoch { traffic, seq: 0 }, allowance: controls.then_some(8) })
}

impl RecordChecker {
    /// Notes a record from the provider.
    pub fn credit(&mut self) {
        self.allowance = self.allowance.map(|allowance| (allowance + 4).min(64));
    }

    /// Refuses a list that no proof covers, so that it is not kept while one is awaited.
    pub fn check_count(records: &[(Piece, ByteBuf)]) -> Result<()> {
        let covered = (1..=MAX_RECORDS).contains(&records.len());
        covered.then_some(()).ok_or_else(|| Error::tampered("a proof must cover 1 to 16 records"))
    }

    /// Verifies a proven request by the proof that `engine` has just been given.
    pub fn check_proven(
        &mut self,
        engine: &mut Garbler,
        draft: &Draft,
        record: &[u8],
    ) -> Result<()> {
        let len = draft.len();
        if record.len() != HEADER_LEN + len + TAG_LEN || !record.starts_with(&header(len)) {
            return Err(Error::tampered(
                "a record is not as long as the request that was admitted",
            ));
        }
        let statement = Statement::next(&mut self.epoch, draft, &record[HEADER_LEN..][..len]);
        let unknown = vec![false; input_bits(slice::from_ref(draft), Owner::Agent)];
        let key = &self.epoch.traffic.key;
        engine.verify(&statement.to_bytes(), |v| statement.enforce(v, key, &unknown))?;
        Ok(engine.settle()?)
    }

    /// Verifies records by the proof that `engine` has just been given, and gives them as they go on the wire.
    pub fn check(
        &mut self,
        engine: &mut Garbler,
        records: &[(Piece, ByteBuf)],
        mut upload: Option<&mut Upload>,
    ) -> Result<Vec<u8>> {
        let mut instance = Instance::default();
        for (piece, record) in records {
            let len = record.len().saturating_sub(HEADER_LEN + TAG_LEN);
            if !(1..=MAX_CONTENT + 1).contains(&len) || !record.starts_with(&header(len)) {
                return Err(Error::tampered("a record's header does not match its length"));
            }
            if piece.control().is_some() {
                let allowance = self.allowance.and_then(|allowance| allowance.checked_sub(1));
                let refusal = || Error::tampered("a control frame answers nothing");
                self.allowance = Some(allowance.ok_or_else(refusal)?);
            }
            // A frame's length is taken from its record's, so the two cannot differ.
            let overhead = upload.as_ref().map_or(0, |upload| upload.overhead());
            let pattern =
                pattern(*piece, (len - 1).saturating_sub(overhead), upload.as_deref_mut())
                    .filter(|pattern| pattern.len() == len)
                    .ok_or_else(|| {
                        Error::tampered("a record is no part of the request that was admitted")
                    })?;
            self.epoch.pin(&mut instance, &pattern, &record[HEADER_LEN..][..len]);
        }

        online::verify(engine, &self.epoch.traffic.key, &instance)?;
        Ok(records.iter().map(|(_, record)| &record[..]).collect::<Vec<_>>().concat())
    }
}
