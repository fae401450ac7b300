//! What a circuit is built from, and what names its proving key.

use ari_circuit::json::Selector;
use ari_circuit::relation::WINDOW_SIZES;
use serde::{Deserialize, Serialize};

use crate::Word;

/// The longest window. Each 16 bytes of it cost a dispute some 7,000 gas.
const MAX_WINDOW: usize = 768;

/// The blocks that a circuit has beyond its window's: the commitment, the status, and the ends of
/// records and frames.
const FRAMING_BLOCKS: usize = 14;

/// All that an ARI and an agent need to know of a proving key. Each keeps this as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Circuit {
    /// The version of the constraints. A change to them needs a new one, with the code of the old
    /// one kept, since payers hold statements for the keys that were made with it.
    pub format: u32,
    /// What it is built from.
    pub parameters: Parameters,
    /// The Keccak-256 hash of the verifying key's words.
    pub verifying_key: Word,
}

impl Circuit {
    /// Today's [`format`](Self::format).
    pub const FORMAT: u32 = 1;

    /// Says why this release cannot use it, if it cannot.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.format != Self::FORMAT {
            return Err("it is of a format that this release does not know");
        }
        self.parameters.check()
    }
}

/// A circuit reads the end of a reply's body, for one list of paths.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parameters {
    /// The most bytes of body that it scans.
    pub window: usize,
    /// The values that it finds.
    pub selector: Selector,
}

impl Parameters {
    /// Says why no circuit can be built from these, if none can.
    pub fn check(&self) -> Result<(), &'static str> {
        if !WINDOW_SIZES.contains(&self.window) || self.window > MAX_WINDOW {
            return Err("a window has 128, 256, 384, 512 or 768 bytes");
        }
        if self.selector.paths.is_empty() {
            return Err("the billing rule reads no value from a reply");
        }
        self.selector.check()
    }

    /// How many blocks the circuit decrypts, the commitment among them.
    pub fn blocks(&self) -> usize {
        self.window / 16 + FRAMING_BLOCKS
    }
}
