//! GF(2¹²⁸), modulo x¹²⁸ + x⁷ + x² + x + 1, in constant time. Bit `i` is the coefficient of xⁱ.

mod portable;
mod weighted;

use crate::Block;
#[cfg(target_arch = "x86_64")]
use crate::primitives::x86::Clmul;
pub(crate) use weighted::WeightedSum;

/// The inner product of two vectors, reduced once.
#[inline]
pub(crate) fn dot(xs: &[Block], ys: &[Block]) -> Block {
    #[cfg(target_arch = "x86_64")]
    if let Some(clmul) = Clmul::widest() {
        return clmul.dot(xs, ys);
    }
    portable::dot(xs, ys)
}

/// Multiplies each of `xs` by its counterpart in `ys`.
pub(crate) fn multiply(xs: &mut [Block], ys: &[Block]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(clmul) = Clmul::widest() {
        return clmul.multiply(xs, ys);
    }
    portable::multiply(xs, ys);
}

impl Block {
    #[inline]
    pub(crate) fn mul(self, other: Self) -> Self {
        dot(&[self], &[other])
    }

    /// The product with x.
    pub(crate) fn double(self) -> Self {
        Self::new(self.bits() << 1) ^ Self::new(0x87).times(self.bits() >> 127 == 1)
    }
}

/// Σ blocks[i]·xⁱ. On the MACs or keys of 128 bits, this gives that of the element that they form.
pub(crate) fn pack(blocks: impl DoubleEndedIterator<Item = Block>) -> Block {
    blocks.rev().fold(Block::ZERO, |sum, block| sum.double() ^ block)
}

/// The element with these coefficients, the lowest first.
pub(crate) fn element(bits: impl DoubleEndedIterator<Item = bool>) -> Block {
    Block::new(bits.rev().fold(0, |sum, bit| sum << 1 | u128::from(bit)))
}

#[cfg(test)]
mod tests {
    use rand_core::SeedableRng;
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    fn agrees(
        dot: impl Fn(&[Block], &[Block]) -> Block,
        multiply: impl Fn(&mut [Block], &[Block]),
    ) {
        let mut rng = crate::Rng::seed_from_u64(1);
        let mut blocks = vec![Block::new(u128::MAX); 3];
        blocks.extend((0..300).map(|_| Block::random(&mut rng)));
        let slow =
            |(x, y): (&Block, &Block)| pack((0..128).map(|i| x.times(y.bits() >> i & 1 == 1)));
        for len in (0..10).chain([127, 128, 300]) {
            let (mut xs, ys) = (blocks[..len].to_vec(), &blocks[1..]);
            let expected: Vec<_> = xs.iter().zip(ys).map(slow).collect();
            assert_eq!(dot(&xs, ys).bits(), expected.iter().copied().sum::<Block>().bits());
            multiply(&mut xs, ys);
            assert!(xs.iter().zip(expected).all(|(x, product)| x.bits() == product.bits()));
        }
    }

    #[test]
    fn every_implementation_agrees_with_shift_and_add() {
        agrees(dot, multiply);
        agrees(portable::dot, portable::multiply);
        #[cfg(target_arch = "x86_64")]
        for clmul in Clmul::all() {
            agrees(|xs, ys| clmul.dot(xs, ys), |xs, ys| clmul.multiply(xs, ys));
        }
    }
}
