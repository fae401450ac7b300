//! ChaCha12 (Bernstein, "ChaCha, a Variant of Salsa20"), with one of four blocks in each lane.

use std::arch::wasm32::*;
use std::array;

use crate::Block;
use crate::primitives::chacha::{DOUBLE_ROUNDS, Seed, initial_state};

/// The start of one of a seed's streams, in whole sixteens.
pub(crate) fn fill(seed: Seed, number: u64, stream: &mut [Block]) {
    let mut initial = initial_state(seed, number).map(|word| u32x4_splat(word));
    for (counter, output) in (0..).step_by(4).zip(stream.as_chunks_mut::<16>().0) {
        initial[12] = u32x4_add(u32x4_splat(counter), u32x4(0, 1, 2, 3));
        let mut x = initial;
        for _ in 0..DOUBLE_ROUNDS {
            round::<0>(&mut x);
            round::<1>(&mut x);
        }
        for row in 0..4 {
            let words = array::from_fn(|i| u32x4_add(x[4 * row + i], initial[4 * row + i]));
            for (block, words) in transpose(words).into_iter().enumerate() {
                output[4 * block + row] = bytemuck::cast(words);
            }
        }
    }
}

/// Four quarter rounds: on the columns for a `SLANT` of zero, and on the diagonals for one.
#[inline(always)]
fn round<const SLANT: usize>(x: &mut [v128; 16]) {
    let places = |column| [0, 1, 2, 3].map(|row| 4 * row + (column + SLANT * row) % 4);
    quarter_round(x, places(0));
    quarter_round(x, places(1));
    quarter_round(x, places(2));
    quarter_round(x, places(3));
}

#[inline(always)]
fn quarter_round(x: &mut [v128; 16], [a, b, c, d]: [usize; 4]) {
    let mut step = |sum: usize, term: usize, mixed: usize, bits| {
        x[sum] = u32x4_add(x[sum], x[term]);
        let word = v128_xor(x[mixed], x[sum]);
        x[mixed] = v128_or(u32x4_shl(word, bits), u32x4_shr(word, 32 - bits));
    };
    step(a, b, d, 16);
    step(c, d, b, 12);
    step(a, b, d, 8);
    step(c, d, b, 7);
}

#[inline(always)]
fn transpose([a, b, c, d]: [v128; 4]) -> [v128; 4] {
    let zip = |x, y| [u32x4_shuffle::<0, 4, 1, 5>(x, y), u32x4_shuffle::<2, 6, 3, 7>(x, y)];
    let ([ac_low, ac_high], [bd_low, bd_high]) = (zip(a, c), zip(b, d));
    let ([first, second], [third, fourth]) = (zip(ac_low, bd_low), zip(ac_high, bd_high));
    [first, second, third, fourth]
}
