//! Scalars and points as the EVM's precompiles take them (EIP-196 and EIP-197).

use ari_statement::Word;
use ark_bn254::{Fr, G1Affine, G2Affine};
use ark_ec::AffineRepr;
use ark_ff::{BigInteger, PrimeField};

/// The scalar that a word names. The words of a statement are all below the modulus.
pub fn scalar(word: &Word) -> Fr {
    Fr::from_be_bytes_mod_order(&word.0)
}

/// The identity is written as zeros.
pub fn g1(point: &G1Affine) -> [Word; 2] {
    let (x, y) = point.xy().unwrap_or_default();
    [x, y].map(word)
}

/// The imaginary part of each coordinate comes first.
pub fn g2(point: &G2Affine) -> [Word; 4] {
    let (x, y) = point.xy().unwrap_or_default();
    [x.c1, x.c0, y.c1, y.c0].map(word)
}

fn word(element: impl PrimeField) -> Word {
    Word::from_le_bytes(&element.into_bigint().to_bytes_le())
}
