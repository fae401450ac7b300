//! Internal to TrustedARI, with no stable interface: gadgets over a backend trait.
//!
//! Each gadget is written once, as ordinary code over a [`Backend`]. The backend decides whether
//! that code computes in the clear, garbles, evaluates, proves or verifies. No gadget's control
//! flow depends on the value of a wire, so every backend sees the same gates in the same order.

pub mod aes;
mod backend;
mod class;
pub mod decimal;
pub mod gf128;
pub mod hpack;
pub mod json;
mod kind;
mod plain;
mod proof;
pub mod relation;
pub mod rotate;
pub mod sha256;
pub mod word;

pub use aes::SubBytes;
pub use backend::{Backend, Byte, Netlist};
pub use kind::{FieldCheck, Kind};
pub use plain::{Plain, from_bits, to_bits};
pub use proof::Proof;
