//! A byte as bits, the least significant first.

use std::array;

pub fn bits_of(byte: u8) -> [bool; 8] {
    array::from_fn(|i| byte >> i & 1 == 1)
}

pub fn byte_of(bits: [bool; 8]) -> u8 {
    bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit))
}
