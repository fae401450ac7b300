//! GHASH (NIST SP 800-38D) on XOR shares of the powers of its key H.
//!
//! The checked circuit computes the odd powers, once for each connection, and a wire's colour and
//! mask are already shares of it. Squaring is linear, so each side squares its own share for the
//! even ones. The ciphertext is public, so each side's share of a tag is linear too. No share is
//! converted, so neither side can skew one into the tag of another record, and neither learns H.

use ari_circuit::aes::State;
use ari_circuit::{Backend, gf128};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::primitives::field;
use crate::{Block, Wire};

/// GCM puts the coefficient of x⁰ in the top bit of the first byte.
fn coefficients<W: Wire>(block: &State<W>) -> Vec<W> {
    block.iter().flat_map(|byte| byte.iter().rev().copied()).collect()
}

fn share<W: Wire>(element: &[W]) -> Block {
    field::element(element.iter().map(|wire| wire.share()))
}

/// One side's share of the block that masks a tag. Two tags under one pad would give H away, so it
/// can be neither copied nor used twice.
#[derive(ZeroizeOnDrop)]
pub struct TagPad(Block);

impl TagPad {
    /// From the wires of a record's first encrypted counter block.
    pub fn new<W: Wire>(block: State<W>) -> Self {
        Self(share(&coefficients(&block)))
    }
}

/// One side's shares of H, H², H³ and so on.
pub struct Powers<W> {
    /// The wires of H², and of the highest odd power so far.
    square: Vec<W>,
    highest: Vec<W>,
    /// Always an even number of them.
    shares: Zeroizing<Vec<Block>>,
}

impl<W: Wire> Powers<W> {
    /// Starts from the wires of H. It needs no AND gate.
    pub fn new<B: Backend<Bit = W>>(b: &B, key: &State<W>) -> Self {
        let highest = coefficients(key);
        let square = gf128::square(b, &highest);
        Self { shares: vec![share(&highest), share(&square)].into(), square, highest }
    }

    /// The same progress on wires that only [count](crate::cost).
    pub fn outline(&self) -> Powers<()> {
        let shares = vec![Block::ZERO; self.shares.len()].into();
        Powers { square: vec![(); 128], highest: vec![(); 128], shares }
    }

    /// How many products it takes to reach messages of `len` bytes. Those also hash one block of
    /// associated data, and one of lengths.
    pub fn missing(&self, len: usize) -> usize {
        (len.div_ceil(16) + 2).saturating_sub(self.shares.len()).div_ceil(2)
    }

    /// Adds two powers, for one product.
    pub fn extend<B: Backend<Bit = W>>(&mut self, b: &B) {
        self.highest = gf128::multiply(b, &self.highest, &self.square);
        let root = self.shares[self.shares.len() / 2];
        self.shares.extend([share(&self.highest), root.mul(root)]);
    }

    /// This side's share of a tag.
    pub fn tag(&self, pad: TagPad, associated: &[u8], ciphertext: &[u8]) -> [u8; 16] {
        let lengths = [associated, ciphertext].map(|part| (8 * part.len() as u64).to_be_bytes());
        let parts = [associated, ciphertext, lengths.as_flattened()];
        let blocks = parts.into_iter().flat_map(|part| part.chunks(16)).map(|chunk| {
            let mut bytes = [0; 16];
            bytes[..chunk.len()].copy_from_slice(chunk);
            Block::new(u128::from_be_bytes(bytes).reverse_bits())
        });
        let blocks: Vec<_> = blocks.rev().collect();
        let hash = field::dot(&blocks, &self.shares[..blocks.len()]);
        (hash ^ pad.0).bits().reverse_bits().to_be_bytes()
    }
}
