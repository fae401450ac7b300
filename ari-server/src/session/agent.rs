//! The check of an agent's key, and the time limits and logging of its session's steps.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ari_protocol::ari::Session;
use ari_protocol::{Code, Error, Result};
use futures_util::FutureExt;
use tokio::time::timeout;

use super::channel::AgentChannel;
use super::errors;
use crate::ledger::Account;
use crate::node::{ConnectionPermit, Node};
use crate::{clock, ledger};

/// How long an agent has to take the message that says why its session ends.
pub(super) const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

/// An agent whose key has been checked. Only [`authenticate`] makes one.
pub(super) struct Agent {
    pub node: Arc<Node>,
    pub account: String,
    pub client: IpAddr,
    _permit: ConnectionPermit,
}

/// All that a stranger gets of a node: one short message is read, and one key is looked up.
pub(super) async fn authenticate(
    node: &Arc<Node>,
    channel: AgentChannel,
    client: IpAddr,
) -> Result<(Agent, Session<AgentChannel>)> {
    let (mut session, key) = Session::accept(channel).await?;
    let turn = node.lookups.clone().acquire_owned().await;
    let lookup = node.with_ledger(async move |ledger| {
        let _turn = turn;
        let account = ledger.account_of(&key).await?;
        account.check_session(clock::now())?;
        Ok((ledger.available(&account.id, clock::now()).await?, account))
    });
    let admitted = lookup.await.and_then(|(available, account)| {
        Ok((node.admit_connection(&account.id, client)?, account, available))
    });
    match admitted.map_err(Error::from) {
        Ok((_permit, account, available)) => {
            session.channel().assign(&account.id);
            session
                .welcome(
                    &node.catalog(&account.policy),
                    (account.balance, available),
                    node.ledger.receipt_key(),
                )
                .await?;
            Ok((Agent { node: node.clone(), account: account.id, client, _permit }, session))
        }
        Err(error) => {
            session.refuse(&error).await;
            Err(error)
        }
    }
}

impl Agent {
    /// Logs why a request has failed, and tells the agent.
    pub async fn refuse(&self, session: &mut Session<AgentChannel>, error: &Error) {
        self.record(error);
        let _ = timeout(REFUSAL_TIMEOUT, session.refuse(error)).await;
    }

    pub async fn account(&self) -> ledger::Result<Account> {
        let id = self.account.clone();
        self.node.with_ledger(async move |ledger| ledger.account(&id).await).await
    }

    /// Waits for the agent's next request. Gives nothing if it takes too long, or the node is shutting down.
    pub async fn while_idle<T>(&self, next: impl Future<Output = T>) -> Option<T> {
        timeout(self.node.config.timeouts.idle, self.node.draining.run_until_cancelled(next))
            .await
            .ok()?
    }

    /// Runs one step within its time limit, and counts the time that it took.
    pub fn within<T>(
        &self,
        step: &str,
        future: impl Future<Output = Result<T>>,
    ) -> impl Future<Output = Result<T>> {
        let (start, future) = (Instant::now(), self.limited(step, future));
        future.inspect(move |_| {
            self.node.metrics.step(step, start.elapsed());
            let ms = start.elapsed().as_millis();
            tracing::debug!(account = self.account, step, ms, "step ended");
        })
    }

    /// Runs a step, or a part of one, within its time limit.
    pub fn limited<T>(
        &self,
        step: &str,
        future: impl Future<Output = Result<T>>,
    ) -> impl Future<Output = Result<T>> {
        // The protocol's steps are large, and an idle connection should not keep room for them.
        let future = self.node.halted.run_until_cancelled(Box::pin(future));
        async move {
            let limit = self.node.config.timeouts.step;
            let Ok(result) = timeout(limit, future).await else {
                let message = format!("the {step} took more than {} s", limit.as_secs());
                return Err(Error::new(Code::Timeout, message));
            };
            result.ok_or_else(errors::shutting_down)?
        }
    }

    pub fn record(&self, error: &Error) {
        errors::record(&self.node, Some(&self.account), error);
    }
}
