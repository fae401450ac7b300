//! The two hashes that guard an offset, and the random oracle.
//!
//! Guo, Katz, Wang and Yu, "Efficient and Secure Multiparty Computation from Fixed-Key Block
//! Ciphers". π is AES, under a key that the offset's owner picks for each connection and use.

use sha2::{Digest, Sha256};

use crate::Block;
#[cfg(target_feature = "simd128")]
use crate::primitives::simd::aes::Permutation;

/// The tweakable circular correlation-robust hash H(x, i) = π(π(x) ⊕ i) ⊕ π(x), for gates.
///
/// Three-halves needs H(x ⊕ Δ, i) ⊕ f(Δ) to look random for every f that is linear in Δ's halves,
/// which is assumed here. Its paper's one-call hash needs labels that are honestly random, and the
/// evaluator chooses those of its inputs.
pub(crate) struct Tccr {
    pi: Permutation,
    tweaks: u64,
    scratch: Vec<Block>,
}

impl Tccr {
    pub fn new(session: &[u8; 16]) -> Self {
        Self { pi: permutation("gate key", session), tweaks: 0, scratch: Vec::new() }
    }

    /// Hashes the labels in place, with a fresh tweak for each group of `N`: the garbler passes
    /// both labels of a wire, and the evaluator its one.
    pub fn hash<const N: usize>(&mut self, wires: &mut [[Block; N]]) {
        let first = self.tweaks;
        self.tweaks += wires.len() as u64;

        let labels = wires.as_flattened_mut();
        self.pi.apply(labels);
        let tweak = |i| Block::from_halves([first + (i / N) as u64, 0]);
        self.scratch.clear();
        self.scratch.extend(labels.iter().enumerate().map(|(i, &label)| label ^ tweak(i)));
        self.pi.apply(&mut self.scratch);
        labels.iter_mut().zip(&self.scratch).for_each(|(label, &block)| *label ^= block);
    }
}

/// The circular correlation-robust hash H(x) = π(σ(x)) ⊕ σ(x), for Ferret's trees.
///
/// One call is enough there, since every node descends from a secret of the sender's own.
pub(crate) struct Ccr(Permutation);

impl Ccr {
    pub fn new(session: &[u8; 16]) -> Self {
        Self(permutation("tree key", session))
    }

    pub fn hash(&self, inputs: &[Block], hashes: &mut [Block]) {
        // An orthomorphism: both σ(x) and σ(x) ⊕ x are permutations.
        let sigma = |x: &Block| {
            let [low, high] = x.halves();
            Block::from_halves([high, low ^ high])
        };
        hashes.iter_mut().zip(inputs).for_each(|(hash, x)| *hash = sigma(x));
        self.0.apply(hashes);
        hashes.iter_mut().zip(inputs).for_each(|(hash, x)| *hash ^= sigma(x));
    }
}

fn permutation(purpose: &str, session: &[u8; 16]) -> Permutation {
    let key = oracle(purpose, &[session]);
    Permutation::new(std::array::from_fn(|i| key[i]))
}

/// AES-128 under a public key, with the processor's instructions where it has them.
#[cfg(not(target_feature = "simd128"))]
struct Permutation(Box<aes::Aes128Enc>);

#[cfg(not(target_feature = "simd128"))]
impl Permutation {
    fn new(key: [u8; 16]) -> Self {
        Self(Box::new(aes::cipher::KeyInit::new(&key.into())))
    }

    fn apply(&self, blocks: &mut [Block]) {
        let blocks = aes::Block::cast_slice_from_core_mut(bytemuck::cast_slice_mut(blocks));
        aes::cipher::BlockCipherEncrypt::encrypt_blocks(&*self.0, blocks);
    }
}

/// The start of a query to the random oracle named `purpose`.
pub(crate) fn hasher(purpose: &str) -> Sha256 {
    Sha256::new().chain_update([purpose.len() as u8]).chain_update(purpose)
}

/// SHA-256 of `parts`, as the random oracle named `purpose`. At most one part may vary in length.
pub(crate) fn oracle(purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(hasher(purpose), Sha256::chain_update).finalize().into()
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

    fn pi(purpose: &str, session: [u8; 16], x: u128) -> u128 {
        let mut block = x.to_le_bytes().into();
        let cipher = aes::Aes128::new_from_slice(&oracle(purpose, &[&session])[..16]).unwrap();
        cipher.encrypt_block(&mut block);
        u128::from_le_bytes(block.into())
    }

    #[test]
    fn batches_of_any_size_agree_with_the_aes_crate() {
        let mut rng = crate::Rng::seed_from_u64(1);
        for len in (0..20).chain([129]) {
            let session: [u8; 16] = rng.random();
            let inputs: Vec<_> = (0..len).map(|_| Block::random(&mut rng)).collect();
            let (mut gates, mut nodes) = (inputs.clone(), inputs.clone());
            Tccr::new(&session).hash::<1>(gates.as_chunks_mut().0);
            Ccr::new(&session).hash(&inputs, &mut nodes);
            for (i, x) in inputs.iter().map(|x| x.bits()).enumerate() {
                let once = pi("gate key", session, x);
                assert_eq!(gates[i].bits(), pi("gate key", session, once ^ i as u128) ^ once);
                let sigma = x.rotate_left(64) ^ x >> 64 << 64;
                assert_eq!(nodes[i].bits(), pi("tree key", session, sigma) ^ sigma);
            }
        }
    }

    #[test]
    fn no_tweak_repeats_across_calls() {
        let (mut tccr, mut seen) = (Tccr::new(&[7; 16]), HashSet::new());
        for _ in 0..3 {
            let mut wires = [[Block::ONE; 2]; 5];
            tccr.hash(&mut wires);
            for [zero, one] in wires {
                assert!(zero.bits() == one.bits() && seen.insert(zero.bits()));
            }
        }
    }
}
