//! Certificates: the roots that a server's must lead to, their signatures, and the client's own.

pub mod identity;
pub mod signature;
pub mod trust;
