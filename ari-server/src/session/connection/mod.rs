//! A connection to a provider, and the calls that it carries.
//!
//! After the [`handshake`], each call takes five steps: [`admit`], [`forward`], [`relay`], [`verify`] and [`settle`].
//! If the agent leaves before the last, the node reads on without it ([`detached`]).
//!
//! However it goes, a call leaves its connection in one of three ways. It is settled, if its usage or its failure was
//! proven. It is released, if it was never sent, the provider did nothing with it, or this node cut its reply short.
//! Otherwise its ciphertext is stored, and it awaits a late proof. If the ledger cannot be told which, the lease
//! lapses and it costs nothing.

mod admit;
mod call;
mod ciphertext;
mod detached;
mod forward;
mod handshake;
mod relay;
mod settle;
mod upstream;
mod verify;

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use ari_protocol::ari::{Connection, Event};
use ari_protocol::wire::CallNumber;
use ari_protocol::{Code, Error, Result};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use self::call::Call;
use self::ciphertext::CiphertextBuffer;
use self::upstream::{Activity, Tcp};
use super::agent::{Agent, REFUSAL_TIMEOUT};
use super::channel::AgentChannel;
use super::errors::shutting_down;
use crate::node::Node;
use crate::vault::Offer;

/// An established connection, and its calls.
struct ProviderConnection<'a> {
    agent: &'a Agent,
    node: &'a Arc<Node>,
    connection: Box<Connection<AgentChannel, Tcp<'a>>>,
    offer: &'a Offer,
    activity: &'a Activity,
    handshake: String,
    /// Those whose holds are placed, and that this node has yet to close or store.
    calls: BTreeMap<CallNumber, Call>,
    ciphertext: CiphertextBuffer,
}

impl ProviderConnection<'_> {
    async fn serve(&mut self, mut offers: watch::Receiver<Arc<Offer>>) -> Result<()> {
        while let Some(event) = self.next(&mut offers).await? {
            match event {
                Event::Asked(number, request) => {
                    // Calls may overlap for ever, so a connection cannot wait until it is idle to end.
                    if offers.has_changed().unwrap_or(true) || self.node.draining.is_cancelled() {
                        self.connection.retire();
                    }
                    Box::pin(self.admit(number, &request)).await?
                }
                Event::Requested(number) => self.forward(number).await?,
                Event::Spool => Box::pin(self.relay()).await?,
                Event::Ended(number) => Box::pin(self.verify(number)).await?,
            }
        }
        Ok(())
    }

    /// The next event, within the time limits of the calls that are open.
    async fn next(&mut self, offers: &mut watch::Receiver<Arc<Offer>>) -> Result<Option<Event>> {
        let deadline = self.first_deadline();
        let next = Box::pin(self.connection.next());
        if self.calls.is_empty() {
            // Between calls a connection is simply closed: the agent has sent nothing, and opens another.
            return tokio::select! {
                biased;
                _ = offers.changed() => Ok(None),
                next = self.agent.while_idle(next) => next.unwrap_or(Ok(None)),
            };
        }
        let timeouts = &self.node.config.timeouts;
        let too_long = |what, limit: Duration| {
            Err(Error::new(Code::Timeout, format!("{what} {} s", limit.as_secs())))
        };
        let unsent = self.calls.values().filter(|call| !call.is_sent());
        let oldest_unsent = unsent.map(|call| call.since).min();
        let is_sent = self.calls.values().any(Call::is_sent);
        tokio::select! {
            next = next => next,
            () = at(oldest_unsent.map(|since| since + timeouts.step)) => {
                too_long("the request took more than", timeouts.step)
            }
            () = at(deadline) => {
                too_long("the reply has gone on for", timeouts.reply)
            }
            () = self.activity.silence_since(Instant::now(), timeouts.silence), if is_sent => {
                too_long("the reply has stood still for", timeouts.silence)
            }
            () = self.node.halted.cancelled() => Err(shutting_down()),
        }
    }

    /// Logs why the connection ends, and tells the agent.
    async fn fail(&mut self, error: &Error) {
        self.agent.record(error);
        let _ = timeout(REFUSAL_TIMEOUT, self.connection.fail(error)).await;
    }
}

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}
