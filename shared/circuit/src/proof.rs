//! What a backend needs beyond gates in order to prove a statement.

use serde::{Deserialize, Serialize};

use crate::aes::{self, RoundKeys, SubBytes};
use crate::{Byte, rotate, word};

/// One AES block of counter-mode ciphertext.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// The block whose encryption is the pad.
    pub counter: [u8; 16],
    /// The ciphertext, with zeros past the end of a record.
    pub ciphertext: [u8; 16],
    /// What each byte must decrypt to, where that is stated.
    pub pinned: [Option<u8>; 16],
}

/// A backend in which a prover convinces a verifier.
///
/// The provided methods are where a statement's values meet the circuit. An interactive proof
/// folds those values into the gates. A proof system whose circuit is fixed in advance overrides
/// the methods, and makes the values public inputs.
pub trait Proof: SubBytes {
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
