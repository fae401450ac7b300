//! What WASM does in place of AES and carry-less multiplication instructions, on 128-bit vectors.
//!
//! Nothing here branches on data or indexes by it. Each function computes exactly what its native
//! counterpart does.
//!
//! Loops have constant bounds and helpers are always inlined: a vector that stays in an array goes
//! through linear memory.

pub(crate) mod aes;
pub(crate) mod chacha;
pub(crate) mod clmul;
