//! Long sums of secret elements under public weights, which is what every check comes down to.
//!
//! Without a carry-less multiplication, it is far quicker to sort than to multiply (Pippenger's
//! bucket method): each term is added to one bucket for each byte of its weight, and the buckets
//! are multiplied out at the end. Only the weights, which both sides know, are used as indices.

use zeroize::ZeroizeOnDrop;

use crate::Block;

/// Σ weightᵢ·termᵢ.
#[cfg(target_arch = "x86_64")]
pub(crate) type WeightedSum = Products;
#[cfg(not(target_arch = "x86_64"))]
pub(crate) type WeightedSum = Buckets;

#[cfg(any(test, target_arch = "x86_64"))]
#[derive(ZeroizeOnDrop)]
pub(crate) struct Products(Block);

#[cfg(any(test, target_arch = "x86_64"))]
impl Products {
    pub fn new(start: Block) -> Self {
        Self(start)
    }

    pub fn add(&mut self, weights: &[Block], terms: &[Block]) {
        self.0 ^= super::dot(weights, terms);
    }

    pub fn finish(self) -> Block {
        self.0
    }
}

/// For each byte of a weight and each of its values, the sum of the terms that have it.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[derive(ZeroizeOnDrop)]
pub(crate) struct Buckets(Vec<[Block; 256]>);

#[cfg(any(test, not(target_arch = "x86_64")))]
impl Buckets {
    pub fn new(start: Block) -> Self {
        let mut buckets = vec![[Block::ZERO; 256]; 16];
        buckets[0][1] = start;
        Self(buckets)
    }

    pub fn add(&mut self, weights: &[Block], terms: &[Block]) {
        let buckets = &mut self.0[..16];
        for (weight, &term) in weights.iter().zip(terms) {
            for (buckets, byte) in buckets.iter_mut().zip(weight.to_bytes()) {
                buckets[usize::from(byte)] ^= term;
            }
        }
    }

    pub fn finish(mut self) -> Block {
        // The buckets whose top bit is set give that bit's coefficient, and then join the others.
        let mut coefficients = [[Block::ZERO; 8]; 16];
        for (buckets, coefficients) in self.0.iter_mut().zip(&mut coefficients) {
            for bit in (0..8).rev() {
                let (clear, set) = buckets[..2 << bit].split_at_mut(1 << bit);
                coefficients[bit] = set.iter().copied().sum();
                clear.iter_mut().zip(set).for_each(|(clear, set)| *clear ^= *set);
            }
        }
        super::pack(coefficients.into_iter().flatten())
    }
}

#[cfg(test)]
mod tests {
    use rand_core::SeedableRng;
    #[cfg(target_arch = "wasm32")]
    use wasm_bindgen_test::wasm_bindgen_test as test;

    use super::*;

    #[test]
    fn buckets_agree_with_products() {
        let mut rng = crate::Rng::seed_from_u64(1);
        let blocks: Vec<_> = (0..1001).map(|_| Block::random(&mut rng)).collect();
        let (mut buckets, mut products) = (Buckets::new(blocks[1000]), Products::new(blocks[1000]));
        for (weights, terms) in [(0..300, 300..600), (600..900, 900..1000)] {
            buckets.add(&blocks[weights.clone()], &blocks[terms.clone()]);
            products.add(&blocks[weights], &blocks[terms]);
        }
        assert_eq!(buckets.finish().bits(), products.finish().bits());
    }
}
