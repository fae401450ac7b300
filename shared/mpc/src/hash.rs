//! The tweakable circular correlation-robust hash H(x, i) = π(π(x) ⊕ i) ⊕ π(x).
//!
//! Guo, Katz, Wang and Yu, "Efficient and Secure Multiparty Computation from Fixed-Key Block
//! Ciphers". The cheaper one-call hashes of that paper need inputs that are honestly random, and
//! the evaluator chooses some of its labels. π is AES under a key that is new for each connection.

use sha2::{Digest, Sha256};

use crate::Block;
#[cfg(target_feature = "simd128")]
use crate::simd::aes::Permutation;

/// Who asks for tweaks. Each user counts on its own, since tables are evaluated long after they
/// are garbled, and no two users share a tweak.
#[derive(Clone, Copy)]
pub(crate) enum Domain {
    Gates,
    Shares,
}

pub(crate) struct Tccr {
    pi: Permutation,
    /// How many tweaks each domain has used.
    used: [u64; 2],
    scratch: Vec<Block>,
}

impl Tccr {
    pub fn new(key: [u8; 16]) -> Self {
        Self { pi: Permutation::new(key), used: [0; 2], scratch: Vec::new() }
    }

    /// Hashes the labels in place, with a fresh tweak for each group of `N`: the garbler passes
    /// both labels of a wire, and the evaluator its one.
    pub fn hash<const N: usize>(&mut self, domain: Domain, wires: &mut [[Block; N]]) {
        let used = self.used[domain as usize];
        self.used[domain as usize] += wires.len() as u64;

        let labels = wires.as_flattened_mut();
        self.pi.apply(labels);
        let tweak = |i| Block::new((domain as u128) << 64 | u128::from(used + (i / N) as u64));
        self.scratch.clear();
        self.scratch.extend(labels.iter().enumerate().map(|(i, &label)| label ^ tweak(i)));
        self.pi.apply(&mut self.scratch);
        labels.iter_mut().zip(&self.scratch).for_each(|(label, &block)| *label ^= block);
    }
}

/// AES-128 under a public key, with the processor's instructions where it has them.
#[cfg(not(target_feature = "simd128"))]
struct Permutation(aes::Aes128Enc, Vec<aes::Block>);

#[cfg(not(target_feature = "simd128"))]
impl Permutation {
    fn new(key: [u8; 16]) -> Self {
        Self(aes::cipher::KeyInit::new(&key.into()), Vec::new())
    }

    fn apply(&mut self, blocks: &mut [Block]) {
        let Self(cipher, bytes) = self;
        bytes.clear();
        bytes.extend(blocks.iter().map(|block| aes::Block::from(block.to_bytes())));
        aes::cipher::BlockCipherEncrypt::encrypt_blocks(cipher, bytes);
        for (block, &bytes) in blocks.iter_mut().zip(&*bytes) {
            *block = Block::from_bytes(bytes.into());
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

    use aes::cipher::{BlockCipherEncrypt, KeyInit};
    use rand::{RngExt, SeedableRng};
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    #[test]
    fn batches_of_any_size_agree_with_the_aes_crate() {
        let mut rng = crate::Rng::seed_from_u64(1);
        for len in 0..40 {
            let key: [u8; 16] = rng.random();
            let pi = |x: u128| {
                let mut block = x.to_le_bytes().into();
                aes::Aes128::new(&key.into()).encrypt_block(&mut block);
                u128::from_le_bytes(block.into())
            };
            let labels: Vec<u128> = (0..len).map(|_| rng.random()).collect();
            let mut wires: Vec<_> = labels.iter().map(|&x| [Block::new(x)]).collect();
            Tccr::new(key).hash(Domain::Shares, &mut wires);
            for ((tweak, x), [hash]) in (1 << 64..).zip(labels).zip(wires) {
                assert_eq!(hash.bits(), pi(pi(x) ^ tweak) ^ pi(x));
            }
        }
    }

    #[test]
    fn no_tweak_repeats_across_calls_or_domains() {
        let mut tccr = Tccr::new([7; 16]);
        let mut seen = HashSet::new();
        for domain in [Domain::Gates, Domain::Shares, Domain::Gates, Domain::Shares] {
            let mut wires = [[Block::ONE; 2]; 5];
            tccr.hash(domain, &mut wires);
            assert!(
                wires
                    .iter()
                    .all(|[zero, one]| zero.bits() == one.bits() && seen.insert(zero.bits()))
            );
        }
    }
}
