//! The ARI's half of the hand-over lane.

use ari_circuit::relation::Instance;
use ari_circuit::{to_bits, word};
use ari_mpc::{Block, Garbler};
use ari_tls::record::{HEADER_LEN, MAX_CONTENT, TAG_LEN, header};
use serde_bytes::ByteBuf;

use super::{Epoch, MAX_RECORDS, Piece, Upload, pattern};
use crate::handshake::schedule::{Hmac, key_update_input};
use crate::party::{AriEnd, Upstream};
use crate::wire::ToAri;
use crate::{Channel, Error, Result, online};

/// Checks the records that the agent encrypts.
pub(crate) struct Gate {
    epoch: Epoch,
    /// How many more control frames may pass. Each answers one of the provider's, so a few for each
    /// record of the provider's are enough, and the agent cannot flood it.
    allowance: Option<u64>,
}

/// Releases the next traffic secret, and has the agent prove which key follows from it. `inner`
/// is the inner state of `old`. On HTTP/1.1, `controls` is false.
pub(crate) async fn hand_over<C: Channel, U: Upstream>(
    end: &mut AriEnd<C, U>,
    (old, inner): (&Hmac<Block>, &[u8; 32]),
    controls: bool,
) -> Result<Gate> {
    let input = end.engine.input(to_bits(&key_update_input(inner)).as_flattened());
    let secret = old.finish(&end.engine, &word::into_bytes(&input));
    end.reveal(&secret);
    end.flush().await?;

    let ToAri::NewKey(disclosure) = end.recv().await? else {
        return Err(Error::unexpected("the proof of the new key"));
    };
    end.fetch().await?;
    let key = disclosure.verify(&mut end.engine, &online::keys(&secret))?;
    Ok(Gate { epoch: Epoch { key, iv: disclosure.iv, seq: 0 }, allowance: controls.then_some(8) })
}

impl Gate {
    /// Notes a record from the provider.
    pub fn credit(&mut self) {
        self.allowance = self.allowance.map(|allowance| (allowance + 4).min(64));
    }

    /// Verifies records by the proof that `engine` has just been given, and gives them as they go on the wire.
    pub fn check(
        &mut self,
        engine: &mut Garbler,
        records: &[(Piece, ByteBuf)],
        mut upload: Option<&mut Upload>,
    ) -> Result<Vec<u8>> {
        if !(1..=MAX_RECORDS).contains(&records.len()) {
            return Err(Error::tampered("a proof must cover 1 to 16 records"));
        }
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

        online::verify(engine, self.epoch.key, &instance)?;
        Ok(records.iter().map(|(_, record)| &record[..]).collect::<Vec<_>>().concat())
    }
}
