//! A message's tables: 35 bytes for each gate, then the evidence for all of them.
//!
//! The evidence is the digest of the [gate check](super::check), and the QuickSilver response for
//! the products of masks. Its weights are fixed when the message travels, after all its commitments.
//! So tables can be garbled long before they are evaluated, whatever is said in between.
//! They can also travel later than their place in the transcript, if an [`Announcement`] takes that.

use std::array;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::three_halves::{self, Gate, Hashes};
use super::{EvaluatorWire, GarblerWire, Label, Wire, check};
use crate::mac::{Gamma, GlobalKey, Key, Mac};
use crate::ot::Pool;
use crate::primitives::hash::{hasher, oracle};
use crate::primitives::prg::Seed;
use crate::quicksilver::Claims;
use crate::transcript::Transcript;
use crate::{Block, Error, MpcMessage, Result};

/// Three ciphertexts, two rows, and one byte for five control bits and two commitments.
pub(super) const TABLE_LEN: usize = ROWS_AT + 2 * check::LEN + 1;
pub(super) const ROWS_AT: usize = 3 * 8;
pub(super) const COMMITMENTS_AT: usize = 5;
const EVIDENCE_LEN: usize = 32 + 2 * 16;

/// The hash of each table's last byte, which goes into the transcript.
pub(super) fn commitments(tables: &[u8]) -> Seed {
    let tables = tables.as_chunks::<TABLE_LEN>().0;
    oracle("commitments", &[&tables.iter().map(|table| table[TABLE_LEN - 1]).collect::<Vec<_>>()])
}

/// All that the transcript takes of some tables. It binds the garbler to their commitments, so every
/// challenge is the same as if the tables had come in its place.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Announcement {
    len: usize,
    commitments: Seed,
}

impl Announcement {
    /// That of a message's [`tables`](MpcMessage::tables).
    pub fn of(tables: &[u8]) -> Self {
        let gates = &tables[..tables.len().saturating_sub(EVIDENCE_LEN)];
        Self { len: tables.len(), commitments: commitments(gates) }
    }
}

/// Tables that the garbler is writing.
pub(super) struct Writer {
    pub bytes: Vec<u8>,
    claims: Claims,
    values: Sha256,
}

impl Writer {
    pub fn new(macs: &mut Pool<Mac<Gamma>>, transcript: &mut Transcript) -> Self {
        let claims = Claims::prover(macs, transcript);
        Self { bytes: Vec::new(), claims, values: hasher("gate check") }
    }

    /// Adds a garbled gate, whose output is `zero`. `ots` become the commitments to its mask and to
    /// the product of its inputs' masks.
    #[inline]
    pub fn push(
        &mut self,
        (gate, zero): (Gate, Block),
        [a, b]: [Mac<Gamma>; 2],
        [ha, hb]: [[Block; 2]; 2],
        ots: [Mac<Gamma>; 2],
    ) -> GarblerWire {
        let (c, flip_c) = ots[0].commit(zero.colour());
        let (t, flip_t) = ots[1].commit(a.value() & b.value());
        self.claims.assert_product(a, b, t);
        self.values
            .update(&check::garbler_value([ha[0], hb[0]], [c, t]).to_le_bytes()[..check::LEN]);

        let mut table = [0; TABLE_LEN];
        let (ciphertexts, rest) = table.split_at_mut(ROWS_AT);
        ciphertexts.copy_from_slice(gate.ciphertexts.map(u64::to_le_bytes).as_flattened());
        for (bytes, row) in rest.chunks_exact_mut(check::LEN).zip(check::rows([ha, hb], [a, b])) {
            bytes.copy_from_slice(&row.to_le_bytes()[..check::LEN]);
        }
        let flips = u8::from(flip_c) | u8::from(flip_t) << 1;
        table[TABLE_LEN - 1] = gate.control | flips << COMMITMENTS_AT;
        self.bytes.extend(table);
        GarblerWire { zero: Label(zero), mask: c }
    }

    /// Ends the message.
    pub fn collect(mut self, transcript: &mut Transcript) -> Result<MpcMessage> {
        let (data, challenge) = transcript.collect_with(&commitments(&self.bytes))?;
        self.bytes.extend(self.values.finalize());
        self.bytes.extend(self.claims.respond(challenge).as_flattened());
        Ok(MpcMessage { tables: self.bytes, data })
    }
}

/// Tables that have their place in the transcript, and as many of their bytes as have arrived.
pub(super) struct Received {
    announced: Announcement,
    bytes: Vec<u8>,
    challenge: Seed,
}

impl Received {
    /// Takes in a message whose tables are `announced`. It may lack some of them.
    pub fn deliver(
        announced: Announcement,
        MpcMessage { tables: bytes, data }: MpcMessage,
        transcript: &mut Transcript,
    ) -> Result<Self> {
        let len = announced.len.saturating_sub(EVIDENCE_LEN);
        transcript.require(len > 0 && len.is_multiple_of(TABLE_LEN), Error::Malformed)?;
        let challenge = transcript.deliver_with(data, &announced.commitments)?;
        Ok(Self { announced, bytes, challenge })
    }

    /// Adds bytes that were missing, and tells whether they can be those that were announced.
    pub fn extend(&mut self, bytes: &[u8]) -> bool {
        if !(1..=self.missing()).contains(&bytes.len()) {
            return false;
        }
        self.bytes.reserve_exact(self.missing());
        self.bytes.extend_from_slice(bytes);
        self.missing() > 0
            || Announcement::of(&self.bytes).commitments == self.announced.commitments
    }

    pub fn len(&self) -> usize {
        self.announced.len
    }

    pub fn missing(&self) -> usize {
        self.len() - self.bytes.len()
    }
}

/// Tables that the evaluator is reading.
pub(super) struct Reader {
    tables: Received,
    read: usize,
    claims: Claims,
    values: Sha256,
}

impl Reader {
    /// None of the tables may be missing.
    pub fn new(tables: Received, keys: &mut Pool<Key<Gamma>>, transcript: &mut Transcript) -> Self {
        let claims = Claims::verifier(keys, transcript);
        Self { tables, read: 0, claims, values: hasher("gate check") }
    }

    /// How many gates are left.
    pub fn remaining(&self) -> usize {
        (self.tables.len() - EVIDENCE_LEN - self.read) / TABLE_LEN
    }

    /// Evaluates the next gate, which must be there.
    #[inline]
    pub fn evaluate(
        &mut self,
        [a, b]: [EvaluatorWire; 2],
        hashes: Hashes,
        ots: [Key<Gamma>; 2],
        gamma: &GlobalKey<Gamma>,
    ) -> EvaluatorWire {
        let table = &self.tables.bytes[self.read..][..TABLE_LEN];
        self.read += TABLE_LEN;
        let number = |at: usize, len: usize| {
            let mut bytes = [0; 8];
            bytes[..len].copy_from_slice(&table[at..at + len]);
            u64::from_le_bytes(bytes)
        };
        let bits = table[TABLE_LEN - 1];
        let gate = Gate { ciphertexts: [0, 8, 16].map(|at| number(at, 8)), control: bits };
        let rows = [ROWS_AT, ROWS_AT + check::LEN].map(|at| number(at, check::LEN));
        let [c, t] = [0, 1].map(|i| ots[i] ^ gamma.constant(bits >> (COMMITMENTS_AT + i) & 1 == 1));

        let label = three_halves::evaluate([a.label.0, b.label.0], hashes, &gate);
        let (colours, keys) = ([a.share(), b.share(), label.colour()], [a.mask, b.mask, c, t]);
        let value = check::evaluator_value([hashes[0], hashes[1]], rows, colours, keys, gamma);
        self.values.update(&value.to_le_bytes()[..check::LEN]);
        self.claims.expect_product(a.mask, b.mask, t);
        if self.claims.is_full() {
            self.claims.fold(self.tables.challenge);
        }
        EvaluatorWire { label: Label(label), mask: c }
    }

    /// Whether every gate was right, once none is left.
    pub fn finish(self, gamma: &GlobalKey<Gamma>) -> Choice {
        let (digest, response) = self.tables.bytes[self.read..].split_at(32);
        let response = array::from_fn(|i| response.as_chunks().0[i]);
        self.values.finalize()[..].ct_eq(digest)
            & self.claims.accepts(self.tables.challenge, response, gamma)
    }
}
