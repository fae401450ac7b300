//! The little of an instance that its circuit depends on.

use ari_circuit::json::{Direction, Selector, TOKEN_LEN};
use ari_circuit::relation::{Block, COMMITMENT_BLOCK, Instance, Window};

use crate::{Error, Result};

/// The most blocks of ciphertext in a proof, the commitment included.
pub const MAX_BLOCKS: usize = 256;

/// The longest window in a proof, in bytes.
pub const MAX_WINDOW: usize = 2048;

/// The numbers of blocks that an instance is padded to.
const BLOCK_COUNTS: [usize; 8] = [16, 32, 48, 64, 96, 128, 192, MAX_BLOCKS];

/// Bounds a window's size times its selector's [`weight`], and so a circuit to 2¹⁵ rows.
const MAX_SCAN: usize = MAX_WINDOW * 576;

/// A block that states nothing.
const PADDING: Block = Block { counter: COMMITMENT_BLOCK, ciphertext: [0; 16], pinned: [None; 16] };

/// Whether `instance` is well formed and within the limits of a plonky2 proof.
pub fn fits(instance: &Instance) -> bool {
    Shape::of(instance).is_ok()
}

/// What instances have in common when they share a circuit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    blocks: usize,
    scan: Option<Scan>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Scan {
    size: usize,
    direction: Direction,
    selector: Selector,
}

impl Shape {
    pub fn of(instance: &Instance) -> Result<Self> {
        let count = instance.blocks.len();
        let blocks = BLOCK_COUNTS.into_iter().find(|&blocks| blocks >= count);
        let blocks = blocks.ok_or(Error::TooManyBlocks(count))?;
        let scan = instance.window.as_ref().map(Scan::of).transpose()?;
        instance.check().map_err(Error::Instance)?;
        // Without the commitment, the prover could choose any key.
        match instance.blocks.first() {
            Some(first) if *first == Block::commitment(first.ciphertext) => {
                Ok(Self { blocks, scan })
            }
            _ => Err(Error::Instance("the statement does not start with a commitment to its key")),
        }
    }

    /// `instance`, which is of this shape, with as many blocks as the circuit has.
    pub fn pad(&self, instance: &Instance) -> Instance {
        let mut padded = instance.clone();
        padded.blocks.resize(self.blocks, PADDING);
        padded
    }

    /// What the circuit is built from, so that no value of a real instance can get into it.
    pub fn blank(&self) -> Instance {
        let window = self.scan.clone().map(|Scan { size, direction, selector }| Window {
            picks: (0..size as u32).collect(),
            direction,
            chunked: false,
            tokens: vec![[0; TOKEN_LEN]; selector.paths.len()],
            selector,
        });
        Instance { blocks: vec![PADDING; self.blocks], window }
    }
}

impl Scan {
    fn of(window: &Window) -> Result<Self> {
        let size = window.size().filter(|&size| size <= MAX_WINDOW);
        let size = size.ok_or(Error::WindowTooLong(window.picks.len()))?;
        window.selector.check().map_err(Error::Instance)?;
        if size * weight(&window.selector) > MAX_SCAN {
            return Err(Error::PathsTooLong(size));
        }
        Ok(Self { size, direction: window.direction, selector: window.selector.clone() })
    }
}

/// What a selector adds to the cost of scanning a byte. Following a key costs about as much as
/// matching sixteen characters.
fn weight(selector: &Selector) -> usize {
    selector.paths.iter().flatten().map(|key| key.len() + 16).sum()
}
