//! One column of one AES round in a row: SubBytes, MixColumns and AddRoundKey.
//!
//! ShiftRows is only wiring. No lookup is used, since plonky2 does not blind those.

use std::array;
use std::sync::LazyLock;

use ari_circuit::aes::{self, sbox};
use ari_circuit::{Backend, Plain, word};

use super::algebra::Algebra;
use crate::bits::{bits_of, byte_of};

/// The wires of the row, in order.
pub struct Column<T> {
    pub input: [T; 4],
    pub output: [T; 4],
    /// The round key. It is the only part that the row does not itself show to be bits or bytes.
    pub key: [[T; 8]; 4],
    /// The S-box of each input.
    pub substituted: [[T; 8]; 4],
    /// These come last, as no other row needs them.
    pub input_bits: [[T; 8]; 4],
}

pub const WIRES: usize = ROUTED_WIRES + 32;
pub const ROUTED_WIRES: usize = 4 + 4 + 32 + 32;
pub const CONSTRAINTS: usize = 4 * (8 + 8 + 3);
/// An S-box has eight inputs, and a bit of the output is the sum of at most seven and a key bit.
pub const DEGREE: usize = 8;

/// The S-box, by high and low nibble.
static SBOX: LazyLock<[[u8; 16]; 16]> = LazyLock::new(|| {
    array::from_fn(|high| array::from_fn(|low| substitute((16 * high + low) as u8)))
});

/// The S-box of a byte, without indexing by it.
pub fn substitute(byte: u8) -> u8 {
    byte_of(sbox::affine(&Plain::default(), bits_of(sbox::invert(byte))))
}

impl<T: Copy> Column<T> {
    pub fn wires(&self) -> Vec<T> {
        let bits = [self.key, self.substituted, self.input_bits];
        [&self.input, &self.output, bits.as_flattened().as_flattened()].concat()
    }

    pub fn from_wires(wires: &[T]) -> Self {
        let bytes = |at: usize| array::from_fn(|i| wires[at + i]);
        let bits = |at: usize| array::from_fn(|i| array::from_fn(|j| wires[at + 8 * i + j]));
        Self {
            input: bytes(0),
            output: bytes(4),
            key: bits(8),
            substituted: bits(40),
            input_bits: bits(72),
        }
    }

    pub fn constrain<A: Algebra<Value = T>>(&self, a: &A, zero: &mut impl FnMut(T)) {
        let signs = Signs(a);
        let mixed = aes::mix_column(&signs, self.substituted.map(|byte| signs.of(byte)));
        for (i, mixed) in mixed.into_iter().enumerate() {
            let (x, y) = (&self.input_bits[i], &self.substituted[i]);
            x.iter().chain(y).for_each(|&bit| zero(a.not_a_bit(bit)));
            zero(a.sub(a.pack(x), self.input[i]));
            zero(a.sub(a.pack(y), sbox_polynomial(a, x)));
            // Packing signs gives 255 less twice the byte.
            let output = a.pack(&word::xor(&signs, mixed, signs.of(self.key[i])));
            zero(a.sub(a.add(output, a.add(self.output[i], self.output[i])), a.constant(255)));
        }
    }
}

/// The multilinear polynomial that is the S-box on bits.
fn sbox_polynomial<A: Algebra>(a: &A, bits: &[A::Value; 8]) -> A::Value {
    let (low, high) = (indicators(a, &bits[..4]), indicators(a, &bits[4..]));
    let rows = SBOX.iter().zip(high).map(|(row, high)| a.mul(high, a.weigh(row, &low)));
    rows.fold(a.constant(0), |sum, row| a.add(sum, row))
}

/// For each value of a nibble, the polynomial that is one there and zero at the others.
fn indicators<A: Algebra>(a: &A, nibble: &[A::Value]) -> [A::Value; 16] {
    let mut indicators = [a.constant(1); 16];
    for (i, &bit) in nibble.iter().enumerate() {
        for low in 0..1 << i {
            let set = a.mul(indicators[low], bit);
            indicators[low | 1 << i] = set;
            indicators[low] = a.sub(indicators[low], set);
        }
    }
    indicators
}

/// Runs gadgets on bits written as 1 and −1, where exclusive or is a product.
struct Signs<'a, A>(&'a A);

impl<A: Algebra> Signs<'_, A> {
    fn of(&self, byte: [A::Value; 8]) -> [A::Value; 8] {
        let a = self.0;
        byte.map(|bit| a.sub(a.constant(1), a.add(bit, bit)))
    }
}

impl<A: Algebra> Backend for Signs<'_, A> {
    type Bit = A::Value;

    fn constant(&self, value: bool) -> A::Value {
        self.0.sub(self.0.constant(1), self.0.constant(2 * u8::from(value)))
    }

    fn xor(&self, x: A::Value, y: A::Value) -> A::Value {
        self.0.mul(x, y)
    }

    fn and(&self, _: A::Value, _: A::Value) -> A::Value {
        unreachable!("MixColumns is linear")
    }
}
