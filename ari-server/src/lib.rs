//! The TrustedARI router. Its command line and routes are stable; this library is internal.
//!
//! A module uses only those in later rows. To follow a call, start at `session`.
//!
//! | Module | Job |
//! |---|---|
//! | `cli` | The command line |
//! | `demo`, `check` | The commands that start a node and call through it |
//! | `server`, `probe` | A running node with its listeners, routes and periodic tasks; `templates probe` |
//! | `session`, `admin`, `escrow`, `client` | An agent's calls; the operator's API; x402 payments; a native agent |
//! | `node` | What all of a node's connections share |
//! | `vault`, `http` | Providers' secrets; what every listener needs |
//! | `config` | The configuration file |
//! | `ledger`, `dial` | Accounts, calls and money; outgoing connections |
//! | `util` | Time, randomness, secrets and signals |

mod admin;
mod check;
pub mod cli;
pub mod client;
pub mod config;
mod demo;
mod dial;
mod escrow;
pub mod http;
pub mod ledger;
mod node;
mod probe;
mod server;
mod session;
mod util;
pub mod vault;

pub use server::Server;
pub use util::{clock, secret};
use util::{random, signals};
