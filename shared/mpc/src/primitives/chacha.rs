//! What all implementations of ChaCha12 here have in common.

/// A key, a challenge or a generator's seed.
pub(crate) type Seed = [u8; 32];

/// The widest backend makes this many blocks at once.
pub(crate) const STRIDE: usize = 64;

#[cfg(any(target_feature = "simd128", target_arch = "x86_64"))]
pub(crate) const DOUBLE_ROUNDS: usize = 6;

/// The words of a stream's first block. The thirteenth counts blocks.
#[cfg(any(target_feature = "simd128", target_arch = "x86_64"))]
#[inline]
pub(crate) fn initial_state(seed: Seed, number: u64) -> [u32; 16] {
    let mut input = [0; 64];
    input[..16].copy_from_slice(b"expand 32-byte k");
    input[16..48].copy_from_slice(&seed);
    input[56..].copy_from_slice(&number.to_le_bytes());
    bytemuck::cast(input)
}
