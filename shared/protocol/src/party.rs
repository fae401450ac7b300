//! Each side's end of a connection: its link, its engine and its view of the provider's records.

use std::convert::Infallible;
use std::pin::pin;

use ari_circuit::Backend;
use ari_mpc::cost::Garbling;
use ari_mpc::{Demand, Evaluator, Garbler, Parcel};
use futures_util::future::{Either, select};

use crate::handshake::backlog::Backlog;
use crate::inbox::Inbox;
use crate::wire::{ToAgent, ToAri};
use crate::{Channel, Code, Error, Link, Result};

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

/// A side that runs circuits step by step, so that code which both sides share is written once.
pub(crate) trait Party {
    type Backend: Backend;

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
        self.end_parcel();
        Ok(circuit(self))
    }
}

/// How many OTs the agent expands ahead of their use. In WASM that is a fourth of a proof's work, and
/// worth 3 MB for those of a call. With AES instructions it is not.
const EXPANDED_OTS: usize = if cfg!(target_family = "wasm") { 200_000 } else { 4096 };

/// The agent's end.
pub(crate) struct AgentEnd<C> {
    pub link: Link<C>,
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
        match self.inbox.sort(self.link.recv().await?)? {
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
        let parcel = self.engine.collect()?;
        self.link.send(ToAri::Parcel(parcel)).await
    }

    /// Gives the engine the ARI's next parcel, where no tables are due.
    pub async fn fetch(&mut self) -> Result<()> {
        let parcel = self.parcel().await?;
        Ok(self.engine.deliver(parcel)?)
    }

    /// Gives the engine the ARI's next parcel of tables.
    pub async fn fetch_tables(&mut self) -> Result<()> {
        let parcel = self.parcel().await?;
        Ok(self.engine.deliver_tables(parcel)?)
    }

    /// Sends a parcel, and awaits the answer.
    pub async fn exchange(&mut self) -> Result<()> {
        self.flush().await?;
        self.fetch().await
    }

    /// Runs rounds of Ferret until `demand` can be met. The ARI serves them whenever it waits.
    pub async fn stock(&mut self, demand: Demand) -> Result<()> {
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

    /// Spends a wait for the ARI on the OTs of the next proofs.
    pub fn expand_ots(&mut self) {
        self.engine.expand(EXPANDED_OTS);
    }

    /// Sends an order or its confirmation, whichever the engine has written.
    pub async fn flush_ots(&mut self) -> Result<()> {
        self.link.send(ToAri::Ots(self.engine.collect()?)).await
    }

    async fn parcel(&mut self) -> Result<Parcel> {
        match self.recv().await? {
            ToAgent::Parcel(parcel) => Ok(parcel),
            _ => Err(Error::unexpected("a parcel")),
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

/// The ARI's end. Whenever it waits for the agent, it relays what the provider sends, and serves
/// the agent's orders of OTs.
pub(crate) struct AriEnd<C, U> {
    pub link: Link<C>,
    pub engine: Garbler,
    pub inbox: Inbox,
    /// `None` until the ARI has dialled.
    pub upstream: Option<U>,
    /// The tables that are announced and have yet to leave.
    pub backlog: Backlog,
}

impl<C: Channel, U: Upstream> AriEnd<C, U> {
    pub fn new(link: Link<C>, engine: Garbler) -> Self {
        Self { link, engine, inbox: Inbox::default(), upstream: None, backlog: Backlog::default() }
    }

    /// Waits for either peer. Gives the agent's message, or `None` after news from the provider or
    /// a step of an order.
    pub async fn poll(&mut self) -> Result<Option<ToAri>> {
        let message = self.listen().await?;
        let parcel = match message {
            Some(ToAri::Ots(parcel)) => parcel,
            Some(_) if self.engine.awaits_confirmation() => {
                return Err(Error::unexpected("the confirmation of an order"));
            }
            other => return Ok(other),
        };
        self.engine.deliver(parcel)?;
        if self.engine.supply()? {
            self.flush().await?;
        }
        Ok(None)
    }

    async fn listen(&mut self) -> Result<Option<ToAri>> {
        self.link.keep(self.engine.memory() + self.backlog.memory())?;
        let Some(upstream) = self.upstream.as_mut().filter(|_| self.inbox.wants_more()) else {
            return self.link.recv().await.map(Some);
        };
        let read = match select(pin!(self.link.recv()), pin!(upstream.read())).await {
            Either::Left((message, _)) => return message.map(Some),
            Either::Right((read, _)) => read,
        };
        let news = match self.take_in(read)? {
            Some(bytes) => ToAgent::Records(bytes.into()),
            None => ToAgent::Closed,
        };
        self.link.send(news).await.map(|()| None)
    }

    /// Files the outcome of a read. A broken connection is a closed one: TLS tells the agent
    /// whether the reply was whole.
    pub fn take_in(&mut self, read: Result<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        let bytes = read.ok().filter(|bytes| !bytes.is_empty());
        match &bytes {
            Some(bytes) => self.inbox.push_at(bytes, self.link.now())?,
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
        let parcel = self.engine.collect()?;
        self.link.send(ToAgent::Parcel(parcel)).await
    }

    /// Gives the engine the agent's next parcel.
    pub async fn fetch(&mut self) -> Result<()> {
        let ToAri::Parcel(parcel) = self.recv().await? else {
            return Err(Error::unexpected("a parcel"));
        };
        Ok(self.engine.deliver(parcel)?)
    }

    /// Sends a parcel, and awaits the answer.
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

/// The first `N` items of something that a circuit made at least that long.
pub(crate) fn first<T: Copy, const N: usize>(items: &[T]) -> [T; N] {
    std::array::from_fn(|i| items[i])
}
