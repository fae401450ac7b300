//! The generator behind OT columns, LPN rows and the weights of every check: ChaCha12.

use crate::Block;

/// A key, a challenge or a generator's seed.
pub(crate) type Seed = [u8; 32];

/// The widest backend makes this many blocks at once.
pub(crate) const STRIDE: usize = 64;

/// The start of one of a seed's streams.
#[inline]
pub(crate) fn stream<const N: usize>(seed: Seed, number: u64) -> [Block; N] {
    let mut blocks = [Block::ZERO; N];
    fill(seed, number, &mut blocks);
    blocks
}

/// The same, in place.
#[inline]
pub(crate) fn fill<const N: usize>(seed: Seed, number: u64, blocks: &mut [Block; N]) {
    const { assert!(N.is_multiple_of(STRIDE)) };
    #[cfg(target_arch = "x86_64")]
    if crate::x86::chacha(seed, number, blocks).is_some() {
        return;
    }
    #[cfg(target_feature = "simd128")]
    crate::simd::chacha::fill(seed, number, blocks);
    #[cfg(not(target_feature = "simd128"))]
    portable(seed, number, blocks);
}

#[cfg(any(test, not(target_feature = "simd128")))]
fn portable(seed: Seed, number: u64, blocks: &mut [Block]) {
    use rand_core::{Rng, SeedableRng};

    let mut prg = chacha20::ChaCha12Rng::from_seed(seed);
    prg.set_stream(number);
    prg.fill_bytes(bytemuck::cast_slice_mut(blocks));
}

#[cfg(any(target_feature = "simd128", target_arch = "x86_64"))]
pub(crate) const DOUBLE_ROUNDS: usize = 6;

/// The words of a stream's first block. The thirteenth counts blocks.
#[cfg(any(target_feature = "simd128", target_arch = "x86_64"))]
#[inline]
pub(crate) fn initial_state(seed: Seed, number: u64) -> [u32; 16] {
    let mut input = [0; 64];
    input[..16].copy_from_slice(b"expand 32-byte k");
    input[16..48].copy_from_slice(&seed);
    input[56..].copy_from_slice(&number.to_le_bytes());
    bytemuck::cast(input)
}

#[cfg(test)]
mod tests {
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    #[test]
    fn streams_agree_with_the_chacha20_crate() {
        let seed = std::array::from_fn(|i| 7 * i as u8);
        for number in [0, 1, u64::MAX - 5] {
            let mut expected = [Block::ZERO; 5 * STRIDE];
            portable(seed, number, &mut expected);
            assert_eq!(stream(seed, number).map(Block::bits), expected.map(Block::bits));
        }
    }
}
