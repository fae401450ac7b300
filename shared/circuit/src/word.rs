//! Arithmetic on unsigned integers, as wires with the least significant first.

use std::array;

use crate::{Backend, Byte};

/// The number of bits that `value` needs.
pub fn width(value: usize) -> usize {
    (usize::BITS - value.leading_zeros()) as usize
}

/// The low `width` bits of `value`.
pub fn constant<B: Backend>(b: &B, value: usize, width: usize) -> Vec<B::Bit> {
    (0..width).map(|i| b.constant(value >> i & 1 == 1)).collect()
}

/// Constant bytes.
pub fn bytes<B: Backend>(b: &B, values: &[u8]) -> Vec<Byte<B>> {
    values.iter().map(|&value| b.byte(value)).collect()
}

/// `x`, cut or zero-extended to `width` bits.
pub fn resize<B: Backend>(b: &B, x: &[B::Bit], width: usize) -> Vec<B::Bit> {
    (0..width).map(|i| x.get(i).copied().unwrap_or(b.constant(false))).collect()
}

/// Bitwise exclusive or.
pub fn xor<B: Backend, const N: usize>(b: &B, x: [B::Bit; N], y: [B::Bit; N]) -> [B::Bit; N] {
    array::from_fn(|i| b.xor(x[i], y[i]))
}

/// The exclusive or of all `bits`. Where at most one is set, that is a free disjunction.
pub fn parity<B: Backend>(b: &B, bits: impl IntoIterator<Item = B::Bit>) -> B::Bit {
    bits.into_iter().reduce(|x, y| b.xor(x, y)).unwrap_or(b.constant(false))
}

/// The disjunction of all `bits`.
pub fn any<B: Backend>(b: &B, bits: impl IntoIterator<Item = B::Bit>) -> B::Bit {
    bits.into_iter().reduce(|x, y| b.or(x, y)).unwrap_or(b.constant(false))
}

/// `x` where `keep` is set, and zeros otherwise.
pub fn mask<B: Backend>(b: &B, keep: B::Bit, x: &[B::Bit]) -> Vec<B::Bit> {
    b.and_all(&x.iter().map(|&bit| [keep, bit]).collect::<Vec<_>>())
}

/// `x` where `choice` is set, and `y` otherwise.
pub fn select<B: Backend>(b: &B, choice: B::Bit, x: &[B::Bit], y: &[B::Bit]) -> Vec<B::Bit> {
    let difference: Vec<_> = x.iter().zip(y).map(|(&x, &y)| b.xor(x, y)).collect();
    mask(b, choice, &difference).into_iter().zip(y).map(|(d, &y)| b.xor(d, y)).collect()
}

/// The majority of three bits, in one AND gate.
pub fn majority<B: Backend>(b: &B, x: B::Bit, y: B::Bit, z: B::Bit) -> B::Bit {
    b.xor(z, b.and(b.xor(x, z), b.xor(y, z)))
}

/// `x + y`, modulo two to their common width.
pub fn add<B: Backend>(b: &B, x: &[B::Bit], y: &[B::Bit]) -> Vec<B::Bit> {
    let mut carry = b.constant(false);
    let mut sum = Vec::with_capacity(x.len());
    for (i, (&x_i, &y_i)) in x.iter().zip(y).enumerate() {
        let x_carry = b.xor(x_i, carry);
        sum.push(b.xor(x_carry, y_i));
        if i + 1 < x.len() {
            carry = b.xor(carry, b.and(x_carry, b.xor(y_i, carry)));
        }
    }
    sum
}

/// `x − y`, modulo two to their common width.
pub fn subtract<B: Backend>(b: &B, x: &[B::Bit], y: &[B::Bit]) -> Vec<B::Bit> {
    let invert = |bits: &[B::Bit]| bits.iter().map(|&bit| b.not(bit)).collect::<Vec<_>>();
    invert(&add(b, &invert(x), y))
}

/// `x + y` modulo `modulus`, for `x` and `y` below it.
pub fn add_modulo<B: Backend>(
    b: &B,
    x: &[B::Bit],
    y: &[B::Bit],
    modulus: &[B::Bit],
) -> Vec<B::Bit> {
    let n = modulus.len();
    // One more bit for the carry, and one for the sign of the difference.
    let wide = |bits| resize(b, bits, n + 2);
    let sum = add(b, &wide(x), &wide(y));
    let reduced = subtract(b, &sum, &wide(modulus));
    select(b, reduced[n + 1], &sum[..n], &reduced[..n])
}

/// Adds one to `counter` if `up`, or takes one away if `down`; at most one of them is set.
/// Returns whether it wrapped around.
pub fn count<B: Backend>(b: &B, counter: &mut [B::Bit], up: B::Bit, down: B::Bit) -> B::Bit {
    let mut carry = b.xor(up, down);
    for bit in counter {
        let next = b.and(carry, b.xor(*bit, down));
        *bit = b.xor(*bit, carry);
        carry = next;
    }
    carry
}

/// The index of the only set bit of `one_hot`, or zero if there is none. It needs no AND gate.
pub fn index_of<B: Backend>(b: &B, one_hot: &[B::Bit]) -> Vec<B::Bit> {
    let mut level = one_hot.to_vec();
    let mut index = Vec::new();
    while level.len() > 1 {
        index.push(parity(b, level.iter().copied().skip(1).step_by(2)));
        level = level.chunks(2).map(|pair| parity(b, pair.iter().copied())).collect();
    }
    index
}

/// Which of its four values the two-bit number `(low, high)` has.
pub fn decode<B: Backend>(b: &B, low: B::Bit, high: B::Bit) -> [B::Bit; 4] {
    let three = b.and(low, high);
    let two = b.xor(high, three);
    [b.not(b.xor(low, two)), b.xor(low, three), two, three]
}

/// Groups wires into bytes.
pub fn into_bytes<Bit: Copy>(bits: &[Bit]) -> Vec<[Bit; 8]> {
    bits.as_chunks().0.to_vec()
}
