//! A connection to a provider: its handshake, and the round in which it serves its calls.

use std::collections::BTreeMap;
use std::future::pending;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use ari_protocol::ari::{Connection, Event, Session, Target};
use ari_protocol::wire::CallNumber;
use ari_protocol::{Code, Error, Result};
use ari_template::Lane;
use futures_util::{FutureExt, TryFutureExt};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::call::Call;
use super::errors::shutting_down;
use super::spool::Spool;
use super::upstream::{Pulse, Tcp};
use super::{Agent, FAREWELL, Wire};
use crate::ledger::Origin;
use crate::node::Node;
use crate::vault::Offer;
use crate::{clock, http, random};

/// An established connection, and its calls.
pub(super) struct Line<'a> {
    pub agent: &'a Agent,
    pub node: &'a Arc<Node>,
    pub connection: Box<Connection<Wire, Tcp<'a>>>,
    pub offer: &'a Offer,
    pub pulse: &'a Pulse,
    pub handshake: String,
    /// Those whose holds are placed, and that this node has yet to close or store.
    pub calls: BTreeMap<CallNumber, Call>,
    pub spool: Spool,
}

impl Agent {
    /// Serves a session that has asked for a provider, to its end.
    pub(super) async fn connect(&self, mut session: Session<Wire>, provider: &str, lane: Lane) {
        let (mut offers, handshake) = match self.admit_handshake(provider).await {
            Ok(admitted) => admitted,
            Err(error) => return self.refuse(&mut session, &error).await,
        };
        let (offer, pulse, config) =
            (offers.borrow_and_update().clone(), Pulse::new(), &self.node.config);
        let now = clock::now().unsigned_abs() / 1000;
        let settings = self.node.reloadable();
        let target = Target {
            provider: &offer.provider,
            secret: offer.secret(),
            lane,
            trust: &settings.trust,
            now,
        };
        let connecting = Box::pin(session.connect(
            target,
            random::bytes().into(),
            Tcp::dial(&offer, &config.timeouts, &pulse),
        ));
        let connection = match self
            .node
            .draining
            .run_until_cancelled(self.within("handshake", connecting.map_ok(Box::new)))
            .await
        {
            Some(Ok(connection)) => connection,
            Some(Err(error)) => return self.record(&error),
            None => return,
        };
        let (agent, node, offer, pulse) = (self, &self.node, &*offer, &pulse);
        let (calls, spool) = Default::default();
        let mut line = Line { agent, node, connection, offer, pulse, handshake, calls, spool };
        // A panic would pass for a crash of the node, which would make the calls free.
        let fault =
            |_| Err(Error::new(Code::Internal, "the ARI failed on a message of the agent's"));
        let served =
            AssertUnwindSafe(line.serve(offers)).catch_unwind().await.unwrap_or_else(fault);
        if let Err(error) = &served {
            line.fail(error).await;
        }
        if let Err(error) = Box::pin(line.read_on(served.err())).await {
            self.record(&error);
        }
    }

    async fn admit_handshake(
        &self,
        provider: &str,
    ) -> Result<(watch::Receiver<Arc<Offer>>, String)> {
        let Some(vault) = self.node.vaults.get(provider) else {
            return Err(Error::new(
                Code::InvalidRequest,
                "the ARI offers no provider of that name",
            ));
        };
        let (account, provider) = (self.account.clone(), provider.to_owned());
        let limit = self.node.limits_for(self.client).unpaid_handshakes;
        let address = http::network(self.client).to_string();
        let origin = limit.map(|unpaid_handshakes| Origin { address, unpaid_handshakes });
        let admitted = self.node.with_ledger(async move |ledger| {
            ledger.admit_handshake_from(origin, &account, &provider, clock::now()).await
        });
        Ok((vault.watch(), admitted.await?))
    }
}

impl Line<'_> {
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
                Event::Requested(number) => self.clear(number).await?,
                Event::Spool => Box::pin(self.spool()).await?,
                Event::Ended(number) => Box::pin(self.conclude(number)).await?,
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
            () = self.pulse.silence_since(Instant::now(), timeouts.silence), if is_sent => {
                too_long("the reply has stood still for", timeouts.silence)
            }
            () = self.node.halted.cancelled() => Err(shutting_down()),
        }
    }

    /// Logs why the connection ends, and tells the agent.
    async fn fail(&mut self, error: &Error) {
        self.agent.record(error);
        let _ = timeout(FAREWELL, self.connection.fail(error)).await;
    }
}

pub(super) async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}
