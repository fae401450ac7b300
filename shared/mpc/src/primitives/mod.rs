//! Blocks of 128 bits, their field, and the hashes and the generator on them. `simd` and `x86` hold
//! the vector code of all three, for WASM and for x86-64.

pub mod block;
mod chacha;
pub mod field;
pub mod hash;
pub mod prg;
#[cfg(target_feature = "simd128")]
mod simd;
#[cfg(target_arch = "x86_64")]
mod x86;
