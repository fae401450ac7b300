//! Correlated OT extension: Roy, "SoftSpokenOT", with the repetition code and k = 4.
//!
//! Secure against a cheating receiver, who can test guesses at bits of Δ, but ends the connection
//! with each wrong one. The consistency check takes its challenge from a hash of the corrections,
//! so OTs flow one way and need no round trip: the receiver makes a batch whenever it runs out, or
//! earlier while idle, and the sender expands a batch only when it gets there.
//!
//! Each OT gives the sender a key `K` of colour zero, and the receiver `K ⊕ bΔ` for a random `b`,
//! which is therefore that block's colour.

use std::array;
use std::collections::VecDeque;

use rand_core::Rng as _;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::transpose::transpose;
use super::tree::{DEPTH, LEAVES};
use super::{Seed, tree};
use crate::block::Delta;
use crate::hash::{digest, oracle};
use crate::parcel::Mail;
#[cfg(target_feature = "simd128")]
use crate::simd::chacha::stream;
use crate::{Block, Error, Result, Rng, field};

const TREES: usize = 128 / DEPTH;
/// Blocks in a column. The last one hides the others in the consistency check, and is dropped.
const WORDS: usize = 64;
const BATCH: usize = 128 * (WORDS - 1);
/// The first tree defines the choice bits, so it needs no correction.
const CORRECTIONS_LEN: usize = (TREES - 1) * WORDS * 16;
const MESSAGE_LEN: usize = CORRECTIONS_LEN + 16 + 32;

type Column = [Block; WORDS];

/// The state that both sides keep.
struct Extension {
    trees: Zeroizing<Vec<[Seed; LEAVES]>>,
    batches: u64,
    /// A hash of all corrections so far.
    transcript: [u8; 32],
}

impl Extension {
    /// The small-field VOLE of each tree: the sum of its leaves' streams, and for each of its four
    /// columns the sum of those whose index has that bit set.
    fn expand(&mut self) -> (Vec<Column>, Vec<Column>) {
        let (mut totals, mut columns) = (Vec::with_capacity(TREES), Vec::with_capacity(128));
        for seeds in self.trees.iter() {
            let mut sums: [Column; LEAVES] = seeds.map(|seed| stream(seed, self.batches));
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
        self.batches += 1;
        (totals, columns)
    }

    /// Absorbs a batch's corrections, and gives the universal hash that checks them.
    fn challenge(&mut self, corrections: &[u8]) -> impl Fn(&Column) -> Block + use<> {
        self.transcript = oracle("OT corrections", &[&self.transcript, corrections]);
        let mut weights: Column = stream(self.transcript, 0);
        weights[WORDS - 1] = Block::ONE;
        move |column| field::dot(&weights, column)
    }
}

/// The start of one of a seed's ChaCha12 streams.
#[cfg(not(target_feature = "simd128"))]
fn stream(seed: Seed, number: u64) -> Column {
    let mut prg: chacha20::ChaCha12Rng = rand_core::SeedableRng::from_seed(seed);
    prg.set_stream(number);
    let mut bytes = [[0; 16]; WORDS];
    prg.fill_bytes(bytes.as_flattened_mut());
    bytes.map(Block::from_bytes)
}

fn add(column: &mut Column, other: &Column) {
    column.iter_mut().zip(other).for_each(|(word, other)| *word ^= *other);
}

/// The rows of a batch.
fn rows(columns: &[Column]) -> Zeroizing<Vec<Block>> {
    let mut rows = Vec::with_capacity(BATCH);
    for mut square in (0..WORDS - 1).map(|word| array::from_fn(|j| columns[j][word])) {
        transpose(&mut square);
        rows.extend(square);
    }
    Zeroizing::new(rows)
}

/// The garbler's side.
pub(crate) struct Sender {
    extension: Extension,
    keys: Zeroizing<Vec<Block>>,
}

impl Sender {
    pub fn new(delta: &Delta, base: &[Seed], session: [u8; 16], mail: &mut Mail) -> Result<Self> {
        let trees = base.chunks(DEPTH).enumerate().map(|(t, keys)| {
            tree::puncture(array::from_fn(|level| delta.bit(DEPTH * t + level)), keys, mail)
        });
        let trees = Zeroizing::new(trees.collect::<Result<_>>()?);
        // The first batch comes with the trees, so its challenge must not be known before they are.
        let transcript = oracle("OT session", &[&session, mail.consumed()]);
        Ok(Self {
            extension: Extension { trees, batches: 0, transcript },
            keys: Default::default(),
        })
    }

    /// A hash that fixes every OT used so far.
    pub fn transcript(&self) -> [u8; 32] {
        self.extension.transcript
    }

    #[inline]
    pub fn next(&mut self, delta: &Delta, mail: &mut Mail) -> Block {
        if self.keys.is_empty() {
            // After a failure nothing leaves this side, so the keys no longer matter.
            let keys = self.extend(delta, mail);
            self.keys = keys.unwrap_or_else(|| Zeroizing::new(vec![Block::ZERO; BATCH]));
        }
        self.keys.pop().unwrap_or_default()
    }

    fn extend(&mut self, delta: &Delta, mail: &mut Mail) -> Option<Zeroizing<Vec<Block>>> {
        let message = mail.read_bulk(MESSAGE_LEN, <[u8]>::to_vec)?;
        let (corrections, response) = message.split_at(CORRECTIONS_LEN);
        let (choices_hash, columns_digest) = response.split_first_chunk()?;

        // Leaves are numbered relative to Δ, so the one that is missing is in no column's sum.
        let (_, mut columns) = self.extension.expand();
        for (j, column) in columns.iter_mut().enumerate().skip(DEPTH) {
            let correction = &corrections.as_chunks().0[(j / DEPTH - 1) * WORDS..];
            for (word, &correction) in column.iter_mut().zip(correction) {
                *word ^= Block::from_bytes(correction).times(delta.bit(j));
            }
        }

        let hash = self.extension.challenge(corrections);
        let choices_hash = Block::from_bytes(*choices_hash);
        let theirs = (0..128).map(|j| hash(&columns[j]) ^ choices_hash.times(delta.bit(j)));
        let consistent = digest("OT check", theirs).ct_eq(columns_digest);
        mail.require(consistent.into(), Error::InconsistentOt).ok()?;

        columns[0] = [Block::ZERO; WORDS];
        Some(rows(&columns))
    }
}

/// The evaluator's side.
pub(crate) struct Receiver {
    extension: Extension,
    macs: Zeroizing<Vec<Block>>,
    /// The transcript up to the batch in use.
    transcript: [u8; 32],
    /// Batches made ahead, each with the transcript up to it.
    stock: VecDeque<(Zeroizing<Vec<Block>>, [u8; 32])>,
}

impl Receiver {
    pub fn new(base: &[[Seed; 2]], session: [u8; 16], rng: &mut Rng, mail: &mut Mail) -> Self {
        let trees = base.chunks(DEPTH).map(|keys| {
            let mut root = [0; 32];
            rng.fill_bytes(&mut root);
            tree::build(root, keys, mail)
        });
        let trees = Zeroizing::new(trees.collect());
        let transcript = oracle("OT session", &[&session, &mail.outgoing.data]);
        let extension = Extension { trees, batches: 0, transcript };
        Self { extension, macs: Default::default(), transcript, stock: VecDeque::new() }
    }

    /// A hash that fixes every OT used so far.
    pub fn transcript(&self) -> [u8; 32] {
        self.transcript
    }

    /// How many OTs are ready.
    pub fn available(&self) -> usize {
        self.macs.len() + BATCH * self.stock.len()
    }

    #[inline]
    pub fn next(&mut self, mail: &mut Mail) -> Block {
        if self.macs.is_empty() {
            if self.stock.is_empty() {
                self.extend(mail);
            }
            (self.macs, self.transcript) = self.stock.pop_front().unwrap_or_default();
        }
        self.macs.pop().unwrap_or_default()
    }

    /// Adds one batch to the stock.
    pub fn extend(&mut self, mail: &mut Mail) {
        let (mut totals, mut columns) = self.extension.expand();
        let choices = totals[0];
        let message = &mut mail.outgoing.bulk;
        let start = message.len();
        for total in &mut totals[1..] {
            add(total, &choices);
            total.iter().for_each(|word| message.extend(word.to_bytes()));
        }

        let hash = self.extension.challenge(&message[start..]);
        message.extend(hash(&choices).to_bytes());
        message.extend(digest("OT check", columns.iter().map(hash)));

        // Δ's lowest bit is one, so with a sender's column of zeros ours is the choice bits.
        columns[0] = choices;
        self.stock.push_back((rows(&columns), self.extension.transcript));
    }
}
