//! The tweakable circular correlation-robust hash H(x, i) = π(π(x) ⊕ i) ⊕ π(x).
//!
//! Guo, Katz, Wang and Yu, "Efficient and Secure Multiparty Computation from Fixed-Key Block
//! Ciphers". The cheaper one-call hashes of that paper need inputs that are honestly random, and
//! the evaluator chooses some of its labels. π is AES under a key that is new for each connection.

use aes::Aes128Enc;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use sha2::{Digest, Sha256};

use crate::Block;

/// Who asks for tweaks. Each user counts on its own, since tables are evaluated long after they
/// are garbled, and no two users share a tweak.
#[derive(Clone, Copy)]
pub(crate) enum Domain {
    Gates,
    Shares,
}

pub(crate) struct Tccr {
    cipher: Aes128Enc,
    /// How many tweaks each domain has used.
    used: [u64; 2],
    scratch: Vec<aes::Block>,
}

impl Tccr {
    pub fn new(key: [u8; 16]) -> Self {
        Self { cipher: Aes128Enc::new(&key.into()), used: [0; 2], scratch: Vec::new() }
    }

    /// Hashes the labels in place, with a fresh tweak for each group of `N`: the garbler passes
    /// both labels of a wire, and the evaluator its one.
    pub fn hash<const N: usize>(&mut self, domain: Domain, wires: &mut [[Block; N]]) {
        let first = (domain as u128) << 64 | u128::from(self.used[domain as usize]);
        self.used[domain as usize] += wires.len() as u64;

        let labels = wires.as_flattened_mut();
        self.scratch.clear();
        self.scratch.extend(labels.iter().map(|label| aes::Block::from(label.to_bytes())));
        self.cipher.encrypt_blocks(&mut self.scratch);
        for (i, (label, block)) in labels.iter_mut().zip(&mut self.scratch).enumerate() {
            *label = Block::from_bytes((*block).into());
            *block = (*label ^ Block(first + (i / N) as u128)).to_bytes().into();
        }
        self.cipher.encrypt_blocks(&mut self.scratch);
        for (label, block) in labels.iter_mut().zip(&self.scratch) {
            *label ^= Block::from_bytes((*block).into());
        }
    }
}

/// SHA-256 of `parts`, as the random oracle named `purpose`. At most one part may vary in length.
pub(crate) fn oracle(purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
    let named = Sha256::new().chain_update([purpose.len() as u8]).chain_update(purpose);
    parts.iter().fold(named, |hash, part| hash.chain_update(part)).finalize().into()
}

/// The oracle on a sequence of blocks.
pub(crate) fn digest(purpose: &str, blocks: impl IntoIterator<Item = Block>) -> [u8; 32] {
    oracle(purpose, &[&blocks.into_iter().flat_map(Block::to_bytes).collect::<Vec<_>>()])
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_tweak_repeats_across_calls_or_domains() {
        let mut tccr = Tccr::new([7; 16]);
        let mut seen = HashSet::new();
        for domain in [Domain::Gates, Domain::Shares, Domain::Gates, Domain::Shares] {
            let mut wires = [[Block::ONE; 2]; 5];
            tccr.hash(domain, &mut wires);
            assert!(wires.iter().all(|[zero, one]| zero.0 == one.0 && seen.insert(zero.0)));
        }
    }
}
