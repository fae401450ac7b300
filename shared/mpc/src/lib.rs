//! Internal to TrustedARI, with no stable interface: oblivious transfer, checked garbling and
//! QuickSilver.
//!
//! One [`Garbler`] and one [`Evaluator`] each hold a secret offset for as long as they live: the
//! garbler [`Delta`], and the evaluator [`Gamma`]. Either may cheat in any way.
//!
//! | Module | What it does |
//! |---|---|
//! | `primitives` | Blocks, their field, hashes and the generator, with vector code for each. |
//! | `ot` | Makes random bits of one side, each with a [`Mac`] under the other side's offset. |
//! | `quicksilver` | Proves statements about such bits, in either direction. [`online`] is the one that every call proves. |
//! | `garble` | Computes on wires whose values neither side knows. The garbler commits to its masks under Γ, and the evaluator checks every gate against them. |
//! | [`ectf`], [`ghash`] | Share a sum of two curve points, and a GCM tag. |
//!
//! Nothing here does I/O. Each side writes into a [`MpcMessage`] and reads the other's, in the same
//! order. The first failed check poisons a side: it sends nothing more, so its offset dies with it.

pub mod cost;
pub mod ectf;
mod garble;
pub mod ghash;
mod mac;
mod offset;
pub mod online;
mod ot;
mod primitives;
mod quicksilver;
mod setup;
#[cfg(test)]
mod tests;
mod transcript;

pub use garble::orders::{Demand, Order, Unconfirmed};
pub use garble::{
    Announcement, Blank, Crossing, Evaluator, EvaluatorWire, Garbler, GarblerWire, Wire,
};
pub use mac::{Delta, Gamma, Key, Mac, Offset};
use primitives::block::Block;
pub use quicksilver::{Disclose, Prover, Verifier};
pub use setup::{EvaluatorSetup, GarblerSetup};
pub use transcript::MpcMessage;

/// The generator that a party draws its secrets from. The caller seeds it.
pub type Rng = chacha20::ChaCha20Rng;

/// Why a two-party computation has ended. Barring a bug, all but the last two are the peer's fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A message held more or less than the step needs, or a value outside its range.
    #[error("a two-party message does not fit the step that it belongs to")]
    Malformed,
    /// More was sent or asked for ahead of its use than a party will keep.
    #[error("too much precomputed material was sent ahead")]
    Overfull,
    /// A step drew more OTs than had passed their check.
    #[error("a step needs more oblivious transfers than were made for it")]
    OutOfOts,
    /// A consistency check of SoftSpokenOT or Ferret failed.
    #[error("the oblivious-transfer messages are inconsistent")]
    InconsistentOt,
    /// A gate, a mask or a label is not what the agreed circuit gives. Which, is never told.
    #[error("the garbled circuit failed its check")]
    FalseCircuit,
    /// The colours that the evaluator brought out of a circuit are not those of its labels.
    #[error("the reported output bits are not the circuit's")]
    FalseOutput,
    /// A zero-knowledge proof did not verify.
    #[error("the zero-knowledge proof is false")]
    FalseProof,
    /// This side's own witness does not satisfy its statement, so the proof was withheld.
    #[error("the statement to be proven does not hold")]
    FalseClaim,
    /// This side wants more OTs at once than the other will keep.
    #[error("the computation needs more oblivious transfers than a connection may hold")]
    TooLarge,
}

/// The result of a step.
pub type Result<T> = std::result::Result<T, Error>;
