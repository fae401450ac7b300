//! The agent, as its host drives it.
//!
//! A [`Session`] is a channel to an ARI that has accepted a key. It either serves for balances and
//! late proofs, or turns into a [`Connection`] to one provider.

mod audit;
mod call;
mod connection;
mod job;
mod recovery;
mod session;
mod ticket;

pub use audit::{Audit, Task, audit};
pub use connection::Connection;
pub use job::Job;
pub use recovery::Recovery;
pub use session::{Session, Welcome};
pub use ticket::{Settlement, Ticket};

pub use crate::handshake::agent::{Progress, Target};
pub use crate::reply::Head;
