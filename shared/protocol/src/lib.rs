//! Internal to TrustedARI, with no stable interface: the agent's and the ARI's halves of each protocol.
//!
//! [`agent`] and [`ari`] are the two ends as their hosts drive them. They are made of four
//! protocols, each a folder with its shared part and its two halves side by side:
//!
//! | Folder | What it does |
//! |---|---|
//! | `handshake` | Makes one TLS client of two parties. |
//! | `query` | The joint lane: assembles and encrypts a record in the garbled circuit. |
//! | `handover` | The hand-over lane: the agent encrypts, and proves the pinned bytes. |
//! | [`billing`] | Proves what a reply says was used. |
//!
//! Below them, `party` has each side's end of a connection, [`wire`] the messages between the two,
//! and [`Transport`] their framing. `reply` is how the agent reads, and finds what it can prove.
//!
//! Every half is a straight-line `async fn` over a [`Channel`]. Time and randomness are arguments.
//! Any error ends a connection, unless a step says otherwise, and so does a step that is dropped
//! half way.

pub mod agent;
pub mod ari;
pub mod billing;
mod encoding;
mod error;
mod gcm;
mod handover;
mod handshake;
mod party;
mod query;
pub mod receipt;
mod reply;
mod request;
mod streams;
#[cfg(test)]
mod tests;
mod transport;
pub mod wire;

pub use error::{Code, Error, Result};
pub use handshake::Mode;
pub use party::Upstream;
pub use transport::{Channel, MAX_FRAME, Transport};
