//! The version of the proofs, and their bounds.

/// The first byte of the proofs that this release makes.
pub const VERSION: u8 = 1;

/// No proof is longer than this.
pub const MAX_PROOF_LEN: usize = 255 * 1024;

/// The most blocks of ciphertext in a proof, the commitment included.
pub const MAX_BLOCKS: usize = 256;

/// The most bytes that a proof's windows have between them.
pub const MAX_WINDOW: usize = 2048;
