//! Time, randomness, secrets and signals, which every other module may use.

pub mod clock;
pub(crate) mod random;
pub mod secret;
pub(crate) mod signals;
