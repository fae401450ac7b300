//! 128 bits: a label, a MAC, a row of OT or an element of GF(2¹²⁸).

use std::fmt;
use std::ops::{BitXor, BitXorAssign};

use rand_core::Rng;
use zeroize::{DefaultIsZeroes, ZeroizeOnDrop};

/// 128 bits. It does not print, since most blocks are secret.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Block(
    #[cfg(not(target_feature = "simd128"))] u128,
    #[cfg(target_feature = "simd128")] pub(crate) std::arch::wasm32::v128,
);

/// The operations that depend on the representation. For WASM they are in `simd`.
#[cfg(not(target_feature = "simd128"))]
impl Block {
    #[inline]
    pub(crate) const fn new(bits: u128) -> Self {
        Self(bits)
    }

    #[inline]
    pub(crate) fn bits(self) -> u128 {
        self.0
    }

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }

    /// The block times a bit, without a branch.
    #[inline]
    pub(crate) fn times(self, bit: bool) -> Self {
        Self(self.0 & u128::from(bit).wrapping_neg())
    }
}

impl Block {
    pub(crate) const ZERO: Self = Self::new(0);
    pub(crate) const ONE: Self = Self::new(1);

    pub(crate) fn random(rng: &mut impl Rng) -> Self {
        Self::new(u128::from(rng.next_u64()) << 64 | u128::from(rng.next_u64()))
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        Self::new(u128::from_le_bytes(bytes))
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.bits().to_le_bytes()
    }

    /// The lowest bit. Δ's is one, so the colours of a wire's two holders are shares of its value.
    #[inline]
    pub(crate) fn colour(self) -> bool {
        self.bits() & 1 == 1
    }

    #[inline]
    pub(crate) fn with_colour(self, colour: bool) -> Self {
        self ^ Self::ONE.times(self.colour() ^ colour)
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
        self.add(other)
    }
}

impl BitXorAssign for Block {
    #[inline]
    fn bitxor_assign(&mut self, other: Self) {
        *self = self.add(other);
    }
}

impl DefaultIsZeroes for Block {}

impl fmt::Debug for Block {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Block(..)")
    }
}

/// The garbler's offset. Whoever learns it can read every wire, the provider's API key included.
#[derive(ZeroizeOnDrop)]
pub(crate) struct Delta(Block);

impl Delta {
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(Block::random(rng).with_colour(true))
    }

    #[inline]
    pub fn block(&self) -> Block {
        self.0
    }

    #[inline]
    pub fn times(&self, bit: bool) -> Block {
        self.0.times(bit)
    }

    pub fn bit(&self, i: usize) -> bool {
        self.0.bits() >> i & 1 == 1
    }
}
