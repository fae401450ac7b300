//! Silent OT extension: Yang, Weng, Lan, Zhang and Wang, "Ferret: Fast Extension for coRRElated oT
//! with small communication", with regular noise.
//!
//! A *round* turns 74,036 OTs into 870,400. Each [`tree`] gives 1,024 OTs of which only one has its
//! bit set: the noise. Adding rows of an LPN code to them, over 65,536 older OTs, makes their bits
//! pseudorandom; see [`pool`].
//!
//! 1. The sender plants the trees, and sends their corrections.
//! 2. Each side adds up its leaves with random weights χ. The sums differ by `x` times the offset,
//!    where `x` is the sum of χ at the noise. The receiver sends `x`, masked by 128 more OTs.
//! 3. The sender answers with a hash of the sum that the receiver must have. It never sends the sum
//!    itself, from which a receiver that lied about `x` would get the offset.
//!
//! A sender with inconsistent trees passes only by guessing where the noise lies, which the paper's
//! LPN assumption allows for. Until the answer has been checked a round is [`Unchecked`], and none
//! of its OTs can be drawn: a proof made with a false MAC would leak its witness.

mod pool;
#[cfg(test)]
mod tests;
mod tree;

use std::array;

use subtle::ConstantTimeEq;
use zeroize::ZeroizeOnDrop;

use crate::mac::{GlobalKey, Half, Key, Mac, Offset};
use crate::primitives::field;
use crate::primitives::field::WeightedSum;
use crate::primitives::hash::digest;
use crate::primitives::prg::{Seed, stream};
use crate::transcript::Transcript;
use crate::{Block, Error, Result, Rng};
pub(crate) use pool::{Pool, Stream};
use tree::{Forest, Leaves, Tree};

// The LPN instance: n = 870,400 samples, a secret of k = 2¹⁶ bits, t = 850 noise positions, and
// d = 10 entries in each row. This is `ferret_b10` of emp-ot 1.0.0-alpha.1 (July 2026,
// `emp-ot/tuning.h`). Its authors give it about 128 bits by the LPN estimator, against Gaussian
// elimination, information-set decoding, and the algebraic and hybrid attacks on regular noise. The
// hybrid attack binds, and a larger n weakens it.
const TREES: usize = 850;
const DEPTH: usize = 10;
const LEAVES: usize = 1 << DEPTH;
pub(crate) const SECRET_LEN: usize = 1 << 16;
const ROW_WEIGHT: usize = 10;

/// The OTs that a round adds to the pool: all but the next round's secret.
pub(crate) const YIELD: usize = TREES * LEAVES - SECRET_LEN;

/// What the trees of one round take in memory.
pub(crate) const ROUND_BYTES: usize = TREES * size_of::<Tree>();

/// The OTs that mask one check.
const MASK_LEN: usize = 128;

/// The OTs that `rounds` rounds under one check take from the pool.
pub(crate) const fn cost(rounds: usize) -> usize {
    rounds * TREES * DEPTH + MASK_LEN
}

/// Rounds whose check is under way, and this side's weighted sum of their leaves.
#[derive(ZeroizeOnDrop)]
pub(crate) struct Unchecked {
    trees: Vec<Tree>,
    sum: Block,
}

impl<O: Offset> Stream<Key<O>> {
    /// Step 1.
    pub fn plant(
        &mut self,
        rounds: usize,
        offset: &GlobalKey<O>,
        rng: &mut Rng,
        transcript: &mut Transcript,
    ) -> Unchecked {
        let mask = self.pool.draw::<MASK_LEN>(transcript);
        let mut sum = WeightedSum::new(field::pack(mask.into_iter()));
        let trees = (0..rounds * TREES).map(|_| {
            let keys = self.pool.draw(transcript);
            let (tree, leaves) = Tree::plant(self.hash(), offset.block(), keys, rng, transcript);
            sum.add(&weights(transcript.own_challenge::<O>()), &leaves);
            tree
        });
        Unchecked { trees: trees.collect(), sum: sum.finish() }
    }

    /// Step 3.
    pub fn answer(
        &mut self,
        rounds: Unchecked,
        offset: &GlobalKey<O>,
        transcript: &mut Transcript,
    ) {
        let theirs = rounds.sum ^ transcript.read_block().mul(offset.block());
        transcript.write(&digest("Ferret check", [theirs]));
        self.add_rounds(rounds.trees.chunks(TREES).map(Forest::planted));
    }
}

impl<O: Offset> Stream<Mac<O>> {
    /// Step 2.
    pub fn puncture(&mut self, rounds: usize, transcript: &mut Transcript) -> Unchecked {
        let mask = self.pool.draw::<MASK_LEN>(transcript);
        let mut sum = WeightedSum::new(field::pack(mask.into_iter()));
        let mut noise = field::element(mask.into_iter().map(Block::colour));
        let trees = (0..rounds * TREES).map(|_| {
            let macs = self.pool.draw(transcript);
            let (tree, leaves) = Tree::puncture(self.hash(), macs, transcript);
            let weights = weights(transcript.peer_challenge::<O>());
            sum.add(&weights, &leaves);
            noise ^= weights.iter().zip(&leaves).map(|(chi, leaf)| chi.times(leaf.colour())).sum();
            tree
        });
        let trees = trees.collect();
        transcript.write_block(noise);
        Unchecked { trees, sum: sum.finish() }
    }

    /// Checks the sender's answer, and only then adds the rounds to the pool.
    pub fn accept(&mut self, rounds: Unchecked, transcript: &mut Transcript) -> Result<()> {
        let consistent = digest("Ferret check", [rounds.sum]).ct_eq(&transcript.read::<32>());
        transcript.require(consistent.into(), Error::InconsistentOt)?;
        self.add_rounds(rounds.trees.chunks(TREES).map(Forest::punctured));
        Ok(())
    }
}

impl<T: Half> Pool<T> {
    fn draw<const N: usize>(&mut self, transcript: &mut Transcript) -> [Block; N] {
        array::from_fn(|_| self.next(transcript).block())
    }
}

/// The weights of one tree. They are drawn as soon as its corrections are in the transcript, which
/// spares growing it again for the check.
///
/// Take two places of the noise at which a spoiled tree gives leaves that fit no one set of keys.
/// The sums that the sender must answer with then differ by a uniform element. It equals zero, or
/// any one difference from earlier trees, with probability 2⁻¹²⁸, since those trees are fixed before
/// these weights. So one answer cannot serve both places.
fn weights(challenge: Seed) -> Leaves {
    stream(challenge, 0)
}
