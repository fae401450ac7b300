//! The little of an instance that its circuit depends on.

use ari_circuit::json::{Direction, Selector, TOKEN_LEN};
use ari_circuit::relation::{Block, COMMITMENT_BLOCK, Instance, Window};

use crate::{Error, MAX_BLOCKS, MAX_WINDOW, Result};

/// The numbers of blocks that an instance is padded to.
const BLOCK_COUNTS: [usize; 8] = [16, 32, 48, 64, 96, 128, 192, MAX_BLOCKS];

/// Bounds the windows' sizes times their selectors' [`weight`]s, and so a circuit to 2¹⁵ rows.
const MAX_SCAN: usize = MAX_WINDOW * 576;

/// A block that states nothing.
const PADDING: Block = Block { counter: COMMITMENT_BLOCK, ciphertext: [0; 16], pinned: [None; 16] };

/// Whether `instance` is well formed and within the limits of a plonky2 proof.
pub fn fits(instance: &Instance) -> bool {
    Dimensions::of(instance).is_ok()
}

/// What instances have in common when they share a circuit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dimensions {
    blocks: usize,
    scan: Option<Scan>,
    start: Option<Scan>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Scan {
    size: usize,
    direction: Direction,
    selector: Selector,
}

impl Dimensions {
    pub fn of(instance: &Instance) -> Result<Self> {
        let count = instance.blocks.len();
        let blocks = BLOCK_COUNTS.into_iter().find(|&blocks| blocks >= count);
        let blocks = blocks.ok_or(Error::TooManyBlocks(count))?;
        let scan = instance.window.as_ref().map(Scan::of).transpose()?;
        let start = instance.start.as_ref().map(Scan::of).transpose()?;
        instance.check().map_err(Error::Instance)?;
        let scans = || scan.iter().chain(&start);
        let size = scans().map(|scan| scan.size).sum();
        if size > MAX_WINDOW {
            return Err(Error::WindowTooLong(size));
        }
        // A second window also has tokens and framing of its own to pay for.
        let budget = if start.is_some() { MAX_SCAN / 4 * 3 } else { MAX_SCAN };
        if scans().map(|scan| scan.size * weight(&scan.selector)).sum::<usize>() > budget {
            return Err(Error::PathsTooLong(size));
        }
        // Without the commitment, the prover could choose any key.
        match instance.blocks.first() {
            Some(first) if *first == Block::commitment(first.ciphertext) => {
                Ok(Self { blocks, scan, start })
            }
            _ => Err(Error::Instance("the statement does not start with a commitment to its key")),
        }
    }

    /// `instance`, which is of these dimensions, with as many blocks as the circuit has.
    pub fn pad(&self, instance: &Instance) -> Instance {
        let mut padded = instance.clone();
        padded.blocks.resize(self.blocks, PADDING);
        padded
    }

    /// What the circuit is built from, so that no value of a real instance can get into it.
    pub fn blank(&self) -> Instance {
        let [window, start] = [&self.scan, &self.start].map(|scan| scan.as_ref().map(Scan::blank));
        Instance { blocks: vec![PADDING; self.blocks], window, start }
    }
}

impl Scan {
    fn of(window: &Window) -> Result<Self> {
        let size = window.size().filter(|&size| size <= MAX_WINDOW);
        let size = size.ok_or(Error::WindowTooLong(window.picks.len()))?;
        Ok(Self { size, direction: window.direction, selector: window.selector.clone() })
    }

    fn blank(&self) -> Window {
        Window {
            picks: (0..self.size as u32).collect(),
            direction: self.direction,
            chunked: false,
            selector: self.selector.clone(),
            tokens: vec![[0; TOKEN_LEN]; self.selector.paths.len()],
        }
    }
}

/// What a selector adds to the cost of scanning a byte. Following a key costs about as much as
/// matching sixteen characters.
fn weight(selector: &Selector) -> usize {
    selector.paths.iter().flatten().map(|key| key.len() + 16).sum()
}
