//! Internal to TrustedARI, with no stable interface: oblivious transfer, garbling, QuickSilver and
//! share conversion.
//!
//! One [`Garbler`] and one [`Evaluator`] share one secret offset Δ for as long as they live. For
//! every wire the garbler holds a label `K`, and the evaluator holds `K ⊕ xΔ`, where `x` is the
//! wire's value. Everything in this crate makes or uses that one correlation:
//!
//! - oblivious transfer makes it for random bits that the evaluator knows;
//! - garbling carries it through gates whose values neither side knows;
//! - QuickSilver treats it as a MAC on bits that the evaluator knows;
//! - share conversion turns it into additive shares of field elements.
//!
//! The evaluator may cheat in any way. The garbler is trusted to follow the computation: the agreed
//! circuit, its public inputs and the share conversions.
//!
//! Nothing here does I/O. Each side writes into a [`Parcel`] and reads the other's, in the same
//! order. The first failed check poisons a side: it sends nothing more, so Δ dies with it.

mod block;
pub mod ectf;
mod field;
mod garble;
pub mod ghash;
mod hash;
mod ole;
mod ot;
mod parcel;
mod quicksilver;
#[cfg(target_feature = "simd128")]
mod simd;

pub use block::Block;
pub use garble::{Evaluator, Garbler, GarblerSetup};
pub use parcel::Parcel;
pub use quicksilver::{Prover, Verifier};

/// The generator that a party draws its secrets from. The caller seeds it.
pub type Rng = chacha20::ChaCha20Rng;

/// Why a two-party computation has ended. Each is the peer's fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A parcel held more or less than the step needs, or a value outside its range.
    #[error("a two-party message does not fit the step that it belongs to")]
    Malformed,
    /// More was sent ahead of its use than a party will keep.
    #[error("too much precomputed material was sent ahead")]
    Overfull,
    /// The consistency check of the OT extension or of its seeds failed.
    #[error("the oblivious-transfer messages are inconsistent")]
    InconsistentOt,
    /// Reported output bits do not match their labels.
    #[error("the reported output bits are not the circuit's")]
    FalseOutput,
    /// A zero-knowledge proof did not verify.
    #[error("the zero-knowledge proof is false")]
    FalseProof,
}

/// The result of a step.
pub type Result<T> = std::result::Result<T, Error>;
