//! The backend that turns gadgets into constraints.
//!
//! One circuit serves every reply, so the statement reaches it only as public inputs. Where the
//! relation hands over a value of its instance, the backend takes the wires of that value instead.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

use ari_circuit::aes::{self, RoundKeys};
use ari_circuit::json::TOKEN_LEN;
use ari_circuit::relation::Block;
use ari_circuit::{Backend, Proof, SubBytes, rotate, word};
use ari_statement::{Ciphertext, Fields, Parameters, WORD_BYTES, Word};
use ark_bn254::Fr;
use ark_ff::Field;

use super::sbox;
use super::system::{Linear, System};
use super::wires::{Wire, Wires};
use crate::evm;

type Byte = [Wire; 8];

pub struct Synthesizer {
    wires: RefCell<Wires>,
    /// Set as soon as there is a backend to read them with.
    fields: Option<Fields<Self>>,
    /// For each byte that the relation will compare, in its order: whether that counts, and with what.
    expected: RefCell<VecDeque<(Wire, Byte)>>,
    /// Counters share ten bytes, and so ten S-boxes of the first round.
    images: RefCell<HashMap<Byte, Byte>>,
}

impl Synthesizer {
    /// Splits the public inputs into wires.
    pub fn new(parameters: &Parameters, inputs: &[Word]) -> Self {
        let mut wires = Wires::new(System::new(inputs.iter().map(evm::scalar)));
        let words = Ciphertext::words(parameters);
        let mut unpack = |vars: std::ops::Range<usize>, len| -> Vec<Byte> {
            vars.flat_map(|input| wires.unpack(Linear::of(1 + input), len)).collect()
        };
        let ciphertext = unpack(0..words, WORD_BYTES);
        let tokens = unpack(words..inputs.len(), TOKEN_LEN);

        let (wires, expected, images) = (wires.into(), RefCell::default(), RefCell::default());
        let b = Self { wires, fields: None, expected, images };
        let fields = Fields::new(&b, parameters, &ciphertext);
        let pins = fields.pinned.iter().map(|&pinned| (pinned, b.byte(0)));
        let tokens = tokens.into_iter().map(|byte| (b.constant(true), byte));
        b.expected.borrow_mut().extend(pins.chain(tokens));
        Self { fields: Some(fields), ..b }
    }

    pub fn finish(self) -> System {
        assert!(self.expected.borrow().is_empty(), "the relation has compared every input");
        self.wires.into_inner().system
    }

    fn fields(&self) -> &Fields<Self> {
        self.fields.as_ref().expect("the inputs have been read")
    }
}

impl Backend for Synthesizer {
    type Bit = Wire;

    fn constant(&self, value: bool) -> Wire {
        Wire::constant(value)
    }

    fn xor(&self, x: Wire, y: Wire) -> Wire {
        self.wires.borrow_mut().xor(x, y)
    }

    fn and(&self, x: Wire, y: Wire) -> Wire {
        self.wires.borrow_mut().and(x, y)
    }
}

impl SubBytes for Synthesizer {
    fn sub_bytes(&self, bytes: &mut [Byte]) {
        let (wires, mut images) = (&mut *self.wires.borrow_mut(), self.images.borrow_mut());
        for byte in bytes {
            *byte = *images.entry(*byte).or_insert_with(|| sbox::substitute(wires, *byte));
        }
    }
}

impl Proof for Synthesizer {
    fn secret(&self, value: bool) -> Wire {
        let mut wires = self.wires.borrow_mut();
        let bit = wires.system.bit(value);
        wires.wire(bit)
    }

    fn assert_zero(&self, x: Wire) {
        self.exclude(x, self.constant(true));
    }

    fn exclude(&self, x: Wire, y: Wire) {
        let mut wires = self.wires.borrow_mut();
        let (x, y) = (wires.linear(x), wires.linear(y));
        wires.system.require(x, y, Linear::default());
    }

    /// The relation has one such bit for each window.
    fn public(&self, _chunked: bool) -> Wire {
        self.fields().chunked
    }

    fn expect(&self, byte: Byte, _: Option<u8>) {
        let next = self.expected.borrow_mut().pop_front();
        let (counts, expected) = next.expect("the inputs cover all that the relation compares");
        let mut wires = self.wires.borrow_mut();
        let (difference, counts) = (wires.pack(byte) - wires.pack(expected), wires.linear(counts));
        wires.system.require(difference, counts, Linear::default());
    }

    fn decrypt(&self, key: &RoundKeys<Wire>, _: &[Block]) -> Vec<Byte> {
        // Every block uses the round keys, so their parities are computed once, and first.
        for &byte in key.as_flattened() {
            self.wires.borrow_mut().pack(byte);
        }
        let Fields { counters, bytes, .. } = self.fields();
        let pads = counters.iter().flat_map(|&counter| aes::encrypt(self, key, counter));
        pads.zip(bytes).map(|(pad, &byte)| word::xor(self, pad, byte)).collect()
    }

    /// The prover sets the switches of a compaction network, which saves the contract 30 inputs.
    /// Each picked byte carries its rank among the picked ones, and the others are zeroed. Switches
    /// only copy, so an output that has the right rank is the right byte.
    fn gather(&self, bytes: &[Byte], _: &[u32], size: usize) -> Vec<Byte> {
        let wires = &mut *self.wires.borrow_mut();
        let spaces = std::iter::repeat_n((self.byte(b' '), self.constant(true)), size);
        let candidates = bytes.iter().copied().zip(self.fields().picked.iter().copied());
        let (mut ranked, mut picks, mut rank) = (Vec::new(), Vec::new(), Linear::default());
        let tag = |rank: Linear| rank * Fr::from(256);
        for (at, (byte, picked)) in candidates.chain(spaces).enumerate() {
            let (byte, picked) = (wires.pack(byte), wires.linear(picked));
            let system = &mut wires.system;
            picks.extend((system.value(&picked) == Fr::ONE).then_some(at as u32));
            rank = Linear::of(system.multiply_add(picked.clone(), Linear::constant(1), rank));
            ranked.push(system.select(picked, byte + tag(rank.clone()), Linear::default()));
        }
        rotate::compact(&mut ranked, &picks, bytes.len(), |switch, x, y| {
            let switch = wires.system.bit(switch);
            wires.system.select(Linear::of(switch), x, y)
        });
        let untagged =
            ranked.into_iter().zip(1u64..).map(|(x, rank)| x - tag(Linear::constant(rank)));
        untagged.take(size).map(|byte| wires.unpack(byte, 1)[0]).collect()
    }

    fn excerpt(&self, bytes: &[Byte], at: &[Wire], len: usize) -> Vec<Byte> {
        let wires = &mut *self.wires.borrow_mut();
        let packed = bytes.iter().map(|&byte| wires.pack(byte)).collect();
        let excerpt = rotate::excerpt_of(packed, Linear::default(), at, len, |bit, x, y| {
            let bit = wires.linear(bit);
            wires.system.select(bit, x, y)
        });
        excerpt.into_iter().map(|byte| wires.unpack(byte, 1)[0]).collect()
    }
}
