//! Authenticated bits. The side that knows `x` holds `M = K ⊕ x·offset`, and the other side holds
//! `K` and the offset. To claim the other value of `x` is to guess the offset.
//!
//! The offset is part of each type, so the two directions cannot be mixed.

use std::marker::PhantomData;
use std::ops::BitXor;

use subtle::{Choice, ConstantTimeEq};
use zeroize::{DefaultIsZeroes, ZeroizeOnDrop};

pub use crate::offset::{Delta, Gamma, Offset};
use crate::primitives::hash::digest;
use crate::transcript::Transcript;
use crate::{Block, Rng};

/// An offset's value. Whoever learns Δ can read every wire, the provider's API key included, and
/// whoever learns Γ can pass off any circuit.
#[derive(ZeroizeOnDrop)]
pub(crate) struct GlobalKey<O>(Block, PhantomData<O>);

impl<O: Offset> GlobalKey<O> {
    pub fn random(rng: &mut Rng) -> Self {
        Self(Block::random(rng).with_colour(true), PhantomData)
    }

    #[cfg(test)]
    pub fn chosen(bits: u128) -> Self {
        Self(Block::new(bits), PhantomData)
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

    /// The key of a public bit, which goes with [`Mac::constant`].
    #[inline]
    pub fn constant(&self, value: bool) -> Key<O> {
        Key::from_block((self.0 ^ Block::ONE).times(value))
    }

    /// Reads what [`open`] wrote: the bits behind `keys`, and whether their MACs bear them out.
    pub fn read_opening(
        &self,
        keys: &[Key<O>],
        transcript: &mut Transcript,
    ) -> (Vec<bool>, Choice) {
        let bits = transcript.read_bits(keys.len());
        let macs = keys.iter().zip(&bits).map(|(key, &bit)| key.0 ^ self.times(bit));
        let genuine = digest("opening", macs).ct_eq(&transcript.read::<32>());
        (bits, genuine)
    }
}

/// Shows bits to the side that holds their keys, with one hash of their MACs as evidence.
pub(crate) fn open<O: Offset>(macs: &[Mac<O>], transcript: &mut Transcript) {
    transcript.write_bits(macs.iter().map(|mac| mac.value()));
    transcript.write(&digest("opening", macs.iter().map(|mac| mac.0)));
}

/// A bit of this side's, with its MAC under the other side's offset. The bit is the MAC's lowest.
#[derive(Clone, Copy, Default)]
pub struct Mac<O>(Block, PhantomData<O>);

/// The key to a bit of the other side's, under this side's offset. Its lowest bit is zero.
#[derive(Clone, Copy, Default)]
pub struct Key<O>(Block, PhantomData<O>);

impl<O: Offset> Mac<O> {
    /// The bit.
    #[inline]
    pub fn value(self) -> bool {
        self.0.colour()
    }

    /// A public bit.
    #[inline]
    pub(crate) fn constant(value: bool) -> Self {
        Self::from_block(Block::ONE.times(value))
    }

    /// Turns a random OT into a commitment to `value`. Also gives the bit to be sent, which the
    /// other side adds to its key as a [constant](GlobalKey::constant).
    #[inline]
    pub(crate) fn commit(self, value: bool) -> (Self, bool) {
        let flip = self.value() ^ value;
        (self ^ Self::constant(flip), flip)
    }
}

/// One side's half of an authenticated bit: what an OT gives it.
pub(crate) trait Half: Copy {
    fn from_block(block: Block) -> Self;
    fn block(self) -> Block;
}

macro_rules! half {
    ($half:ident) => {
        impl<O: Offset> Half for $half<O> {
            #[inline]
            fn from_block(block: Block) -> Self {
                Self(block, PhantomData)
            }

            #[inline]
            fn block(self) -> Block {
                self.0
            }
        }

        impl<O: Offset> BitXor for $half<O> {
            type Output = Self;

            #[inline]
            fn bitxor(self, other: Self) -> Self {
                Self::from_block(self.0 ^ other.0)
            }
        }

        impl<O: Offset> DefaultIsZeroes for $half<O> {}
    };
}

half!(Mac);
half!(Key);
