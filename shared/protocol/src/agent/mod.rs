//! The agent, as its host drives it.
//!
//! A [`Session`] is a channel to an ARI that has accepted a key. It either serves for balances and
//! late proofs, or turns into a [`Connection`] to one provider. That takes one call after another
//! as it is, or several at once as a [`SharedConnection`].
//!
//! Both drive the same steps, which are in [`call`], [`request`] and [`bill`]. A step never waits for
//! the provider. It gives `None` instead, and is tried again after the ARI's next message.

mod audit;
mod bill;
mod call;
mod connection;
mod job;
mod recovery;
mod request;
mod serial;
mod session;
mod shared;
mod ticket;

pub use audit::{Audit, Task, audit};
pub use connection::Connection;
pub use job::Job;
pub use recovery::Recovery;
pub use session::{Connecting, Session, Welcome};
pub use shared::{CallHandle, SharedConnection};
pub use ticket::{Settlement, Ticket};

pub use crate::handshake::agent::{Progress, Target};
pub use crate::reply::Head;
