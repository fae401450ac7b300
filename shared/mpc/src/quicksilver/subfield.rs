//! The AES field inside GF(2¹²⁸), where an S-box is checked with eight committed bits.
//!
//! `y` is the inverse of `x`, or zero for zero, exactly when `x²y = x` and `y²x = y`. Squaring is
//! linear, so both are single products (Baum et al., "FAEST"; the second covers zero).

use std::array;
use std::sync::LazyLock;

use crate::{Block, field};

/// A root of x⁸ + x⁴ + x³ + x + 1.
const ROOT: Block = Block::new(0x053d_8555_a997_9a1c_a13f_e8ac_5560_ce0d);

/// The images of a byte's bits, and of their squares.
static BASES: LazyLock<[[Block; 8]; 2]> = LazyLock::new(|| {
    let powers: Vec<_> =
        std::iter::successors(Some(Block::ONE), |power| Some(power.mul(ROOT))).take(15).collect();
    [1, 2].map(|exponent| array::from_fn(|i| powers[exponent * i]))
});

/// From the keys or MACs of a byte's bits, those of the byte and of its square.
pub(super) fn embed(byte: &[Block; 8]) -> [Block; 2] {
    BASES.each_ref().map(|basis| field::dot(basis, byte))
}

/// From the MACs of a byte's bits, the byte itself and its square.
pub(super) fn values(byte: &[Block; 8]) -> [Block; 2] {
    BASES.each_ref().map(|basis| {
        basis
            .iter()
            .zip(byte)
            .fold(Block::ZERO, |sum, (image, bit)| sum ^ image.times(bit.colour()))
    })
}
