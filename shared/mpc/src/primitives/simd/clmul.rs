//! Carry-less multiplication from integer multiplication, as in [`field`](crate::primitives::field), but on
//! four lanes. A lane's product has only 32 bits, so a third level of Karatsuba cuts the factors to
//! 16, of which every third bit is kept.

use std::arch::wasm32::*;
use std::hint::black_box;

use bytemuck::cast;

use crate::Block;

const EVERY_THIRD: [u32; 3] = [0x4924_9249, 0x9249_2492, 0x2492_4924];

/// The inner products of each of the nine 32-bit factors that Karatsuba needs.
#[inline]
pub(crate) fn products(xs: &[Block], ys: &[Block]) -> [u64; 9] {
    let mut sums = [u32x4_splat(0); 7];
    // Unrolled, the inner loop would spill more vectors than it multiplies.
    let len = black_box(sums.len());
    for (x, y) in xs.iter().zip(ys) {
        let (x, y) = (factors(cast(*x)), factors(cast(*y)));
        for (i, sum) in sums[..len].iter_mut().enumerate() {
            *sum = v128_xor(*sum, multiply(x[i], y[i]));
        }
    }

    let [a, b, c, d] = join(sums[0], sums[1], sums[2]);
    let [ab, cd, ac, bd] = join(sums[3], sums[4], sums[5]);
    let [low, high, both, _] = cast::<_, [u32; 4]>(sums[6]).map(u64::from);
    [a, b, ab, c, d, cd, ac, bd, low ^ (low ^ high ^ both) << 16 ^ high << 32]
}

/// The 27 factors of 16 bits. Those of the ninth 32-bit factor share the last vector.
#[inline(always)]
fn factors(words: v128) -> [v128; 7] {
    let left = u32x4_shuffle::<0, 2, 0, 1>(words, words);
    let pairs = v128_xor(left, u32x4_shuffle::<1, 3, 2, 3>(words, words));
    let [[a, b, c], [d, e, f]] = [words, pairs].map(|v| {
        let (low, high) = (v128_and(v, u32x4_splat(0xffff)), u32x4_shr(v, 16));
        [low, high, v128_xor(low, high)]
    });
    let all = u32x4_extract_lane::<0>(pairs) ^ u32x4_extract_lane::<1>(pairs);
    let (low, high) = (all & 0xffff, all >> 16);
    [a, b, c, d, e, f, u32x4(low, high, low ^ high, 0)]
}

/// Four carry-less products of 16 bits by 16.
#[inline(always)]
fn multiply(x: v128, y: v128) -> v128 {
    let masks = EVERY_THIRD.map(|mask| u32x4_splat(mask));
    let (x, y) = (masks.map(|mask| v128_and(x, mask)), masks.map(|mask| v128_and(y, mask)));
    let mut product = u32x4_splat(0);
    for k in 0..3 {
        let [p, q, r] = [0, 1, 2].map(|i| u32x4_mul(x[i], y[(3 + k - i) % 3]));
        product = v128_or(product, v128_and(v128_xor(v128_xor(p, q), r), masks[k]));
    }
    product
}

/// Four products of 32 bits by 32, from those of their halves.
#[inline(always)]
fn join(low: v128, high: v128, both: v128) -> [u64; 4] {
    let middle = v128_xor(both, v128_xor(low, high));
    let (low, high) = (v128_xor(low, u32x4_shl(middle, 16)), v128_xor(high, u32x4_shr(middle, 16)));
    cast([u32x4_shuffle::<0, 4, 1, 5>(low, high), u32x4_shuffle::<2, 6, 3, 7>(low, high)])
}
