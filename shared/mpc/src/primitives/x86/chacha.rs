//! ChaCha12 with AVX-512, and one of sixteen blocks in each lane. As a generator, the `chacha20`
//! crate makes only four at once.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::Block;
use crate::primitives::chacha::{DOUBLE_ROUNDS, STRIDE, Seed, initial_state};

/// The start of one of a seed's streams, in whole strides.
#[target_feature(enable = "avx512f")]
pub(super) fn fill(seed: Seed, number: u64, stream: &mut [Block]) {
    let mut initial = [_mm512_setzero_si512(); 16];
    for (vector, word) in initial.iter_mut().zip(initial_state(seed, number)) {
        *vector = cast([word; 16]);
    }
    initial[12] = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for output in stream.as_chunks_mut::<STRIDE>().0 {
        let mut x = initial;
        for _ in 0..DOUBLE_ROUNDS {
            round::<0>(&mut x);
            round::<1>(&mut x);
        }
        for i in 0..16 {
            x[i] = _mm512_add_epi32(x[i], initial[i]);
        }
        // Each shuffle rotates the eight bits of a word's place by one, so four transpose.
        *output = cast(shuffle(shuffle(shuffle(shuffle(x)))));
        initial[12] = _mm512_add_epi32(initial[12], _mm512_set1_epi32(16));
    }
}

/// Four quarter rounds: on the columns for a `SLANT` of zero, and on the diagonals for one.
#[inline]
#[target_feature(enable = "avx512f")]
fn round<const SLANT: usize>(x: &mut [__m512i; 16]) {
    step::<SLANT, 16>(x, [0, 1, 3]);
    step::<SLANT, 12>(x, [2, 3, 1]);
    step::<SLANT, 8>(x, [0, 1, 3]);
    step::<SLANT, 7>(x, [2, 3, 1]);
}

#[inline]
#[target_feature(enable = "avx512f")]
fn step<const SLANT: usize, const BITS: i32>(
    x: &mut [__m512i; 16],
    [sum, term, mixed]: [usize; 3],
) {
    for column in 0..4 {
        let at = |row| 4 * row + (column + SLANT * row) % 4;
        x[at(sum)] = _mm512_add_epi32(x[at(sum)], x[at(term)]);
        x[at(mixed)] = _mm512_rol_epi32(_mm512_xor_si512(x[at(mixed)], x[at(sum)]), BITS);
    }
}

/// Interleaves the first 128 words with the last.
#[inline]
#[target_feature(enable = "avx512f")]
fn shuffle(x: [__m512i; 16]) -> [__m512i; 16] {
    let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
    let mut shuffled = x;
    for i in 0..8 {
        shuffled[2 * i] = _mm512_permutex2var_epi32(x[i], low, x[i + 8]);
        shuffled[2 * i + 1] = _mm512_permutex2var_epi32(x[i], high, x[i + 8]);
    }
    shuffled
}
