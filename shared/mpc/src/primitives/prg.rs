//! The generator behind OT columns, LPN rows and the weights of every check: ChaCha12.

use crate::Block;
use crate::primitives::chacha::STRIDE;
pub(crate) use crate::primitives::chacha::Seed;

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
    if crate::primitives::x86::chacha(seed, number, blocks).is_some() {
        return;
    }
    #[cfg(target_feature = "simd128")]
    crate::primitives::simd::chacha::fill(seed, number, blocks);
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
