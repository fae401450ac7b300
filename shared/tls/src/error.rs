//! What can go wrong, sorted by who is to blame.

use crate::Alert;

/// The result of every fallible operation in this crate.
pub type Result<T> = core::result::Result<T, Error>;

/// Why a connection cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The server follows the standards, but lacks something that this client needs.
    #[error("the server is incompatible: {0}")]
    Incompatible(&'static str),
    /// The server did not prove that it is the host that was asked for.
    #[error("the server is not trusted: {0}")]
    Untrusted(String),
    /// A record was altered, dropped, replayed or reordered on its way.
    #[error("a TLS record failed authentication")]
    BadRecordMac,
    /// The server's bytes break the protocol, or one of this crate's limits.
    #[error("the server sent {0}")]
    Malformed(&'static str),
    /// The server gave up, and said why.
    #[error("the server sent the TLS alert {0}")]
    Alert(Alert),
    /// The stream ended before the reply did.
    #[error("the reply was cut short")]
    Truncated,
    /// The caller's own input is unusable: a host name, a PEM file, or a call out of turn.
    #[error("{0}")]
    InvalidInput(&'static str),
}
