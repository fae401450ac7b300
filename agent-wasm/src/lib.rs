//! Internal to TrustedARI, with no stable interface: the WASM core of the trusted-ari npm package.
//!
//! This is glue. Every decision about cryptography and money is made in `ari-protocol` and
//! `ari-template`, and everything about sockets, threads and time in the TypeScript beside it.
//! Structured values cross as JSON text.
#![cfg(target_arch = "wasm32")]

mod audit;
mod catalog;
mod client;
mod connection;
mod control;
mod js;
mod settings;
