//! The AES S-box in 32 AND gates.
//!
//! The inverse in GF(2⁸) is taken in a tower of quadratic extensions with normal bases (Canright,
//! "A Very Compact S-Box for AES"). That needs three products in GF(2⁴), of 9 AND gates each, and
//! one inverse there, of 5 (Boyar and Peralta, "A New Combinational Logic Minimization Technique
//! with Applications to Cryptology"). The changes of basis are derived below, at compile time.

use std::array;
use std::sync::LazyLock;

use crate::backend::Netlist;
use crate::{Backend, Byte, word};

/// Generates GF(2²), with W + W² = 1.
const W: u8 = 0xbc;
/// Generates GF(2⁴), with Z + Z⁴ = 1 and Z·Z⁴ = W.
const Z: u8 = 0x5c;
/// Generates GF(2⁸), with Y + Y¹⁶ = 1.
const Y: u8 = 0x12;

/// The tower's basis, {Y, Y¹⁶} × {Z, Z⁴} × {W, W²}, as bytes of the AES field.
const FROM_TOWER: [u8; 8] = {
    let (w, z, y) = ([W, W ^ 1], [Z, Z ^ 1], [Y, Y ^ 1]);
    let mut basis = [0; 8];
    let mut i = 0;
    while i < 8 {
        basis[i] = multiply(y[i >> 2], multiply(z[i >> 1 & 1], w[i & 1]));
        i += 1;
    }
    basis
};

const TO_TOWER: [u8; 8] = {
    let mut columns = [0; 8];
    let mut i = 0;
    while i < 8 {
        columns[i] = coordinates(&FROM_TOWER, 1 << i);
        i += 1;
    }
    columns
};

/// The way back from the tower, and the linear part of [`affine`], in one step.
const TO_IMAGE: [u8; 8] = {
    let mut columns = FROM_TOWER;
    let mut i = 0;
    while i < 8 {
        let x = columns[i];
        columns[i] ^= x.rotate_left(1) ^ x.rotate_left(2) ^ x.rotate_left(3) ^ x.rotate_left(4);
        i += 1;
    }
    columns
};

/// The linear map t ↦ t²·Y·Y¹⁶ on GF(2⁴).
const SQUARE_AND_SCALE: [u8; 4] = {
    let mut basis = [0; 4];
    let mut i = 0;
    while i < 4 {
        basis[i] = FROM_TOWER[i] ^ FROM_TOWER[i + 4];
        i += 1;
    }
    let mut columns = [0; 4];
    while i > 0 {
        i -= 1;
        let square = multiply(basis[i], basis[i]);
        columns[i] = coordinates(&basis, multiply(square, multiply(Y, Y ^ 1)));
    }
    columns
};

/// The product in the AES field, in constant time.
pub const fn multiply(mut x: u8, y: u8) -> u8 {
    let (mut product, mut i) = (0, 0);
    while i < 8 {
        product ^= x & (y >> i & 1).wrapping_neg();
        x = x << 1 ^ 0x1b & (x >> 7).wrapping_neg();
        i += 1;
    }
    product
}

/// x²⁵⁴ in constant time: the inverse in the AES field, and zero for zero.
pub const fn invert(x: u8) -> u8 {
    let (mut power, mut product, mut i) = (x, 1, 0);
    while i < 7 {
        power = multiply(power, power);
        product = multiply(product, power);
        i += 1;
    }
    product
}

/// Which elements of `basis` sum to `element`.
const fn coordinates(basis: &[u8], element: u8) -> u8 {
    let mut choice = 0;
    loop {
        let (mut sum, mut i) = (0, 0);
        while i < basis.len() {
            sum ^= basis[i] * (choice >> i & 1);
            i += 1;
        }
        if sum == element {
            return choice;
        }
        choice += 1;
    }
}

/// Replaces each byte by its image under the S-box.
pub(crate) fn compute<B: Backend>(b: &B, bytes: &mut [Byte<B>]) {
    static SBOX: LazyLock<Netlist> =
        LazyLock::new(|| Netlist::record(8, |b, x| circuit(b, array::from_fn(|i| x[i])).to_vec()));
    let images = b.replay(&SBOX, bytes.as_flattened());
    bytes.as_flattened_mut().copy_from_slice(&images);
}

/// The affine map that follows the inverse.
pub fn affine<B: Backend>(b: &B, x: Byte<B>) -> Byte<B> {
    let mixed = array::from_fn(|i| word::parity(b, [0, 4, 5, 6, 7].map(|j| x[(i + j) % 8])));
    word::xor(b, mixed, b.byte(0x63))
}

/// The S-box as gates.
///
/// (pY + qY¹⁶)⁻¹ = (qY + pY¹⁶) / norm, where norm = pq + (p + q)²·Y·Y¹⁶.
#[inline(always)]
pub fn circuit<B: Backend>(b: &B, x: Byte<B>) -> Byte<B> {
    let x = linear(b, TO_TOWER, x);
    let (p, q) = (array::from_fn(|i| x[i]), array::from_fn(|i| x[i + 4]));
    let norm = word::xor(b, times16(b, p, q), linear(b, SQUARE_AND_SCALE, word::xor(b, p, q)));
    let scale = inverse16(b, norm);
    let halves = [times16(b, scale, q), times16(b, scale, p)];
    word::xor(b, linear(b, TO_IMAGE, array::from_fn(|i| halves[i / 4][i % 4])), b.byte(0x63))
}

/// Written as plain loops and inlined, so that it unrolls to bare XORs where wires are vectors.
#[inline(always)]
fn linear<B: Backend, const N: usize>(b: &B, columns: [u8; N], x: [B::Bit; N]) -> [B::Bit; N] {
    let mut image = [b.constant(false); N];
    for (row, sum) in image.iter_mut().enumerate() {
        for i in 0..N {
            if columns[i] >> row & 1 == 1 {
                *sum = b.xor(*sum, x[i]);
            }
        }
    }
    image
}

#[inline(always)]
fn times4<B: Backend>(b: &B, x: [B::Bit; 2], y: [B::Bit; 2]) -> [B::Bit; 2] {
    let shared = b.and(b.xor(x[0], x[1]), b.xor(y[0], y[1]));
    [0, 1].map(|i| b.xor(b.and(x[i], y[i]), shared))
}

#[inline(always)]
fn times16<B: Backend>(b: &B, x: [B::Bit; 4], y: [B::Bit; 4]) -> [B::Bit; 4] {
    let [x, y] = [x, y].map(|v| [[v[0], v[1]], [v[2], v[3]]]);
    let [s, t] = times4(b, word::xor(b, x[0], x[1]), word::xor(b, y[0], y[1]));
    let shared_times_w = [t, b.xor(s, t)];
    let [low, high] = [0, 1].map(|i| word::xor(b, times4(b, x[i], y[i]), shared_times_w));
    [low[0], low[1], high[0], high[1]]
}

#[inline(always)]
fn inverse16<B: Backend>(b: &B, [x0, x1, x2, x3]: [B::Bit; 4]) -> [B::Bit; 4] {
    let (low, high) = (b.xor(x0, x1), b.xor(x2, x3));
    let cross = b.and(x0, x2);
    let u = b.xor(x3, cross);
    let y3 = b.xor(x1, b.and(low, u));
    let y1 = b.xor(x3, b.and(high, b.xor(x1, cross)));
    let v = b.and(x3, b.xor(u, y1));
    [b.xor(v, b.xor(x2, y1)), y1, b.xor(low, b.and(y3, b.xor(u, v))), y3]
}
