//! What the end-to-end, interop and cheating-peer tests share.

pub mod harness;
pub mod servers;
