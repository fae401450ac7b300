//! The AES field inside GF(2¹²⁸), where an S-box is checked with nine committed bits and one product.
//!
//! Baum et al., "FAEST", commit to the inverse `v` of a byte `u`, and claim `uv = 1`. That cannot
//! hold for zero, so the prover also commits to a bit `z`, and claims
//!
//! ```text
//! (u + xz)(v + x²z) = 1 + z + x³z
//! ```
//!
//! With `z = 0` that is `uv = 1`. With `z = 1` it is `uv + xv + x²u = 0`, whose coefficients lie in
//! the AES field. The element `x` has degree 16 over that field, so they must all be zero.

use std::array;
use std::sync::LazyLock;

use crate::Block;
use crate::mac::{Half, Mac, Offset};
use crate::primitives::field;

/// A root of x⁸ + x⁴ + x³ + x + 1.
const ROOT: Block = Block::new(0x053d_8555_a997_9a1c_a13f_e8ac_5560_ce0d);

/// The images of a byte's bits.
static BASIS: LazyLock<[Block; 8]> = LazyLock::new(|| {
    let mut power = Block::ONE;
    array::from_fn(|_| {
        let next = power.mul(ROOT);
        std::mem::replace(&mut power, next)
    })
});

/// The keys or MACs of the claim's two factors and its product, from those of its bits.
pub(super) fn terms<H: Half>(bytes: [&[H; 8]; 2], z: H, one: H) -> [Block; 3] {
    let embed = |[first, rest @ ..]: [Block; 8]| first ^ field::dot(&BASIS[1..], &rest);
    arrange(bytes.map(|byte| embed(byte.map(Half::block))), z.block(), one.block())
}

/// Their values.
pub(super) fn values<O: Offset>(bytes: [&[Mac<O>; 8]; 2], z: Mac<O>) -> [Block; 3] {
    let basis = &*BASIS;
    let embed = |byte: &[Mac<O>; 8]| (0..8).map(|i| basis[i].times(byte[i].value())).sum();
    arrange(bytes.map(embed), Block::ONE.times(z.value()), Block::ONE)
}

fn arrange([u, v]: [Block; 2], z: Block, one: Block) -> [Block; 3] {
    let xz = z.double();
    let xxz = xz.double();
    [u ^ xz, v ^ xxz, one ^ z ^ xxz.double()]
}

#[cfg(test)]
mod tests {
    use ari_circuit::aes::sbox;
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;
    use crate::Delta;

    #[test]
    fn the_claim_holds_for_exactly_the_true_inverses() {
        let bits = |byte: u8| array::from_fn(|i| Mac::<Delta>::constant(byte >> i & 1 == 1));
        for (u, v) in (0..=255).flat_map(|u| (0..=255).map(move |v| (u, v))) {
            for z in [false, true] {
                let [a, b, product] = values([&bits(u), &bits(v)], Mac::constant(z));
                let is_true = v == sbox::invert(u) && z == (u == 0);
                assert_eq!(a.mul(b).bits() == product.bits(), is_true, "{u} {v} {z}");
            }
        }
    }
}
