//! Each side's end of a connection: its transport, its engine and its view of the provider's records.

mod agent;
mod ari;
pub(crate) mod backlog;
mod inbox;

use ari_circuit::SubBytes;
use ari_mpc::cost::Garbling;

use crate::Result;
pub(crate) use agent::AgentEnd;
pub(crate) use ari::AriEnd;
pub use ari::Upstream;
pub(crate) use inbox::Inbox;

/// A side that runs circuits step by step, so that code which both sides share is written once.
pub(crate) trait Party {
    type Backend: SubBytes;

    /// The backend, for gates that need no table.
    fn backend(&self) -> &Self::Backend;

    /// Runs one step. The ARI garbles it and sends the tables; the agent awaits and evaluates them.
    async fn step<T>(&mut self, circuit: impl FnOnce(&Self::Backend) -> T) -> Result<T>;
}

/// A dry run, which counts the OTs that the steps will need.
impl Party for Garbling {
    type Backend = Self;

    fn backend(&self) -> &Self {
        self
    }

    async fn step<T>(&mut self, circuit: impl FnOnce(&Self) -> T) -> Result<T> {
        self.end_message();
        Ok(circuit(self))
    }
}

/// The first `N` items of something that a circuit made at least that long.
pub(crate) fn first<T: Copy, const N: usize>(items: &[T]) -> [T; N] {
    std::array::from_fn(|i| items[i])
}
