//! AES-128 on eight blocks at once: Käsper and Schwabe, "Faster and Timing-Attack Resistant
//! AES-GCM".
//!
//! Vector `i` holds bit `i` of all 128 bytes, so the S-box is the very circuit that is garbled, run
//! once on vectors. Each 32-bit lane is one row of the state, which makes MixColumns a rotation of
//! lanes.

use std::arch::wasm32::*;
use std::array;
use std::hint::black_box;

use ari_circuit::aes::{self, sbox};
use ari_circuit::{Backend, Plain, word};
use bytemuck::cast;

use crate::Block;

type Planes = [v128; 8];

/// Between a block's order, column by column, and ours.
const TRANSPOSE: v128 = u8x16(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
const SHIFT_ROWS: v128 = u8x16(0, 1, 2, 3, 5, 6, 7, 4, 10, 11, 8, 9, 15, 12, 13, 14);

/// The backend that runs a gadget on 128 inputs at once.
struct Sliced;

impl Backend for Sliced {
    type Bit = v128;

    #[inline]
    fn constant(&self, value: bool) -> v128 {
        i8x16_splat(-i8::from(value))
    }

    #[inline]
    fn xor(&self, x: v128, y: v128) -> v128 {
        v128_xor(x, y)
    }

    #[inline]
    fn and(&self, x: v128, y: v128) -> v128 {
        v128_and(x, y)
    }
}

/// AES-128 under a public key.
pub(crate) struct Permutation(Box<[Planes; 11]>);

impl Permutation {
    pub fn new(key: [u8; 16]) -> Self {
        let plain = Plain::default();
        let keys = aes::expand_key(&plain, key.map(|byte| plain.byte(byte)));
        let plane = |key: aes::State<bool>, i: usize| {
            i8x16_swizzle(cast(key.map(|byte| -i8::from(byte[i]))), TRANSPOSE)
        };
        Self(Box::new(keys.map(|key| array::from_fn(|i| plane(key, i)))))
    }

    pub fn apply(&self, blocks: &mut [Block]) {
        let (eights, rest) = blocks.as_chunks_mut();
        eights.chunks_mut(8).for_each(|eights| self.encrypt(eights));
        if !rest.is_empty() {
            let mut eight = [[Block::ZERO; 8]];
            eight[0][..rest.len()].copy_from_slice(rest);
            self.encrypt(&mut eight);
            rest.copy_from_slice(&eight[0][..rest.len()]);
        }
    }

    /// A round is one long chain of gates. Taking the states in turn lets those chains overlap.
    #[inline(never)]
    fn encrypt(&self, eights: &mut [[Block; 8]]) {
        // Given constant indices, V8 would build their vector again for each swizzle.
        let [transpose, shift_rows] = *black_box(&[TRANSPOSE, SHIFT_ROWS]);
        let [first, keys @ ..] = &*self.0;
        let states: &mut [Planes] = bytemuck::cast_slice_mut(eights);
        for state in &mut *states {
            let planes = slice(state.map(|block| i8x16_swizzle(block, transpose)));
            *state = word::xor(&Sliced, planes, *first);
        }
        for (round, key) in (1..).zip(keys) {
            for state in &mut *states {
                let mut planes =
                    sbox::circuit(&Sliced, *state).map(|plane| i8x16_swizzle(plane, shift_rows));
                if round < keys.len() {
                    planes = mix_columns(planes);
                }
                *state = word::xor(&Sliced, planes, *key);
            }
        }
        for state in states {
            *state = slice(*state).map(|block| i8x16_swizzle(block, transpose));
        }
    }
}

/// `2(a₀ + a₁) + a₁ + (a₂ + a₃)` for all four rows.
#[inline(always)]
fn mix_columns(rows: Planes) -> Planes {
    let next = rows.map(|plane| u32x4_shuffle::<1, 2, 3, 0>(plane, plane));
    let sums = word::xor(&Sliced, rows, next);
    let others = sums.map(|plane| u32x4_shuffle::<2, 3, 0, 1>(plane, plane));
    word::xor(&Sliced, aes::double(&Sliced, sums), word::xor(&Sliced, next, others))
}

/// Turns blocks into planes, and back: transposes the 8 × 8 bits at each byte position.
#[inline(always)]
fn slice(vectors: Planes) -> Planes {
    swap_bits::<4>(swap_bits::<2>(swap_bits::<1>(vectors)))
}

#[inline(always)]
fn swap_bits<const DISTANCE: usize>(vectors: Planes) -> Planes {
    let low_bits = u8x16_splat(u8::MAX / ((1 << DISTANCE) + 1));
    array::from_fn(|i| {
        let (top, bottom) = (vectors[i & !DISTANCE], vectors[i | DISTANCE]);
        let difference = v128_and(v128_xor(u64x2_shr(top, DISTANCE as u32), bottom), low_bits);
        match i & DISTANCE {
            0 => v128_xor(top, u64x2_shl(difference, DISTANCE as u32)),
            _ => v128_xor(bottom, difference),
        }
    })
}
