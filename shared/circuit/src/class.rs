//! Tests of which character a byte is.

use std::array;
use std::cell::OnceCell;

use crate::{Backend, Byte, word};

pub(crate) const DIGITS: &[u8] = b"0123456789";
pub(crate) const HEX_DIGITS: &[u8] = b"0123456789abcdefABCDEF";

/// A byte with its nibbles decoded, so that each further test costs about one AND gate.
pub(crate) struct Char<'b, B: Backend> {
    b: &'b B,
    /// The four pairs of bits, each decoded.
    pairs: [[B::Bit; 4]; 4],
    /// One flag for each value of the low and of the high nibble, made on first use.
    nibbles: [[OnceCell<B::Bit>; 16]; 2],
}

impl<'b, B: Backend> Char<'b, B> {
    pub fn new(b: &'b B, byte: Byte<B>) -> Self {
        let pairs = array::from_fn(|i| word::decode(b, byte[2 * i], byte[2 * i + 1]));
        Self { b, pairs, nibbles: Default::default() }
    }

    fn nibble(&self, which: usize, value: u8) -> B::Bit {
        let value = usize::from(value);
        let (low, high) = (self.pairs[2 * which][value & 3], self.pairs[2 * which + 1][value >> 2]);
        *self.nibbles[which][value].get_or_init(|| self.b.and(low, high))
    }

    /// Whether the low nibble is in `set`, a mask with one bit for each value.
    fn low_in(&self, set: u16) -> B::Bit {
        let quarter = |q: u8| match set >> (4 * q) & 15 {
            0 => None,
            15 => Some(self.pairs[1][usize::from(q)]),
            _ => {
                let members = (4 * q..4 * q + 4).filter(|value| set >> value & 1 == 1);
                Some(word::parity(self.b, members.map(|value| self.nibble(0, value))))
            }
        };
        word::parity(self.b, (0..4).filter_map(quarter))
    }

    pub fn is(&self, char: u8) -> B::Bit {
        self.b.and(self.nibble(1, char >> 4), self.nibble(0, char & 15))
    }

    pub fn one_of(&self, chars: &[u8]) -> B::Bit {
        self.among(chars.iter().copied())
    }

    pub fn among(&self, chars: impl IntoIterator<Item = u8>) -> B::Bit {
        let mut rows = [0u16; 16];
        chars.into_iter().for_each(|char| rows[usize::from(char >> 4)] |= 1 << (char & 15));
        let row = |high: u8| match rows[usize::from(high)] {
            0 => None,
            u16::MAX => Some(self.nibble(1, high)),
            set => Some(self.b.and(self.nibble(1, high), self.low_in(set))),
        };
        word::parity(self.b, (0..16).filter_map(row))
    }

    /// Whether the byte is below a space.
    pub fn is_control(&self) -> B::Bit {
        self.among(0..b' ')
    }
}
