//! The parts of an HTTPS client that run in the clear: TLS 1.3 messages and records (RFC 8446),
//! certificate checks, and the framing of HTTP/1.1 and HTTP/2 replies.
//!
//! The crate performs no I/O and derives no secret from a key exchange. Bytes, randomness, time
//! and traffic secrets are all arguments, so the agent and the ARI run the same checks on the same
//! bytes. It speaks one suite, `TLS_AES_128_GCM_SHA256`, over one group, P-256.
//!
//! A parser that has returned an error is spent, and so is its connection.

mod alert;
mod codec;
mod error;
pub mod handshake;
pub mod http1;
pub mod http2;
mod message;
mod pki;
pub mod record;
mod secret;

pub use alert::Alert;
pub use error::{Error, Result};
pub use pki::identity::Identity;
pub use pki::trust::Trust;
pub use secret::{TrafficSecret, hkdf_label};

/// A header of an HTTP reply: its name in lower case, and its value as sent.
pub type Header = (String, Vec<u8>);

/// The most bytes that the head of an HTTP reply, or its trailers, may take.
pub const MAX_HEAD: usize = 64 * 1024;
