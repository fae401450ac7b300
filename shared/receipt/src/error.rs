//! Why a proof could not be made or was not accepted.

use crate::{MAX_BLOCKS, MAX_PROOF_LEN, MAX_WINDOW, VERSION};

/// The result of proving or verifying.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a proof could not be made or was not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The instance is not a statement at all.
    #[error("{0}")]
    Instance(&'static str),
    /// The instance has more than [`MAX_BLOCKS`] blocks.
    #[error("a plonky2 proof covers at most {MAX_BLOCKS} blocks of ciphertext, not {0}")]
    TooManyBlocks(usize),
    /// The windows together are longer than [`MAX_WINDOW`].
    #[error("a plonky2 proof covers a window of at most {MAX_WINDOW} bytes, not {0}")]
    WindowTooLong(usize),
    /// The selector has too many or too long keys for a window of this size.
    #[error("the billing paths are too long for a plonky2 proof over a window of {0} bytes")]
    PathsTooLong(usize),
    /// plonky2 gave up, which it does with negligible probability. Another try may succeed.
    #[error("plonky2 could not finish the proof")]
    Prover,
    /// The proof is longer than [`MAX_PROOF_LEN`].
    #[error("a plonky2 proof has at most {MAX_PROOF_LEN} bytes, not {0}")]
    ProofTooLong(usize),
    /// The proof is of a version that this release does not know.
    #[error("the plonky2 proof is of version {0}, but this release knows only version {VERSION}")]
    Version(u8),
    /// The bytes do not encode a proof for an instance of these dimensions.
    #[error("the plonky2 proof is damaged, or was made for a statement of another size")]
    Malformed,
    /// The proof does not show the instance.
    #[error("the plonky2 proof does not hold for this statement")]
    Rejected,
}
