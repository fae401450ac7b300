//! The ARI's end of a connection, and its socket to the provider.

use std::convert::Infallible;
use std::pin::pin;

use ari_mpc::Garbler;
use futures_util::future::{Either, select};

use super::backlog::Backlog;
use super::{Inbox, Party};
use crate::wire::{ToAgent, ToAri};
use crate::{Channel, Code, Error, Result, Transport};

/// The ARI's TCP connection to a provider.
#[allow(async_fn_in_trait, reason = "sessions stay on one thread")]
pub trait Upstream {
    /// Writes all of `bytes`.
    async fn write(&mut self, bytes: &[u8]) -> Result<()>;
    /// The next bytes, at most 128 KiB, or none at the end. Dropping the future must lose none.
    async fn read(&mut self) -> Result<Vec<u8>>;
}

/// No provider, as in a late proof.
impl Upstream for Infallible {
    async fn write(&mut self, _: &[u8]) -> Result<()> {
        match *self {}
    }

    async fn read(&mut self) -> Result<Vec<u8>> {
        match *self {}
    }
}

/// The ARI's end. Whenever it waits for the agent, it relays what the provider sends, and serves
/// the agent's orders of OTs.
pub(crate) struct AriEnd<C, U> {
    pub transport: Transport<C>,
    pub engine: Garbler,
    pub inbox: Inbox,
    /// `None` until the ARI has dialled.
    pub upstream: Option<U>,
    /// The tables that are announced and have yet to leave.
    pub backlog: Backlog,
}

impl<C: Channel, U: Upstream> AriEnd<C, U> {
    pub fn new(transport: Transport<C>, engine: Garbler) -> Self {
        Self {
            transport,
            engine,
            inbox: Inbox::default(),
            upstream: None,
            backlog: Backlog::default(),
        }
    }

    /// Waits for either peer. Gives the agent's message, or `None` after news from the provider or
    /// a step of an order.
    pub async fn poll(&mut self) -> Result<Option<ToAri>> {
        let message = self.listen().await?;
        let mpc_message = match message {
            Some(ToAri::Ots(mpc_message)) => mpc_message,
            Some(_) if self.engine.awaits_confirmation() => {
                return Err(Error::unexpected("the confirmation of an order"));
            }
            other => return Ok(other),
        };
        self.engine.deliver(mpc_message)?;
        if self.engine.serve_order()? {
            self.flush().await?;
        }
        Ok(None)
    }

    async fn listen(&mut self) -> Result<Option<ToAri>> {
        self.transport.keep(self.engine.memory() + self.backlog.memory())?;
        let Some(upstream) = self.upstream.as_mut().filter(|_| self.inbox.wants_more()) else {
            return self.transport.recv().await.map(Some);
        };
        let read = match select(pin!(self.transport.recv()), pin!(upstream.read())).await {
            Either::Left((message, _)) => return message.map(Some),
            Either::Right((read, _)) => read,
        };
        let news = match self.take_in(read)? {
            Some(bytes) => ToAgent::Records(bytes.into()),
            None => ToAgent::Closed,
        };
        self.transport.send(news).await.map(|()| None)
    }

    /// Files the outcome of a read. A broken connection is a closed one: TLS tells the agent
    /// whether the reply was whole.
    pub fn take_in(&mut self, read: Result<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        let bytes = read.ok().filter(|bytes| !bytes.is_empty());
        match &bytes {
            Some(bytes) => self.inbox.push_at(bytes, self.transport.now())?,
            None => self.inbox.closed = true,
        }
        Ok(bytes)
    }

    /// The agent's next message.
    pub async fn recv(&mut self) -> Result<ToAri> {
        loop {
            if let Some(message) = self.poll().await? {
                return Ok(message);
            }
        }
    }

    /// Writes to the provider. If that fails, the next read finds out why: a server that refuses a
    /// request early may have replied before it hung up.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self.upstream.as_mut().ok_or_else(Error::out_of_turn)?.write(bytes).await {
            Err(error) if error.code == Code::Timeout => Err(error),
            _ => Ok(()),
        }
    }

    /// Sends what the engine has written.
    pub async fn flush(&mut self) -> Result<()> {
        let mpc_message = self.engine.collect()?;
        self.transport.send(ToAgent::Mpc(mpc_message)).await
    }

    /// Gives the engine the agent's next MPC message.
    pub async fn fetch(&mut self) -> Result<()> {
        let ToAri::Mpc(mpc_message) = self.recv().await? else {
            return Err(Error::unexpected("an MPC message"));
        };
        Ok(self.engine.deliver(mpc_message)?)
    }

    /// Sends an MPC message, and awaits the answer.
    pub async fn exchange(&mut self) -> Result<()> {
        self.flush().await?;
        self.fetch().await
    }
}

impl<C: Channel, U: Upstream> Party for AriEnd<C, U> {
    type Backend = Garbler;

    fn backend(&self) -> &Garbler {
        &self.engine
    }

    async fn step<T>(&mut self, circuit: impl FnOnce(&Garbler) -> T) -> Result<T> {
        let result = circuit(&self.engine);
        self.flush().await?;
        Ok(result)
    }
}
