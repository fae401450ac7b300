//! Internal to TrustedARI, with no stable interface: the plonky2 billing proof.
//!
//! It proves [`ari_circuit::relation::enforce`] without interaction. The relation becomes a
//! circuit in three steps:
//!
//! 1. `trace` runs it on a backend that records every wire and its value.
//! 2. `cover` fuses the recorded Boolean gates into functions of up to four wires.
//! 3. `layout` places those, and the AES and byte operations, in rows of the custom `gates`.
//!
//! A circuit depends only on an instance's `dimensions`, so [`Circuits`] builds it once. Everything
//! else in the instance is a public input, which the verifier works out for itself.
//!
//! Unlike its sibling crates, this one draws on the system's randomness: plonky2 takes its
//! blinding factors from there.
//!
//! # Versions
//!
//! A stored receipt must verify in every later release, and a proof verifies only against the very
//! circuit it was made for. So any change to the relation, to the order of the gates in its
//! gadgets, to the steps above or to plonky2's transcript needs a new [`VERSION`], **with the code
//! of the old one kept** to verify the proofs that name it. New dimensions need none,
//! as long as the others keep their circuits. The tests pin version 1.

mod bits;
mod blinding;
mod circuits;
mod config;
mod cover;
mod dimensions;
mod encoding;
mod error;
mod gates;
mod layout;
mod limits;
mod system;
#[cfg(test)]
mod tests;
mod trace;

pub use circuits::{Circuits, Summary};
pub use dimensions::fits;
pub use error::{Error, Result};
pub use limits::{MAX_BLOCKS, MAX_PROOF_LEN, MAX_WINDOW, VERSION};
