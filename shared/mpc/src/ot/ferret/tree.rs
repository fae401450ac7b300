//! Single-point correlated OT: Guo, Yang, Wang, Zhang, Xie, Zhang and Liu, "Half-Tree: Halving the
//! Cost of Tree Expansion in COT and DPF", figure 3.
//!
//! A node `x` has the children `x ⊕ H(x)` and `H(x)`, so every level sums to the root. The sender's
//! root is its offset, and the receiver's is zero. On each level the two agree in all nodes but one,
//! where they differ by the offset. The receiver hashes that node to junk, and one OT mends it: the
//! sender gives the sum of the level's hashes under the OT's key, and the OT's bit decides which
//! child the difference passes to.

use zeroize::{Zeroize, ZeroizeOnDrop};

use super::{DEPTH, LEAVES};
use crate::primitives::hash::Ccr;
use crate::transcript::Transcript;
use crate::{Block, Rng};

pub(super) type Leaves = [Block; LEAVES];

/// All that it takes to grow a tree again: a hundredth of its leaves' size.
#[derive(Clone, Zeroize)]
pub(super) struct Tree {
    root: Block,
    /// What to add, on each level, to the hash of the node on the path.
    patches: [Block; DEPTH],
    /// The leaf that the path leads to, where bit `i` is its turn at level `i`. A sender's is
    /// `LEAVES`, which is no leaf.
    noise: u32,
}

impl Tree {
    /// The sender's side, with one OT key for each level.
    pub fn plant(
        hash: &Ccr,
        offset: Block,
        keys: [Block; DEPTH],
        rng: &mut Rng,
        transcript: &mut Transcript,
    ) -> (Self, Leaves) {
        // The first level is random, and so no OT that the receiver could have chosen is a node.
        let mut tree = Self::planted(offset, Block::random(rng));
        let mut leaves = [Block::ZERO; LEAVES];
        tree.grow(hash, &mut leaves, |tree, level, hashes| {
            let sum: Block = hashes.iter().copied().sum();
            transcript.write_block(sum ^ tree.patches[level] ^ keys[level]);
        });
        (tree, leaves)
    }

    /// The receiver's side, with those OTs' MACs.
    pub fn puncture(
        hash: &Ccr,
        macs: [Block; DEPTH],
        transcript: &mut Transcript,
    ) -> (Self, Leaves) {
        let noise = macs.iter().rev().fold(0, |path, mac| path << 1 | u32::from(mac.colour()));
        let mut tree = Self { root: Block::ZERO, patches: [Block::ZERO; DEPTH], noise };
        let mut leaves = [Block::ZERO; LEAVES];
        tree.grow(hash, &mut leaves, |tree, level, hashes| {
            let sum: Block = hashes.iter().copied().sum();
            tree.patches[level] = sum ^ transcript.read_block() ^ macs[level];
        });
        (tree, leaves)
    }

    fn planted(root: Block, first: Block) -> Self {
        let mut patches = [Block::ZERO; DEPTH];
        patches[0] = first;
        Self { root, patches, noise: LEAVES as u32 }
    }

    /// Shows `visit` each level's hashes before they are patched. Nothing indexes by the path.
    fn grow(
        &mut self,
        hash: &Ccr,
        nodes: &mut Leaves,
        mut visit: impl FnMut(&mut Self, usize, &[Block]),
    ) {
        nodes[0] = self.root;
        for level in 0..DEPTH {
            let (parents, hashes) = nodes[..2 << level].split_at_mut(1 << level);
            hash.hash(parents, hashes);
            visit(self, level, hashes);
            let patches = self.patches[level].only_at(self.noise % (1 << level));
            for ((parent, hash), patch) in parents.iter_mut().zip(hashes).zip(patches) {
                *hash ^= patch;
                *parent ^= *hash;
            }
        }
        // The receiver's bits are its own, whatever colours the sender's corrections would give.
        for (leaf, bit) in nodes.iter_mut().zip(Block::ONE.only_at(self.noise)) {
            *leaf = leaf.with_colour(false) ^ bit;
        }
    }
}

/// The trees of a round, as they are kept.
#[derive(ZeroizeOnDrop)]
pub(super) enum Forest {
    /// A sender's trees differ only in their first patches.
    Planted {
        root: Block,
        firsts: Vec<Block>,
    },
    Punctured(Vec<Tree>),
}

impl Forest {
    pub fn planted(trees: &[Tree]) -> Self {
        Self::Planted {
            root: trees[0].root,
            firsts: trees.iter().map(|tree| tree.patches[0]).collect(),
        }
    }

    pub fn punctured(trees: &[Tree]) -> Self {
        Self::Punctured(trees.to_vec())
    }

    pub fn regrow(&self, tree: usize, hash: &Ccr, leaves: &mut Leaves) {
        let mut tree = match self {
            Self::Planted { root, firsts } => Tree::planted(*root, firsts[tree]),
            Self::Punctured(trees) => trees[tree].clone(),
        };
        tree.grow(hash, leaves, |_, _, _| {});
    }
}
