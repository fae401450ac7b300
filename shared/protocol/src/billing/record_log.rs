//! The records that a claim may name, in bounded memory.

use std::collections::BTreeMap;

use ari_tls::record::{HEADER_LEN, TAG_LEN};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::stored::Format;
use super::{Binding, Claim, Evidence};

/// How much of a reply's start is kept, and of its end. That is room for the largest window in the
/// smallest records, and for the WINDOW_UPDATEs that the largest request draws before its reply.
const KEPT: usize = 256 << 10;
/// What a record counts for on top of its bytes.
const RECORD_COST: usize = 64;

/// A record as it arrived.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Kept {
    /// How many bytes of inner plaintext the reply's earlier records hold.
    pub before: u64,
    pub record: ByteBuf,
}

impl Kept {
    /// The encrypted inner plaintext: content, type and padding.
    pub fn ciphertext(&self) -> &[u8] {
        self.record.get(HEADER_LEN..self.record.len().saturating_sub(TAG_LEN)).unwrap_or(&[])
    }
}

/// Some records, by number.
pub(crate) type Excerpt = BTreeMap<u64, Kept>;

/// Records since no reply was due, each with a note of the holder's.
pub(crate) struct RecordLog<Note = ()> {
    first: u64,
    next: u64,
    total: u64,
    records: BTreeMap<u64, (Kept, Note)>,
    start_size: usize,
    /// The oldest record that is kept as part of the end.
    end_from: u64,
    end_size: usize,
}

impl<Note> RecordLog<Note> {
    pub fn new(first: u64) -> Self {
        let records = BTreeMap::new();
        Self { first, next: first, total: 0, records, start_size: 0, end_from: first, end_size: 0 }
    }

    /// The number of the first record.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number of the record to come.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Adds a record, and keeps it until [`retain`](Self::retain) drops it. Tells what it costs.
    pub fn keep(&mut self, record: Vec<u8>, note: Note) -> usize {
        let size = record.len() + RECORD_COST;
        let kept = Kept { before: self.total, record: record.into() };
        self.total += kept.ciphertext().len() as u64;
        self.records.insert(self.next, (kept, note));
        self.next += 1;
        size
    }

    /// Drops the records that are not `needed`, and tells what the rest cost.
    pub fn retain(&mut self, needed: impl Fn(&Note) -> bool) -> usize {
        self.records.retain(|_, (_, note)| needed(note));
        self.records.values().map(|(kept, _)| kept.record.len() + RECORD_COST).sum()
    }

    /// Adds a record, and keeps only the first and the last ones.
    pub fn push(&mut self, record: Vec<u8>, note: Note) {
        let size = self.keep(record, note);
        if self.start_size < KEPT {
            self.start_size += size;
            self.end_from = self.next;
        } else {
            self.end_size += size;
        }
        while self.end_size > KEPT
            && let Some((dropped, _)) = self.records.remove(&self.end_from)
        {
            self.end_size -= dropped.record.len() + RECORD_COST;
            self.end_from += 1;
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = (u64, &Note)> {
        self.records.iter().map(|(&number, (_, note))| (number, note))
    }

    /// The records from number `from` on, if that many came and all are still kept.
    pub fn since(&self, from: u64) -> Option<Vec<Vec<u8>>> {
        let record = |number| Some(self.records.get(&number)?.0.record.to_vec());
        (self.first..=self.next).contains(&from).then(|| (from..self.next).map(record).collect())?
    }

    /// The claim, with those of the records that it names.
    pub fn evidence(&self, binding: Binding, claim: Claim) -> Evidence {
        let named = self
            .records
            .range(binding.first..)
            .filter(|(number, _)| claim.trailers.contains_key(number));
        let excerpt = named.map(|(&number, (kept, _))| (number, kept.clone())).collect();
        Evidence { format: Format::Current, binding, claim, excerpt }
    }
}
