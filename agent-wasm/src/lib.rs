//! Internal to TrustedARI, with no stable interface: the WASM core of the trusted-ari npm package.
//!
//! This is glue. Every decision about cryptography and money is made in `ari-protocol` and
//! `ari-template`, and everything about sockets, threads and time in the TypeScript beside it.
//! Structured values cross as JSON text.
#![cfg(target_arch = "wasm32")]

mod audit;
mod call;
mod catalog;
mod client;
mod connection;
mod control;
mod js;
mod lanes;
mod price_limit;
mod settings;

use std::alloc::System;

use zeroizing_alloc::ZeroAlloc;

/// Wipes whatever is freed. Linear memory is never given back, so a prompt would otherwise stay.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);
