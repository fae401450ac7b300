//! OT extension: Roy, "SoftSpokenOT: Quieter OT Extension from Small-Field Silent VOLE in the
//! Minicrypt Model", with the repetition code and k = 4.
//!
//! The parameters need no estimate: 128 base OTs carry the offset's 128 bits, and k trades traffic
//! for time alone. The consistency check hashes each column to GF(2¹²⁸), with weights from the
//! transcript, so all of it is one message from the receiver. A receiver that cheats can test
//! guesses at bits of the offset, but ends the connection with each wrong one. The sender says
//! nothing after the base OTs, so it has nothing to cheat with.

#[cfg(test)]
mod tests;
mod transpose;
mod tree;

use std::array;

use rand_core::Rng as _;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::mac::{GlobalKey, Offset};
use crate::primitives::field;
use crate::primitives::hash::digest;
use crate::primitives::prg::{Seed, stream};
use crate::transcript::Transcript;
use crate::{Block, Error, Result, Rng};
use transpose::transpose;
use tree::{DEPTH, LEAVES};

/// Blocks in a column. The last one hides the others in the consistency check, and is dropped.
const WORDS: usize = 64;
const BATCH: usize = 128 * (WORDS - 1);

type Column = [Block; WORDS];

/// The sender's side: at least `count` keys, each of colour zero.
pub(super) fn send<O: Offset>(
    offset: &GlobalKey<O>,
    base: &[Seed],
    count: usize,
    transcript: &mut Transcript,
) -> Result<Zeroizing<Vec<Block>>> {
    let trees = base.chunks(DEPTH).enumerate().map(|(t, keys)| {
        tree::puncture(array::from_fn(|level| offset.bit(DEPTH * t + level)), keys, transcript)
    });
    let trees = Zeroizing::new(trees.collect::<Result<Vec<_>>>()?);

    let mut keys = Zeroizing::new(Vec::with_capacity(count.next_multiple_of(BATCH)));
    for batch in 0..count.div_ceil(BATCH) {
        // Leaves are numbered relative to the offset, so the missing one is in no column's sum.
        // The first tree defines the receiver's bits, and needs no correction.
        let (_, mut columns) = expand(&trees, batch);
        for (t, columns) in columns.chunks_mut(DEPTH).enumerate().skip(1) {
            let correction: Column = array::from_fn(|_| transcript.read_block());
            for (j, column) in (DEPTH * t..).zip(columns) {
                add(column, &correction.map(|word| word.times(offset.bit(j))));
            }
        }

        let hash = universal_hash(transcript.peer_challenge::<O>());
        let choices = transcript.read_block();
        let theirs = (0..128).map(|j| hash(&columns[j]) ^ choices.times(offset.bit(j)));
        let consistent = digest("OT check", theirs).ct_eq(&transcript.read::<32>());
        transcript.require(consistent.into(), Error::InconsistentOt)?;

        columns[0] = [Block::ZERO; WORDS];
        append_rows(&mut keys, &columns);
    }
    Ok(keys)
}

/// The receiver's side: as many MACs, each with its random bit as its colour.
pub(super) fn receive<O: Offset>(
    base: &[[Seed; 2]],
    count: usize,
    rng: &mut Rng,
    transcript: &mut Transcript,
) -> Zeroizing<Vec<Block>> {
    let trees = base.chunks(DEPTH).map(|keys| {
        let mut root = [0; 32];
        rng.fill_bytes(&mut root);
        tree::build(root, keys, transcript)
    });
    let trees = Zeroizing::new(trees.collect::<Vec<_>>());

    let mut macs = Zeroizing::new(Vec::with_capacity(count.next_multiple_of(BATCH)));
    for batch in 0..count.div_ceil(BATCH) {
        append_rows(&mut macs, &correct::<O>(expand(&trees, batch), transcript));
    }
    macs
}

/// Brings every tree of a batch to the first one's bits, and shows that it did. Gives the columns.
fn correct<O: Offset>(
    (mut totals, mut columns): (Vec<Column>, Vec<Column>),
    transcript: &mut Transcript,
) -> Vec<Column> {
    let choices = totals[0];
    for total in &mut totals[1..] {
        add(total, &choices);
        total.iter().for_each(|&word| transcript.write_block(word));
    }

    let hash = universal_hash(transcript.own_challenge::<O>());
    transcript.write_block(hash(&choices));
    transcript.write(&digest("OT check", columns.iter().map(hash)));

    // This fixes the offset's lowest bit at one, whatever the sender chose in its base OT.
    columns[0] = choices;
    columns
}

/// The small-field VOLE of each tree: the sum of its leaves' streams, and for each of its four
/// columns the sum of those whose index has that bit set.
fn expand(trees: &[[Seed; LEAVES]], batch: usize) -> (Vec<Column>, Vec<Column>) {
    let (mut totals, mut columns) = (Vec::with_capacity(trees.len()), Vec::with_capacity(128));
    for seeds in trees {
        let mut sums: [Column; LEAVES] = seeds.map(|seed| stream(seed, batch as u64));
        for level in 0..DEPTH {
            let mut column = [Block::ZERO; WORDS];
            for pair in 0..LEAVES >> (level + 1) {
                add(&mut column, &sums[2 * pair + 1]);
                sums[pair] = array::from_fn(|t| sums[2 * pair][t] ^ sums[2 * pair + 1][t]);
            }
            columns.push(column);
        }
        totals.push(sums[0]);
    }
    (totals, columns)
}

fn universal_hash(challenge: Seed) -> impl Fn(&Column) -> Block {
    let mut weights: Column = stream(challenge, 0);
    weights[WORDS - 1] = Block::ONE;
    move |column| field::dot(&weights, column)
}

fn add(column: &mut Column, other: &Column) {
    column.iter_mut().zip(other).for_each(|(word, other)| *word ^= *other);
}

fn append_rows(rows: &mut Vec<Block>, columns: &[Column]) {
    for mut square in (0..WORDS - 1).map(|word| array::from_fn(|j| columns[j][word])) {
        transpose(&mut square);
        rows.extend(square);
    }
}
