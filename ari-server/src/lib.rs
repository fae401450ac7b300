//! The TrustedARI router. Its command line and routes are stable; this library is internal.

mod admin;
mod check;
pub mod cli;
pub mod client;
pub mod clock;
pub mod config;
mod demo;
mod dial;
mod escrow;
mod http;
pub mod ledger;
mod metrics;
mod node;
mod probe;
mod random;
mod reload;
pub mod secret;
mod server;
mod session;
mod signals;
pub mod socket;
mod upkeep;
pub mod vault;

pub use server::Server;
