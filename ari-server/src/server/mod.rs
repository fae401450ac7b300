//! A running node, from its first connection to its orderly end.

mod listener;
mod routes;
mod tasks;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::admin;
use crate::config::Config;
use crate::escrow::{self, Escrow};
use crate::ledger::Ledger;
use crate::node::Node;
use crate::signals::Hangups;

/// How long sessions that were cut off at shutdown have to put the ledger right.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(5);

/// A node that is serving. Dropping it cuts its connections off.
pub struct Server {
    node: Arc<Node>,
    address: SocketAddr,
    dashboard: Option<String>,
    tasks: JoinSet<()>,
}

impl Server {
    /// Reads the secrets, opens the ledger and starts listening.
    pub async fn start(config: Config) -> Result<Self> {
        Self::start_with(config, Router::new()).await
    }

    /// The same, with more routes.
    pub(crate) async fn start_with(config: Config, routes: Router) -> Result<Self> {
        let node = Arc::new(Node::new(config).await?);
        let escrows = Arc::<[Escrow]>::from(Escrow::open(&node.config, &node.ledger).await?);
        let listener = bind(&node.config.listen).await?;
        let address = listener.local_addr()?;
        let mut tasks = JoinSet::new();
        tasks.spawn(tasks::renew_tokens(node.clone()).await?);
        let dashboard = match &node.config.admin {
            Some(admin) => Some(serve_admin(bind(&admin.listen).await?, &node, &mut tasks)?),
            None => None,
        };
        let routes = routes::router(node.clone(), escrows.clone()).merge(routes);
        tasks.spawn(listener::serve(listener, node.clone(), routes, node.certificate.clone()));
        tasks.spawn(tasks::prune_series(node.clone()));
        tasks.spawn(tasks::renew_leases(node.clone()));
        tasks.spawn(tasks::sweep(node.clone()));
        tasks.spawn(escrow::keep(node.clone(), escrows));
        tasks.spawn(tasks::reload_files(node.clone()));
        let server = Self { node, address, dashboard, tasks };
        tracing::info!(
            url = server.url(),
            dashboard = server.dashboard(),
            receipt_key = hex::encode(server.ledger().receipt_key()),
            "listening"
        );
        Ok(server)
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The address that agents connect to.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.node.certificate.is_some() { "wss" } else { "ws" }, self.address)
    }

    /// The dashboard's address, if there is an admin listener.
    pub fn dashboard(&self) -> Option<&str> {
        self.dashboard.as_deref()
    }

    /// Reads the configuration again at each of these signals.
    pub(crate) fn reload_on(&mut self, mut hangups: Hangups) {
        let node = self.node.clone();
        self.tasks.spawn(async move {
            loop {
                hangups.next().await;
                // A failure has been logged.
                let _ = node.reload(&node.ledger.acting_as("signal", "SIGHUP")).await;
            }
        });
    }

    /// Its ledger.
    pub fn ledger(&self) -> &Ledger {
        &self.node.ledger
    }

    /// Takes no more work and closes idle connections, then waits for running calls until they finish, the shutdown
    /// timeout passes or `hurry` resolves. A call that is cut off before its reply is stored costs nothing.
    pub async fn shutdown(mut self, hurry: impl Future<Output = ()>) {
        let node = self.node.clone();
        tracing::info!(running_calls = node.metrics.running_calls.get(), "shutting down");
        node.draining.cancel();
        node.sessions.close();
        tokio::select! {
            _ = timeout(node.config.timeouts.shutdown, node.sessions.wait()) => {}
            () = hurry => {}
        }
        node.halted.cancel();
        // Whatever is left unfinished here is released by any node's sweep once its lease lapses.
        let _ = timeout(CLEANUP_TIMEOUT, node.sessions.wait()).await;
        self.tasks.shutdown().await;
        let _ = timeout(CLEANUP_TIMEOUT, node.ledger.close()).await;
    }
}

async fn bind(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

/// Returns the dashboard's address. On loopback it has no TLS, since the node's certificate would not name it.
fn serve_admin(listener: TcpListener, node: &Arc<Node>, tasks: &mut JoinSet<()>) -> Result<String> {
    let address = listener.local_addr()?;
    let certificate = node.certificate.clone().filter(|_| !address.ip().is_loopback());
    if certificate.is_none() && !address.ip().is_loopback() {
        tracing::warn!(%address, "the admin listener has no TLS; keep it on a private network");
    }
    let scheme = if certificate.is_some() { "https" } else { "http" };
    tasks.spawn(listener::serve(
        listener,
        node.clone(),
        admin::api::router(node.clone()),
        certificate,
    ));
    Ok(format!("{scheme}://{address}/admin/"))
}

impl Drop for Server {
    fn drop(&mut self) {
        self.node.draining.cancel();
        self.node.halted.cancel();
    }
}
