//! Picking the records that a claim names out of stored ciphertext.

use ari_tls::record::Deframer;

use super::record_log::Kept;
use super::stored::Format;
use super::{Binding, Claim, Evidence};
use crate::{Code, Error, Result};

/// The most bytes in the records that one claim names.
const MAX_NAMED: usize = 16 << 20;

/// Evidence that an ARI is still gathering.
pub struct Recording {
    evidence: Evidence,
    deframer: Deframer,
    /// The number of the next record, and the inner plaintext before it.
    next: u64,
    before: u64,
    named: usize,
}

impl Recording {
    /// Starts at the first record of the call that `binding` belongs to.
    pub fn new(binding: Binding, claim: Claim) -> Self {
        Self::from(Evidence { format: Format::Current, binding, claim, excerpt: [].into() })
    }

    /// The first record before number `end` that the claim may name, does name, and lacks.
    pub(crate) fn lacks(&self, end: u64) -> Option<u64> {
        let Evidence { binding, claim, excerpt, .. } = &self.evidence;
        let named = claim.trailers.range(binding.first..).map(|(&number, _)| number);
        named.take_while(|&number| number < end).find(|number| !excerpt.contains_key(number))
    }

    /// Has the next bytes start with this record. Only HTTP/1.1 counts what lies before a record.
    pub(crate) fn skip_to(&mut self, number: u64) {
        (self.next, self.deframer) = (number, Deframer::new());
    }

    /// Takes the next stored bytes.
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let Evidence { binding, claim, excerpt, .. } = &mut self.evidence;
        self.deframer.push(bytes);
        while let Some(record) = self.deframer.pop()? {
            let (number, kept) = (self.next, Kept { before: self.before, record: record.into() });
            (self.next, self.before) = (number + 1, self.before + kept.ciphertext().len() as u64);
            if number >= binding.first && claim.trailers.contains_key(&number) {
                self.named += kept.record.len();
                excerpt.entry(number).or_insert(kept);
            }
            if self.named > MAX_NAMED {
                return Err(Error::new(
                    Code::TooLarge,
                    "the claim names more than 16 MiB of records",
                ));
            }
        }
        Ok(())
    }

    /// What a proof of the claim must be checked against.
    pub fn finish(self) -> Evidence {
        self.evidence
    }
}

impl From<Evidence> for Recording {
    fn from(evidence: Evidence) -> Self {
        let next = evidence.binding.first;
        Self { evidence, deframer: Deframer::new(), next, before: 0, named: 0 }
    }
}
