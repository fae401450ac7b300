//! The operations that gadgets are made of.

use std::array;

use crate::aes::{self, RoundKeys};
use crate::relation::Block;
use crate::{Netlist, rotate, word};

/// Eight wires, least significant first.
pub type Byte<B> = [<B as Backend>::Bit; 8];

/// A way to run Boolean circuits.
///
/// Methods take `&self` so that gadgets can nest calls like the formulas they stand for.
pub trait Backend: Sized {
    /// A wire.
    type Bit: Copy;

    /// A wire whose value is part of the circuit.
    fn constant(&self, value: bool) -> Self::Bit;

    /// Exclusive or.
    fn xor(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit;

    /// Conjunction: the only gate that costs traffic.
    fn and(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit;

    /// Independent conjunctions, which a backend may hash as one batch.
    fn and_all(&self, pairs: &[[Self::Bit; 2]]) -> Vec<Self::Bit> {
        pairs.iter().map(|&[x, y]| self.and(x, y)).collect()
    }

    /// Runs a recorded gadget. Most gates pass through here, so a backend repeats this default to
    /// have it compiled with its own crate, which is optimised even where its callers are not.
    fn replay(&self, netlist: &Netlist, inputs: &[Self::Bit]) -> Vec<Self::Bit> {
        netlist.run(self, inputs)
    }

    /// The AES S-box on each byte. Garbling computes it, whereas a proof only checks it.
    fn sub_bytes(&self, bytes: &mut [Byte<Self>]) {
        aes::sbox::compute(self, bytes);
    }

    /// Negation.
    fn not(&self, x: Self::Bit) -> Self::Bit {
        self.xor(x, self.constant(true))
    }

    /// Disjunction.
    fn or(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit {
        self.not(self.and(self.not(x), self.not(y)))
    }

    /// `x` and not `y`.
    fn unless(&self, x: Self::Bit, y: Self::Bit) -> Self::Bit {
        self.and(x, self.not(y))
    }

    /// A byte whose value is part of the circuit.
    fn byte(&self, value: u8) -> Byte<Self> {
        array::from_fn(|i| self.constant(value >> i & 1 == 1))
    }
}

/// A backend in which a prover convinces a verifier.
///
/// The provided methods are where a statement's values meet the circuit. An interactive proof
/// folds those values into the gates. A proof system whose circuit is fixed in advance overrides
/// the methods, and makes the values public inputs.
pub trait Proof: Backend {
    /// A bit of the witness. A verifier ignores `value`.
    fn secret(&self, value: bool) -> Self::Bit;

    /// Requires `x` to be zero.
    fn assert_zero(&self, x: Self::Bit);

    /// Requires that `x` and `y` are not both set.
    fn exclude(&self, x: Self::Bit, y: Self::Bit) {
        self.assert_zero(self.and(x, y));
    }

    /// A bit of the statement.
    fn public(&self, value: bool) -> Self::Bit {
        self.constant(value)
    }

    /// Requires `byte` to equal `expected`, if the statement gives a value.
    fn expect(&self, byte: Byte<Self>, expected: Option<u8>) {
        if let Some(expected) = expected {
            for bit in word::xor(self, byte, self.byte(expected)) {
                self.assert_zero(bit);
            }
        }
    }

    /// Decrypts blocks of counter-mode ciphertext, and gives their bytes in order.
    fn decrypt(&self, key: &RoundKeys<Self::Bit>, blocks: &[Block]) -> Vec<Byte<Self>> {
        let mut cipher = aes::PublicBlocks::new(key);
        let mut plaintext = Vec::with_capacity(16 * blocks.len());
        for block in blocks {
            let pad = cipher.encrypt(self, block.counter);
            let bytes = pad.into_iter().zip(block.ciphertext);
            plaintext.extend(bytes.map(|(pad, byte)| word::xor(self, pad, self.byte(byte))));
        }
        plaintext
    }

    /// The bytes at `picks`, which ascend, followed by spaces up to `size`.
    fn gather(&self, bytes: &[Byte<Self>], picks: &[u32], size: usize) -> Vec<Byte<Self>> {
        let mut picked: Vec<_> = picks.iter().map(|&at| bytes[at as usize]).collect();
        picked.resize(size, self.byte(b' '));
        picked
    }

    /// The `len` bytes from the hidden offset `at`; see [`rotate::excerpt`].
    fn excerpt(&self, bytes: &[Byte<Self>], at: &[Self::Bit], len: usize) -> Vec<Byte<Self>> {
        rotate::excerpt(self, bytes, at, len)
    }
}
