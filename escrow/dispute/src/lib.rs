//! Internal to TrustedARI, with no stable interface: the billing proof for a contract.
//!
//! It proves [`ari_circuit::relation::enforce`] with Groth, "On the Size of Pairing-based
//! Non-interactive Arguments", over BN254, whose pairing the EVM has.
//!
//! 1. `r1cs` runs the relation on a backend that writes rank-1 constraints.
//! 2. The operator makes a [`ProvingKey`] for them. Whoever makes it can forge proofs, but a proof
//!    only ever lowers the operator's own claim.
//! 3. The payer checks that key, which gives a [`CheckedKey`]. A crooked key could otherwise leak the
//!    TLS key through a proof, or fail just when it is needed.

mod evm;
mod key;
mod prover;
mod r1cs;
#[cfg(test)]
mod tests;

pub use key::{CheckedKey, ProvingKey};
pub use prover::Proof;

/// Why a key or a proof could not be had.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is not a proving key.
    #[error("this is not a proving key: {0}")]
    Malformed(String),
    /// The key failed a check.
    #[error("the proving key was not made honestly, and could leak the reply: {0}")]
    Subverted(&'static str),
    /// The statement is not one that this key and TLS key can prove.
    #[error("the statement cannot be proven: {0}")]
    Unprovable(&'static str),
    /// No circuit has these parameters.
    #[error("{0}")]
    Parameters(&'static str),
    /// arkworks refused the constraints.
    #[error("the circuit is at fault: {0}")]
    Circuit(#[from] ark_relations::gr1cs::SynthesisError),
}

/// A result with this crate's error.
pub type Result<T> = std::result::Result<T, Error>;
