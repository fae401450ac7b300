//! All-but-one-of-sixteen OT from four base OTs: a GGM tree, with a consistency check.
//!
//! Roy, "SoftSpokenOT: Quieter OT Extension from Small-Field Silent VOLE in the Minicrypt Model",
//! section 6. The receiver builds the tree. At each level the sender learns the sum of either the
//! left or the right children, and so every leaf but the one that four bits of its offset lead to.

use std::array;

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};

use crate::primitives::hash::oracle;
use crate::primitives::prg::Seed;
use crate::transcript::Transcript;
use crate::{Error, Result};

/// The tree's depth: SoftSpoken's k. An OT costs 128/k bits of traffic and 2ᵏ/k blocks of PRG.
pub(super) const DEPTH: usize = 4;
pub(super) const LEAVES: usize = 1 << DEPTH;

fn xor(x: Seed, y: Seed) -> Seed {
    array::from_fn(|i| x[i] ^ y[i])
}

fn sum(seeds: &[Seed]) -> Seed {
    seeds.iter().copied().fold([0; 32], xor)
}

/// The next level: all the left children, then all the right ones.
fn children(nodes: &[Seed]) -> Vec<Seed> {
    let side = |side: u8| nodes.iter().map(move |node| oracle("GGM child", &[&[side], node]));
    side(0).chain(side(1)).collect()
}

fn tags(leaves: &[Seed]) -> Vec<Seed> {
    leaves.iter().map(|leaf| oracle("GGM tag", &[leaf])).collect()
}

fn seeds(leaves: &[Seed]) -> [Seed; LEAVES] {
    array::from_fn(|x| oracle("GGM seed", &[&leaves[x]]))
}

/// Adds `patch` to the element at the secret `index`.
fn patch_at(seeds: &mut [Seed], index: usize, patch: Seed) {
    for (i, seed) in seeds.iter_mut().enumerate() {
        let here = i.ct_eq(&index);
        *seed = xor(*seed, patch.map(|byte| u8::conditional_select(&0, &byte, here)));
    }
}

fn select(pair: [Seed; 2], second: bool) -> Seed {
    let second = Choice::from(u8::from(second));
    array::from_fn(|i| u8::conditional_select(&pair[0][i], &pair[1][i], second))
}

/// Builds a tree from `root`, and gives all its seeds.
pub(super) fn build(root: Seed, keys: &[[Seed; 2]], transcript: &mut Transcript) -> [Seed; LEAVES] {
    let mut nodes = vec![root];
    for keys in keys {
        nodes = children(&nodes);
        for (side, key) in nodes.chunks(nodes.len() / 2).zip(keys) {
            transcript.write(&xor(sum(side), *key));
        }
    }
    let tags = tags(&nodes);
    transcript.write(&sum(&tags));
    transcript.write(&oracle("GGM check", &[tags.as_flattened()]));
    seeds(&nodes)
}

/// Rebuilds a tree without the leaf at `path`. Entry `y` of the result is the seed of leaf
/// `y ⊕ path`, so entry zero is meaningless and nothing later indexes by the offset.
pub(super) fn puncture(
    path: [bool; DEPTH],
    keys: &[Seed],
    transcript: &mut Transcript,
) -> Result<[Seed; LEAVES]> {
    // The node on the path holds junk, and so do its children. A child's junk is also in the sum of
    // its side, so patching it with that sum cancels the junk.
    let (mut nodes, mut missing) = (vec![[0; 32]], 0);
    for (level, (bit, key)) in path.into_iter().zip(keys).enumerate() {
        nodes = children(&nodes);
        let (left, right) = nodes.split_at(1 << level);
        let differences = [xor(transcript.read(), sum(left)), xor(transcript.read(), sum(right))];
        let sibling = missing | usize::from(!bit) << level;
        patch_at(&mut nodes, sibling, xor(select(differences, !bit), *key));
        missing |= usize::from(bit) << level;
    }

    let mut tags = tags(&nodes);
    let difference = xor(transcript.read(), sum(&tags));
    patch_at(&mut tags, missing, difference);
    let consistent = oracle("GGM check", &[tags.as_flattened()]).ct_eq(&transcript.read::<32>());
    transcript.require(consistent.into(), Error::InconsistentOt)?;

    let relabel = |seeds: [Seed; LEAVES], (level, bit): (usize, bool)| {
        array::from_fn(|y| select([seeds[y], seeds[y ^ 1 << level]], bit))
    };
    Ok(path.into_iter().enumerate().fold(seeds(&nodes), relabel))
}
