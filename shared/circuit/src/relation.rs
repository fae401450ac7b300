//! The relation behind every proof: what some blocks of TLS ciphertext decrypt to.
//!
//! An [`Instance`] says that, under the prover's key, certain bytes have certain values, and that
//! certain others form a window of JSON with certain values at a selector's paths. Which bytes
//! those must be is a matter of TLS and HTTP framing, which the verifier works out in the clear.
//! The online proof and the plonky2 proof both run [`enforce`].

use serde::{Deserialize, Serialize};
use zeroize::ZeroizeOnDrop;

use crate::aes::{self, RoundKeys};
use crate::json::{self, Direction, Selector, Token};
pub use crate::proof::Block;
use crate::{Backend, Byte, Plain, Proof, from_bits, to_bits};

/// The block whose encryption commits to a key. GCM encrypts only the zero block and blocks whose
/// last four bytes count from one, so the commitment gives away neither its hash key nor a pad.
pub const COMMITMENT_BLOCK: [u8; 16] = *b"TrustedARI/1\0\0\0\0";

/// The sizes that a window is padded to. The last is the limit.
pub const WINDOW_SIZES: [usize; 9] = [128, 256, 384, 512, 768, 1024, 2048, 4096, 8192];

impl Block {
    /// The statement that the key is the one committed to.
    pub fn commitment(commitment: [u8; 16]) -> Self {
        Self { counter: COMMITMENT_BLOCK, ciphertext: commitment, pinned: [Some(0); 16] }
    }
}

/// A stretch of body at one of its ends, and the values in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    /// Where the body's bytes are among those of the blocks, in ascending order.
    pub picks: Vec<u32>,
    /// The end that it is anchored at.
    pub direction: Direction,
    /// Whether the body might hold HTTP/1.1 chunk headers.
    pub chunked: bool,
    /// The paths.
    pub selector: Selector,
    /// The text of the value at each path.
    pub tokens: Vec<Token>,
}

impl Window {
    /// The number of bytes that the scanner runs over, if the window is within the limit.
    pub fn size(&self) -> Option<usize> {
        WINDOW_SIZES.into_iter().find(|&size| size >= self.picks.len())
    }

    fn check(&self, blocks: usize) -> Result<(), &'static str> {
        self.selector.check()?;
        self.size().ok_or("the window is longer than 8,192 bytes")?;
        let within = self.picks.last().is_none_or(|&at| (at as usize) < 16 * blocks);
        if !within || !self.picks.is_sorted_by(|x, y| x < y) {
            return Err("the window's bytes are out of order");
        }
        if self.tokens.is_empty() || self.tokens.len() != self.selector.paths.len() {
            return Err("the statement does not give one value for each path");
        }
        Ok(())
    }

    fn enforce<B: Proof>(&self, b: &B, plaintext: &[Byte<B>], reach: usize) {
        let size = self.size().expect("the instance was checked");
        let body = b.gather(plaintext, &self.picks, size);
        // The spaces that fill the window come last, so a reverse scan crosses them first.
        let filler = if self.direction == Direction::Reverse { size - self.picks.len() } else { 0 };
        let chunked = b.public(self.chunked);
        let found = json::scan(b, &self.selector, self.direction, &body, chunked, reach + filler);
        for (found, claimed) in found.into_iter().zip(&self.tokens) {
            for (byte, &claimed) in found.into_iter().zip(claimed) {
                b.expect(byte, Some(claimed));
            }
        }
    }
}

/// The public statement.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instance {
    /// The ciphertext that the statement is about.
    pub blocks: Vec<Block>,
    /// The JSON, if any values are claimed.
    pub window: Option<Window>,
    /// The first events of a stream, if its last ones lack some of the values.
    pub start: Option<Window>,
}

impl Instance {
    /// The most blocks in one statement.
    pub const MAX_BLOCKS: usize = 1024;

    /// Says why [`enforce`] cannot run on this instance, if it cannot.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.blocks.len() > Self::MAX_BLOCKS {
            return Err("the statement covers more than 1,024 blocks");
        }
        let opens_stream = |w: &Window| w.selector.events && w.direction == Direction::Forward;
        if self.window.as_ref().is_some_and(opens_stream) {
            return Err("a stream is billed by its last events");
        }
        if !self.start.as_ref().is_none_or(opens_stream) {
            return Err("a second window lies at the start of a stream");
        }
        self.windows().try_for_each(|window| window.check(self.blocks.len()))
    }

    /// The windows that it has.
    pub fn windows(&self) -> impl Iterator<Item = &Window> {
        self.window.iter().chain(&self.start)
    }

    /// Whether `witness` satisfies the statement, worked out in the clear.
    pub fn holds(&self, witness: &Witness) -> bool {
        let b = Plain::default();
        let key = aes::expand_key(&b, witness.key.map(|byte| b.byte(byte)));
        self.check().is_ok() && {
            enforce(&b, &key, self, witness.reach);
            b.satisfied()
        }
    }
}

/// What only the prover knows.
#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub struct Witness {
    /// The AES key.
    pub key: [u8; 16],
    /// How many bytes of the window, from its anchored end, the scanner needs; see [`json::reach`].
    /// The window at a stream's start is scanned whole.
    pub reach: usize,
}

/// Requires `instance`, which has passed [`Instance::check`], to hold under `key`.
pub fn enforce<B: Proof>(b: &B, key: &RoundKeys<B::Bit>, instance: &Instance, reach: usize) {
    let plaintext = b.decrypt(key, &instance.blocks);
    for (&byte, pinned) in plaintext.iter().zip(instance.blocks.iter().flat_map(|b| b.pinned)) {
        b.expect(byte, pinned);
    }
    instance.windows().for_each(|window| window.enforce(b, &plaintext, reach));
}

/// The tokens that the scanner finds in `body` with the given reach, if it accepts.
pub fn tokens(
    selector: &Selector,
    direction: Direction,
    body: &[u8],
    chunked: bool,
    reach: usize,
) -> Option<Vec<Token>> {
    let b = Plain::default();
    let found = json::scan(&b, selector, direction, &to_bits(body), chunked, reach);
    let pack = |token: &Vec<[bool; 8]>| from_bits(token.as_flattened()).try_into().ok();
    b.satisfied().then(|| found.iter().map(pack).collect())?
}
