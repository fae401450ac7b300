//! 128 bits, with no meaning yet. Labels, MACs and keys wrap it in types of their own.

use std::fmt;
use std::iter::Sum;
use std::ops::{BitXor, BitXorAssign};

use bytemuck::{Pod, Zeroable, cast};
use rand_core::Rng;
use wide::{u32x4, u64x2};
use zeroize::DefaultIsZeroes;

const _: () = assert!(cfg!(target_endian = "little"), "blocks are cast to and from their bytes");

/// 128 bits, in a vector register. It does not print, since most blocks are secret.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Block(u64x2);

impl Block {
    pub(crate) const ZERO: Self = Self::new(0);
    pub(crate) const ONE: Self = Self::new(1);

    #[inline]
    pub(crate) const fn new(bits: u128) -> Self {
        Self::from_halves([bits as u64, (bits >> 64) as u64])
    }

    #[inline]
    pub(crate) fn bits(self) -> u128 {
        cast(self)
    }

    pub(crate) fn random(rng: &mut impl Rng) -> Self {
        Self::new(u128::from(rng.next_u64()) << 64 | u128::from(rng.next_u64()))
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        cast(bytes)
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; 16] {
        cast(self)
    }

    /// The low 64 bits, and the high 64.
    #[inline]
    pub(crate) fn halves(self) -> [u64; 2] {
        cast(self)
    }

    #[inline]
    pub(crate) const fn from_halves(halves: [u64; 2]) -> Self {
        Self(u64x2::from_array(halves))
    }

    /// The lowest bit. An offset's is one, so adding the offset flips it.
    #[inline]
    pub(crate) fn colour(self) -> bool {
        self.halves()[0] & 1 == 1
    }

    #[inline]
    pub(crate) fn with_colour(self, colour: bool) -> Self {
        Self(self.0 & !Self::ONE.0) ^ Self::ONE.times(colour)
    }

    /// The block times a bit, without a branch.
    #[inline]
    pub(crate) fn times(self, bit: bool) -> Self {
        Self(self.0 & cast::<_, u64x2>(u32x4::ZERO - u32x4::splat(bit.into())))
    }

    /// An endless run of zeros, with the block at `index`. Nothing branches on that.
    #[inline]
    pub(crate) fn only_at(self, index: u32) -> impl Iterator<Item = Self> {
        let mut distance = u32x4::splat(index);
        std::iter::repeat_with(move || {
            let here = distance.simd_eq(u32x4::ZERO);
            distance -= u32x4::ONE;
            Self(self.0 & cast::<_, u64x2>(here))
        })
    }
}

impl Default for Block {
    #[inline]
    fn default() -> Self {
        Self::ZERO
    }
}

impl BitXor for Block {
    type Output = Self;

    #[inline]
    fn bitxor(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }
}

impl BitXorAssign for Block {
    #[inline]
    fn bitxor_assign(&mut self, other: Self) {
        self.0 ^= other.0;
    }
}

impl Sum for Block {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(blocks: I) -> Self {
        blocks.fold(Self::ZERO, Self::bitxor)
    }
}

impl DefaultIsZeroes for Block {}

impl fmt::Debug for Block {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Block(..)")
    }
}

#[cfg(test)]
mod tests {
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    #[test]
    fn vectors_agree_with_integers() {
        for bits in [0, u128::MAX, 0x0123_4567_89ab_cdef_fedc_ba98_7654_3210] {
            let block = Block::new(bits);
            assert_eq!(block.to_bytes(), bits.to_le_bytes());
            assert_eq!(block.halves(), [bits as u64, (bits >> 64) as u64]);
            for bit in [false, true] {
                assert_eq!(block.times(bit).bits(), bits * u128::from(bit));
                assert_eq!(block.with_colour(bit).bits(), bits & !1 | u128::from(bit));
            }
            assert!(block.only_at(2).take(4).map(Block::bits).eq([0, 0, bits, 0]));
        }
    }
}
