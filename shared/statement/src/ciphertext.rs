//! An instance of the billing relation, less its values, in as few public inputs as it fits.
//!
//! Each input costs the contract some 8,000 gas, so what the blocks share is written once:
//!
//! | Bytes | Hold |
//! |---|---|
//! | 1 | In the lowest bit, whether the body came in chunks |
//! | 16 | The commitment to the key |
//! | 8 | The first bytes of every nonce |
//! | 26 for each further block | The rest of its nonce, its counter, its ciphertext, and two masks |
//!
//! One mask marks the bytes that must decrypt to zero: a pinned byte's value is added to its
//! ciphertext beforehand. The other marks the bytes of the window.

use std::array;

use ari_circuit::json::{self, Direction, Token};
use ari_circuit::relation::{self, Block, COMMITMENT_BLOCK, Instance};
use ari_circuit::{Backend, Byte, Plain, Proof, aes, from_bits, to_bits};
use serde::{Deserialize, Serialize};

use crate::{Parameters, Word};

/// The bytes in a word. That many are below the order of BN254's groups.
pub const WORD_BYTES: usize = 31;

const HEAD_BYTES: usize = 25;
const BLOCK_BYTES: usize = 26;

/// The first public inputs of a proof.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ciphertext(pub Vec<Word>);

/// What a [`Ciphertext`] says, on a backend's wires. Each list covers every block, the commitment first.
pub struct Fields<B: Backend> {
    /// Whether the body came in chunks.
    pub chunked: B::Bit,
    /// The blocks whose encryptions are the pads.
    pub counters: Vec<[Byte<B>; 16]>,
    /// The ciphertext.
    pub bytes: Vec<Byte<B>>,
    /// For each byte, whether it must decrypt to zero.
    pub pinned: Vec<B::Bit>,
    /// For each byte, whether it belongs to the window.
    pub picked: Vec<B::Bit>,
}

/// What a key finds in a [`Ciphertext`].
pub struct Opening {
    /// The text of the value at each path.
    pub tokens: Vec<Token>,
    /// How far the scanner has to look, counting the spaces that fill the window.
    pub reach: usize,
}

impl Ciphertext {
    /// How many words a circuit takes.
    pub fn words(parameters: &Parameters) -> usize {
        (HEAD_BYTES + BLOCK_BYTES * (parameters.blocks() - 1)).div_ceil(WORD_BYTES)
    }

    /// Packs `instance`, if it fits the circuit.
    pub fn new(parameters: &Parameters, instance: &Instance) -> Option<Self> {
        let window = instance.window.as_ref().filter(|_| instance.start.is_none())?;
        let (first, blocks) = instance.blocks.split_first()?;
        let fits = *first == Block::commitment(first.ciphertext)
            && blocks.len() < parameters.blocks()
            && window.selector == parameters.selector
            && window.direction == Direction::Reverse
            && window.picks.len() <= parameters.window
            && window.picks.iter().all(|&at| at >= 16);
        let shared = &blocks.first().filter(|_| fits)?.counter[..8];

        let mut bytes = [&[window.chunked.into()][..], &first.ciphertext, shared].concat();
        for (block, start) in blocks.iter().zip((16..).step_by(16)) {
            let Block { counter, ciphertext, pinned } = block;
            if counter[..8] != *shared || counter[12..14] != [0; 2] {
                return None;
            }
            let picked: [_; 16] = array::from_fn(|i| window.picks.contains(&(start + i as u32)));
            // A byte of the window would be scanned with its pinned value taken away.
            if pinned.iter().zip(picked).any(|(pin, picked)| pin.is_some() && picked) {
                return None;
            }
            bytes.extend(counter[8..12].iter().chain(&counter[14..]));
            bytes.extend(ciphertext.iter().zip(pinned).map(|(byte, pin)| byte ^ pin.unwrap_or(0)));
            bytes.extend(from_bits(&pinned.map(|pin| pin.is_some())));
            bytes.extend(from_bits(&picked));
        }
        bytes.resize(Self::words(parameters) * WORD_BYTES, 0);
        Some(Self(bytes.chunks(WORD_BYTES).map(Word::from_le_bytes).collect()))
    }

    /// Decrypts and scans as the circuit does. This succeeds exactly where a proof can be made.
    pub fn open(&self, parameters: &Parameters, key: &[u8; 16]) -> Result<Opening, &'static str> {
        parameters.check()?;
        if self.0.len() != Self::words(parameters) || self.0.iter().any(|word| word.0[0] != 0) {
            return Err("its ciphertext does not fit the contract's circuit");
        }
        let b = Plain::default();
        let words = self.0.iter().flat_map(|word| word.0[1..].iter().rev().copied());
        let fields = Fields::new(&b, parameters, &to_bits(&words.collect::<Vec<_>>()));

        let pack = |bytes: &[[bool; 8]]| array::from_fn(|i| from_bits(&bytes[i])[0]);
        let blocks = fields.counters.iter().zip(fields.bytes.chunks(16)).map(|(counter, bytes)| {
            Block { counter: pack(counter), ciphertext: pack(bytes), pinned: [None; 16] }
        });
        let key = aes::expand_key(&b, key.map(|byte| b.byte(byte)));
        let plaintext = from_bits(b.decrypt(&key, &blocks.collect::<Vec<_>>()).as_flattened());
        let marked = |mask: &[bool]| -> Vec<u8> {
            plaintext
                .iter()
                .zip(mask)
                .filter(|(_, marked)| **marked)
                .map(|(byte, _)| *byte)
                .collect()
        };
        if marked(&fields.pinned).iter().any(|&byte| byte != 0) {
            return Err("its ciphertext is not under this call's key, or is framed otherwise");
        }

        let Parameters { window, selector } = parameters;
        let mut body = marked(&fields.picked);
        let fits = body.len() <= *window;
        body.resize(*window, b' ');
        let reach = json::reach(selector, Direction::Reverse, &body).filter(|_| fits);
        let opening = reach.and_then(|reach| {
            let tokens =
                relation::tokens(selector, Direction::Reverse, &body, fields.chunked, reach);
            Some(Opening { tokens: tokens?, reach })
        });
        opening.ok_or("its window does not show the usage")
    }
}

impl<B: Backend> Fields<B> {
    /// Reads the bytes of a ciphertext's words. That takes no gate.
    pub fn new(b: &B, parameters: &Parameters, bytes: &[Byte<B>]) -> Self {
        let (head, blocks) = bytes.split_at(HEAD_BYTES);
        let mut fields = Self {
            chunked: head[0][0],
            counters: vec![COMMITMENT_BLOCK.map(|byte| b.byte(byte))],
            bytes: head[1..17].to_vec(),
            pinned: vec![b.constant(true); 16],
            picked: vec![b.constant(false); 16],
        };
        for block in blocks.chunks(BLOCK_BYTES).take(parameters.blocks() - 1) {
            let counter = [&head[17..], &block[..4], &[b.byte(0); 2], &block[4..6]].concat();
            fields.counters.push(array::from_fn(|i| counter[i]));
            fields.bytes.extend(&block[6..22]);
            fields.pinned.extend(block[22..24].as_flattened());
            fields.picked.extend(block[24..].as_flattened());
        }
        fields
    }
}
