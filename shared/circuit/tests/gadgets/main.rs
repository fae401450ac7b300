//! The gadgets, run in the clear against independent implementations.

mod arithmetic;
mod ciphers;
mod json;
mod kinds;

use chacha20::ChaCha8Rng;
use rand::SeedableRng;

fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

fn number(bits: &[bool]) -> usize {
    bits.iter().rev().fold(0, |value, &bit| value << 1 | usize::from(bit))
}
