//! The agent's end of a connection.

use ari_mpc::{Demand, Evaluator, MpcMessage};
use ari_template::Lane;

use super::{Inbox, Party};
use crate::wire::{ToAgent, ToAri};
use crate::{Channel, Error, Result, Transport};

/// How many OTs the agent expands ahead of their use. In WASM that is a fourth of a proof's work, and
/// worth 3 MB for those of a call. With AES instructions it is not.
const EXPANDED_OTS: usize = if cfg!(target_family = "wasm") { 200_000 } else { 4096 };

/// The agent's end.
pub(crate) struct AgentEnd<C> {
    pub transport: Transport<C>,
    pub engine: Evaluator,
    pub inbox: Inbox,
}

impl<C: Channel> AgentEnd<C> {
    /// The ARI's next message of its own.
    pub async fn recv(&mut self) -> Result<ToAgent> {
        loop {
            if let Some(message) = self.poll().await? {
                return Ok(message);
            }
        }
    }

    /// Waits for the ARI. Gives its message, unless that is one which may come at any time.
    pub async fn poll(&mut self) -> Result<Option<ToAgent>> {
        match self.inbox.sort(self.transport.recv().await?)? {
            Some(ToAgent::Tables(bytes)) => Ok(self.engine.extend_tables(&bytes).map(|()| None)?),
            other => Ok(other),
        }
    }

    /// The provider's next record, or `None` once it has closed the connection.
    pub async fn record(&mut self) -> Result<Option<Vec<u8>>> {
        loop {
            match self.inbox.pop()? {
                None if !self.inbox.closed => {}
                record => return Ok(record),
            }
            if self.poll().await?.is_some() {
                return Err(Error::unexpected("a record"));
            }
        }
    }

    /// Ends a stage, and sends what the engine has written unless a check has failed.
    pub async fn flush(&mut self) -> Result<()> {
        let mpc_message = self.engine.collect()?;
        self.transport.send(ToAri::Mpc(mpc_message)).await
    }

    /// Gives the engine the ARI's next MPC message, where no tables are due.
    pub async fn fetch(&mut self) -> Result<()> {
        let mpc_message = self.mpc_message().await?;
        Ok(self.engine.deliver(mpc_message)?)
    }

    /// Gives the engine the ARI's next MPC message of tables.
    pub async fn fetch_tables(&mut self) -> Result<()> {
        let mpc_message = self.mpc_message().await?;
        Ok(self.engine.deliver_tables(mpc_message)?)
    }

    /// Sends an MPC message, and awaits the answer.
    pub async fn exchange(&mut self) -> Result<()> {
        self.flush().await?;
        self.fetch().await
    }

    /// Runs rounds of Ferret until `demand` can be met. The ARI serves them whenever it waits.
    pub async fn extend_ots(&mut self, demand: Demand) -> Result<()> {
        while let Some(order) = self.engine.order(demand)? {
            self.flush_ots().await?;
            self.fetch().await?;
            let unconfirmed = self.engine.confirm(order);
            self.flush_ots().await?;
            if let Some(rounds) = unconfirmed {
                self.fetch().await?;
                self.engine.accept(rounds)?;
            }
        }
        Ok(())
    }

    /// Spends a wait for the ARI on the OTs of the next proofs. In the joint lane those are too small a
    /// part of a call to be worth the memory.
    pub fn expand_ots(&mut self, lane: Lane) {
        self.engine.expand(if lane == Lane::Handover { EXPANDED_OTS } else { 0 });
    }

    /// Sends an order or its confirmation, whichever the engine has written.
    pub async fn flush_ots(&mut self) -> Result<()> {
        self.transport.send(ToAri::Ots(self.engine.collect()?)).await
    }

    async fn mpc_message(&mut self) -> Result<MpcMessage> {
        match self.recv().await? {
            ToAgent::Mpc(mpc_message) => Ok(mpc_message),
            _ => Err(Error::unexpected("an MPC message")),
        }
    }
}

impl<C: Channel> Party for AgentEnd<C> {
    type Backend = Evaluator;

    fn backend(&self) -> &Evaluator {
        &self.engine
    }

    /// A gate that fails its check does not end the step. If it did, the ARI would see which step
    /// failed, and could test a guess in each.
    async fn step<T>(&mut self, circuit: impl FnOnce(&Evaluator) -> T) -> Result<T> {
        self.fetch_tables().await?;
        let result = circuit(&self.engine);
        self.engine.settle()?;
        Ok(result)
    }
}
