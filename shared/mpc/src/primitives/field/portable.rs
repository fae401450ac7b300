//! Carry-less multiplication from integer multiplication.
//!
//! Keeping every fourth bit of two 32-bit factors leaves gaps that the carries of their integer
//! product cannot cross (Pornin, "Constant-Time Mul"). Two levels of Karatsuba reach 128 bits.

use crate::Block;
#[cfg(target_feature = "simd128")]
use crate::primitives::simd::clmul::products;

/// The inner products of each of the nine 32-bit factors that Karatsuba needs.
#[cfg(not(target_feature = "simd128"))]
fn products(xs: &[Block], ys: &[Block]) -> [u64; 9] {
    const EVERY_FOURTH: u64 = 0x1111_1111_1111_1111;
    let factors = |x: u128| {
        let [a, b, c, d] = [0, 32, 64, 96].map(|shift| (x >> shift) as u32);
        [a, b, a ^ b, c, d, c ^ d, a ^ c, b ^ d, a ^ b ^ c ^ d]
    };
    let mut sums = [[0u64; 4]; 9];
    for (x, y) in xs.iter().zip(ys) {
        for ((sum, x), y) in sums.iter_mut().zip(factors(x.bits())).zip(factors(y.bits())) {
            let [x, y] = [x, y].map(|v| [0, 1, 2, 3].map(|i| u64::from(v) & EVERY_FOURTH << i));
            for i in 0..4 {
                for j in 0..4 {
                    sum[(i + j) % 4] ^= x[i] * y[j];
                }
            }
        }
    }
    sums.map(|s| (0..4).fold(0, |all, i| all | s[i] & EVERY_FOURTH << i))
}

pub(super) fn dot(xs: &[Block], ys: &[Block]) -> Block {
    let p = products(xs, ys).map(u128::from);
    let [low, high, both] =
        [0, 3, 6].map(|i| p[i] ^ (p[i] ^ p[i + 1] ^ p[i + 2]) << 32 ^ p[i + 1] << 64);
    let middle = low ^ high ^ both;
    reduce([low ^ middle << 64, high ^ middle >> 64])
}

pub(super) fn multiply(xs: &mut [Block], ys: &[Block]) {
    xs.iter_mut().zip(ys).for_each(|(x, &y)| *x = dot(&[*x], &[y]));
}

/// Reduces a polynomial of 256 bits, given as its low and high halves.
#[inline]
fn reduce([low, high]: [u128; 2]) -> Block {
    let folded = high ^ high >> 127 ^ high >> 126 ^ high >> 121;
    Block::new(low ^ folded ^ folded << 1 ^ folded << 2 ^ folded << 7)
}
