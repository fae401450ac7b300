//! The backend that records the relation: its constraints, and the value of every variable.
//!
//! The prover, the verifier and the builder of a circuit all run this same code, the last two with
//! a witness of zeros. What is recorded of the constraints never depends on a value.
//!
//! Every variable that a gadget sees is a bit. It is either a Boolean function of other bits, or
//! supplied along with a constraint that it is 0 or 1. No failed assertion stops the recording.

use std::array;
use std::cell::RefCell;
use std::collections::HashMap;

use ari_circuit::aes::{self, RoundKeys};
use ari_circuit::relation::{self, Block, Instance, Witness};
use ari_circuit::{Backend, Plain, Proof, SubBytes, rotate, word};
use plonky2::field::types::Field;

use crate::bits::{bits_of, byte_of};
use crate::config::F;
use crate::gates::Operation;
use crate::gates::column::{self, Column};
use crate::system::{Source, System, Var, polynomial};

type Bits = [Var; 8];

/// A byte in one variable.
#[derive(Clone, Copy)]
struct Packed(Var);

/// One run of the relation.
#[derive(Default)]
pub struct Trace {
    pub system: System,
    pub values: Vec<u32>,
}

impl Trace {
    /// Runs the relation on `instance`, which has been checked and padded.
    pub fn new(instance: &Instance, witness: &Witness, context: &[u8; 32]) -> Self {
        let b = Recorder::new();
        for &byte in context {
            b.public_byte(byte);
        }
        let key = witness.key.map(|byte| bits_of(byte).map(|bit| b.secret(bit)));
        // Any reach past the window means the same, and this one cannot overflow.
        let reach = witness.reach.min(crate::MAX_WINDOW);
        relation::enforce(&b, &aes::expand_key(&b, key), instance, reach);
        b.finish()
    }

    /// Runs the relation for what does not depend on the witness.
    pub fn public(instance: &Instance, context: &[u8; 32]) -> Self {
        Self::new(instance, &Witness { key: [0; 16], reach: 0 }, context)
    }

    pub fn element(&self, var: Var) -> F {
        F::from_canonical_u32(self.values[var.index()])
    }

    pub fn public_inputs(&self) -> Vec<F> {
        self.system.public_inputs.iter().map(|&var| self.element(var)).collect()
    }
}

#[derive(Default)]
struct Recorder {
    trace: RefCell<Trace>,
    /// The bytes that exist in both forms, so that none is packed twice.
    packed: RefCell<HashMap<Bits, Packed>>,
    public_bits: RefCell<Vec<Var>>,
    public_bytes: RefCell<Vec<Packed>>,
}

impl Recorder {
    fn new() -> Self {
        let b = Self::default();
        b.variable(Source::Constant(false), 0);
        b.variable(Source::Constant(true), 1);
        b
    }

    fn variable(&self, source: Source, value: u32) -> Var {
        let mut trace = self.trace.borrow_mut();
        trace.system.sources.push(source);
        trace.values.push(value);
        Var(trace.values.len() as u32 - 1)
    }

    /// A variable that the caller goes on to constrain.
    fn supply(&self, value: impl Into<u32>) -> Var {
        self.variable(Source::Supplied, value.into())
    }

    fn supply_bits(&self, byte: u8) -> Bits {
        bits_of(byte).map(|bit| self.supply(bit))
    }

    fn value(&self, var: Var) -> u32 {
        self.trace.borrow().values[var.index()]
    }

    fn value_of_bits(&self, bits: Bits) -> u8 {
        byte_of(bits.map(|bit| self.value(bit) == 1))
    }

    fn equate(&self, output: Var, terms: &[(usize, i32)], inputs: &[Var]) {
        self.trace.borrow_mut().system.equate(output, polynomial(terms), inputs);
    }

    /// Requires `bits` to be bits, and `byte` to be made of them.
    fn tie(&self, byte: Packed, bits: Bits) {
        let wires = [&[byte.0][..], &bits].concat();
        self.trace.borrow_mut().system.require(Operation::Byte, &wires);
        self.packed.borrow_mut().insert(bits, byte);
    }

    fn pack(&self, bits: Bits) -> Packed {
        let known = self.packed.borrow().get(&bits).copied();
        known.unwrap_or_else(|| {
            let byte = Packed(self.supply(self.value_of_bits(bits)));
            self.tie(byte, bits);
            byte
        })
    }

    fn unpack(&self, byte: Packed) -> Bits {
        let bits = self.supply_bits(self.value(byte.0) as u8);
        self.tie(byte, bits);
        bits
    }

    fn public_byte(&self, value: u8) -> Bits {
        let byte = Packed(self.supply(value));
        self.public_bytes.borrow_mut().push(byte);
        self.unpack(byte)
    }

    /// `x` where `choice` is set, and `y` otherwise.
    fn select(&self, choice: Var, Packed(x): Packed, Packed(y): Packed) -> Packed {
        let mask = self.value(choice).wrapping_neg();
        let chosen = self.supply(self.value(x) & mask | self.value(y) & !mask);
        self.equate(chosen, &[(0b011, 1), (0b100, 1), (0b101, -1)], &[choice, x, y]);
        Packed(chosen)
    }

    /// A round of AES on one column, after ShiftRows.
    fn column(&self, input: [Packed; 4], key: [Bits; 4]) -> Column<Var> {
        let bytes = input.map(|byte| self.value(byte.0) as u8);
        let substituted = bytes.map(column::substitute);
        let mixed = aes::mix_column(&Plain::default(), substituted.map(bits_of)).map(byte_of);
        let column = Column {
            input: input.map(|byte| byte.0),
            output: array::from_fn(|i| self.supply(mixed[i] ^ self.value_of_bits(key[i]))),
            key,
            substituted: substituted.map(|byte| self.supply_bits(byte)),
            input_bits: bytes.map(|byte| self.supply_bits(byte)),
        };
        self.trace.borrow_mut().system.require(Operation::Column, &column.wires());
        column
    }

    /// The S-box alone, as a round whose output goes unused.
    fn substitute(&self, input: [Packed; 4]) -> [Bits; 4] {
        self.column(input, [[Var::ZERO; 8]; 4]).substituted
    }

    fn encrypt(&self, keys: &RoundKeys<Var>, block: [Bits; 16]) -> [Bits; 16] {
        let [first, middle @ .., last] = keys;
        let mut state = array::from_fn(|i| self.pack(word::xor(self, block[i], first[i])));
        for key in middle {
            let (input, key) = (columns(aes::shift_rows(state)), columns(*key));
            let output: [_; 4] = array::from_fn(|c| self.column(input[c], key[c]).output);
            state = array::from_fn(|i| Packed(output[i / 4][i % 4]));
        }
        let output = columns(aes::shift_rows(state)).map(|input| self.substitute(input));
        array::from_fn(|i| word::xor(self, output[i / 4][i % 4], last[i]))
    }

    /// Packs the statement four bytes to a public input. Each byte is tied to eight bits and the
    /// sum is far below the modulus, so a public input has only one reading.
    fn finish(self) -> Trace {
        let mut bytes = self.public_bytes.take();
        for bits in self.public_bits.take().chunks(8) {
            bytes.push(self.pack(array::from_fn(|i| *bits.get(i).unwrap_or(&Var::ZERO))));
        }
        for bytes in bytes.chunks(4) {
            let bytes: [_; 4] = array::from_fn(|i| bytes.get(i).map_or(Var::ZERO, |byte| byte.0));
            let word = self.supply(u32::from_le_bytes(bytes.map(|byte| self.value(byte) as u8)));
            self.equate(word, &[0, 1, 2, 3].map(|i| (1 << i, 1 << (8 * i))), &bytes);
            self.trace.borrow_mut().system.public_inputs.push(word);
        }
        self.trace.into_inner()
    }
}

impl Backend for Recorder {
    type Bit = Var;

    fn constant(&self, value: bool) -> Var {
        if value { Var::ONE } else { Var::ZERO }
    }

    fn xor(&self, x: Var, y: Var) -> Var {
        match (x, y) {
            (Var::ZERO, other) | (other, Var::ZERO) => other,
            _ if x == y => Var::ZERO,
            _ => self.variable(Source::Xor(x, y), self.value(x) ^ self.value(y)),
        }
    }

    fn and(&self, x: Var, y: Var) -> Var {
        match (x, y) {
            (Var::ZERO, _) | (_, Var::ZERO) => Var::ZERO,
            (Var::ONE, other) | (other, Var::ONE) => other,
            _ => self.variable(Source::And(x, y), self.value(x) & self.value(y)),
        }
    }
}

impl SubBytes for Recorder {
    fn sub_bytes(&self, bytes: &mut [Bits]) {
        for bytes in bytes.chunks_mut(4) {
            let input =
                array::from_fn(|i| bytes.get(i).map_or(Packed(Var::ZERO), |&b| self.pack(b)));
            bytes.copy_from_slice(&self.substitute(input)[..bytes.len()]);
        }
    }
}

impl Proof for Recorder {
    fn secret(&self, value: bool) -> Var {
        let bit = self.supply(value);
        self.equate(bit, &[(0b11, 1)], &[bit, bit]);
        bit
    }

    fn assert_zero(&self, x: Var) {
        if x != Var::ZERO {
            self.trace.borrow_mut().system.zeros.push(x);
        }
    }

    /// [`Recorder::finish`] constrains the bit, when it packs it.
    fn public(&self, value: bool) -> Var {
        let bit = self.supply(value);
        self.public_bits.borrow_mut().push(bit);
        bit
    }

    fn expect(&self, byte: Bits, expected: Option<u8>) {
        let stated = self.public(expected.is_some());
        let (found, expected) =
            (self.pack(byte), self.pack(self.public_byte(expected.unwrap_or(0))));
        self.equate(Var::ZERO, &[(0b011, 1), (0b101, -1)], &[stated, found.0, expected.0]);
    }

    fn decrypt(&self, key: &RoundKeys<Var>, blocks: &[Block]) -> Vec<Bits> {
        let decrypt = |block: &Block| -> [Bits; 16] {
            let pad = self.encrypt(key, block.counter.map(|byte| self.public_byte(byte)));
            array::from_fn(|i| word::xor(self, pad[i], self.public_byte(block.ciphertext[i])))
        };
        blocks.iter().flat_map(decrypt).collect()
    }

    /// A compaction network with public switches.
    fn gather(&self, bytes: &[Bits], picks: &[u32], size: usize) -> Vec<Bits> {
        let mut bytes: Vec<_> = bytes.iter().map(|&byte| self.pack(byte)).collect();
        let furthest = bytes.len() - 1;
        rotate::compact(&mut bytes, picks, furthest, |set, x, y| {
            self.select(self.public(set), x, y)
        });
        let space = self.pack(self.byte(b' '));
        bytes.resize(size, space);
        let fill = |(i, byte)| self.unpack(self.select(self.public(i < picks.len()), byte, space));
        bytes.into_iter().enumerate().map(fill).collect()
    }

    fn excerpt(&self, bytes: &[Bits], at: &[Var], len: usize) -> Vec<Bits> {
        let bytes = bytes.iter().map(|&byte| self.pack(byte)).collect();
        let select = |bit, x, y| self.select(bit, x, y);
        let bytes = rotate::excerpt_of(bytes, Packed(Var::ZERO), at, len, select);
        bytes.into_iter().map(|byte| self.unpack(byte)).collect()
    }
}

fn columns<T: Copy>(state: [T; 16]) -> [[T; 4]; 4] {
    array::from_fn(|c| array::from_fn(|r| state[4 * c + r]))
}
