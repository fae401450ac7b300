//! OTs that have passed their check, kept as the trees that they come from.
//!
//! A round's OTs would take 14 MB. Its trees take 160 KB, or 14 KB for their sender, and its LPN
//! secret 1 MB from its first use to its last. A tree is grown again, and encoded, when its turn
//! comes.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::{Arc, LazyLock};

use zeroize::Zeroizing;

use super::tree::{Forest, Leaves, Tree};
use super::{LEAVES, ROW_WEIGHT, SECRET_LEN, TREES};
use crate::mac::Half;
use crate::primitives::hash::Ccr;
use crate::primitives::prg::{self, Seed};
use crate::transcript::Transcript;
use crate::{Block, Error};

type Blocks = Zeroizing<Vec<Block>>;

/// What is public, and the same in every round.
struct Code {
    hash: Ccr,
    matrix: Seed,
}

impl Code {
    /// Adds one tree's rows of the matrix, times the secret. The positions are public.
    fn encode(&self, tree: usize, secret: &[Block], leaves: &mut Leaves) {
        const ROWS: usize = 256;
        let secret: &[Block; SECRET_LEN] = secret.try_into().expect("a secret is 64 batches");
        let mut random = [Block::ZERO; ROWS * ROW_WEIGHT / 8];
        for (part, leaves) in (tree * LEAVES / ROWS..).zip(leaves.chunks_mut(ROWS)) {
            prg::fill(self.matrix, part as u64, &mut random);
            let rows = bytemuck::cast_slice::<_, u16>(&random).as_chunks::<ROW_WEIGHT>().0;
            for (leaf, row) in leaves.iter_mut().zip(rows) {
                *leaf ^= row.iter().map(|&at| secret[usize::from(at)]).sum();
            }
        }
    }
}

struct Round {
    code: Arc<Code>,
    /// Made from the round before, which it keeps alive until then.
    secret: LazyLock<Blocks, Box<dyn FnOnce() -> Blocks + Send>>,
    trees: Forest,
}

/// 1,024 OTs.
enum Batch {
    /// From SoftSpokenOT.
    Ready(Blocks),
    Tree(Arc<Round>, usize),
}

impl Batch {
    fn write_to(self, leaves: &mut Leaves) {
        match self {
            Self::Ready(ready) => leaves.copy_from_slice(&ready),
            Self::Tree(round, tree) => {
                round.trees.regrow(tree, &round.code.hash, leaves);
                round.code.encode(tree, &round.secret, leaves);
            }
        }
    }
}

/// A queue of OTs. Each leaves it once, and both sides must draw in the same order.
pub(crate) struct Pool<T> {
    /// The OTs that have been expanded, the next one last.
    ready: Blocks,
    batches: VecDeque<Batch>,
    half: PhantomData<T>,
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { ready: Blocks::default(), batches: VecDeque::new(), half: PhantomData }
    }
}

impl<T: Half> Pool<T> {
    pub fn len(&self) -> usize {
        self.ready.len() + LEAVES * self.batches.len()
    }

    /// An empty pool poisons this side, so the zero that it then gives never matters.
    #[inline]
    pub fn next(&mut self, transcript: &mut Transcript) -> T {
        if self.ready.is_empty() {
            self.refill(transcript);
        }
        T::from_block(self.ready.pop().unwrap_or_default())
    }

    #[cold]
    fn refill(&mut self, transcript: &mut Transcript) {
        self.expand(1);
        if self.ready.is_empty() {
            transcript.fail(Error::OutOfOts);
        }
    }

    /// Expands the next `count` OTs now, or as many as there are. Their order stays the same, so the
    /// other side need not know.
    pub fn expand(&mut self, count: usize) {
        let expanded = self.ready.len();
        let batches = count.saturating_sub(expanded).div_ceil(LEAVES).min(self.batches.len());
        let added = batches * LEAVES;
        // Room for the most that `count` can come to, lest a later call double the buffer.
        self.ready.reserve_exact((count + LEAVES).saturating_sub(expanded));
        self.ready.resize(added + expanded, Block::ZERO);
        self.ready.copy_within(..expanded, added);
        let places = self.ready[..added].as_chunks_mut().0.iter_mut().rev();
        places.zip(self.batches.drain(..batches)).for_each(|(place, batch)| batch.write_to(place));
    }
}

/// One side's OTs under one offset, and what it takes to make more.
pub(crate) struct Stream<T> {
    pub pool: Pool<T>,
    /// Those that were [set aside](Self::set_aside).
    pub aside: Pool<T>,
    code: Arc<Code>,
    /// The secret of the next round.
    secret: Vec<Batch>,
}

impl<T: Half> Stream<T> {
    /// Starts from at least [`SECRET_LEN`] OTs.
    pub fn new(hash: Ccr, matrix: Seed, ots: &[Block]) -> Self {
        let code = Arc::new(Code { hash, matrix });
        let (pool, aside, secret) = Default::default();
        let mut stream = Self { pool, aside, code, secret };
        stream.add(ots.chunks_exact(LEAVES).map(|ots| Batch::Ready(ots.to_vec().into())).collect());
        stream
    }

    /// About how many bytes it keeps: its trees at a receiver's size, and the LPN secret in use.
    pub fn memory(&self) -> usize {
        let secret = self.secret.len() * LEAVES * size_of::<Block>();
        secret + self.pool.batches.len() * size_of::<(Batch, Tree)>()
    }

    /// Moves `count` OTs, or as many as there are, to a queue of their own.
    pub fn set_aside(&mut self, count: usize) {
        let batches = count.div_ceil(LEAVES).min(self.pool.batches.len());
        self.aside =
            Pool { batches: self.pool.batches.drain(..batches).collect(), ..Pool::default() };
    }

    /// Frees everything. No round can start afterwards, and none that has started may be added.
    pub fn close(&mut self) {
        (self.pool, self.aside, self.secret) = Default::default();
    }

    pub(super) fn hash(&self) -> &Ccr {
        &self.code.hash
    }

    pub(super) fn add_rounds(&mut self, forests: impl Iterator<Item = Forest>) {
        for trees in forests {
            let batches = std::mem::take(&mut self.secret);
            let secret = move || {
                let mut secret = Blocks::new(vec![Block::ZERO; SECRET_LEN]);
                let places = secret.as_chunks_mut().0.iter_mut();
                places.zip(batches).for_each(|(place, batch)| batch.write_to(place));
                secret
            };
            let code = self.code.clone();
            let round = Arc::new(Round { code, secret: LazyLock::new(Box::new(secret)), trees });
            self.add((0..TREES).map(|tree| Batch::Tree(round.clone(), tree)).collect());
        }
    }

    fn add(&mut self, mut batches: Vec<Batch>) {
        self.secret = batches.split_off(batches.len() - SECRET_LEN / LEAVES);
        self.pool.batches.extend(batches);
    }
}
