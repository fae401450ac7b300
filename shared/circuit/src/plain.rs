//! The backend that computes in the clear.

use std::array;
use std::cell::Cell;

use crate::{Backend, Proof, SubBytes};

/// Runs gadgets on `bool`s: for a party's own secrets, and as the reference in tests.
#[derive(Default)]
pub struct Plain {
    violated: Cell<bool>,
}

impl Plain {
    /// Whether every assertion so far has held.
    pub fn satisfied(&self) -> bool {
        !self.violated.get()
    }
}

impl Backend for Plain {
    type Bit = bool;

    fn constant(&self, value: bool) -> bool {
        value
    }

    fn xor(&self, x: bool, y: bool) -> bool {
        x ^ y
    }

    fn and(&self, x: bool, y: bool) -> bool {
        x & y
    }
}

impl SubBytes for Plain {}

impl Proof for Plain {
    fn secret(&self, value: bool) -> bool {
        value
    }

    fn assert_zero(&self, x: bool) {
        self.violated.set(self.violated.get() | x);
    }
}

/// Splits bytes into bits, least significant first.
pub fn to_bits(bytes: &[u8]) -> Vec<[bool; 8]> {
    bytes.iter().map(|byte| array::from_fn(|i| byte >> i & 1 == 1)).collect()
}

/// Packs bits into bytes, least significant first. The last byte may be partial.
pub fn from_bits(bits: &[bool]) -> Vec<u8> {
    let pack = |bits: &[bool]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
    bits.chunks(8).map(pack).collect()
}
