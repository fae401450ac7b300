//! The TrustedARI router. Its command line and routes are stable; this library is internal.

pub mod clock;
pub mod ledger;
mod random;
pub mod secret;
