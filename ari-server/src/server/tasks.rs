//! What a node does by the clock: renewing leases and access tokens, sweeping the ledger, and noticing changed files.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use crate::clock;
use crate::dial::{HttpClient, http_client};
use crate::node::Node;

const RELOAD_EVERY: Duration = Duration::from_secs(1);
const CHECK_TOKENS_EVERY: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(3600);

/// Keeps this node's calls alive. It doubles as the health check, so that `/healthz` costs the database nothing.
pub(super) async fn renew_leases(node: Arc<Node>) {
    loop {
        sleep(node.renewal_interval()).await;
        let running = node.running_calls();
        let renewed =
            node.with_ledger(async move |ledger| ledger.renew(&running, clock::now()).await).await;
        node.set_database_answers(renewed.is_ok());
    }
}

pub(super) async fn sweep(node: Arc<Node>) {
    loop {
        let interval = node.renewal_interval();
        let swept = node.with_ledger(async move |ledger| {
            let now = clock::now();
            if let Some(ms) = ledger.mark_alive(interval, now).await? {
                tracing::info!(
                    ms,
                    "no node could take proofs for a while, so their deadlines have moved"
                );
            }
            ledger.sweep(now).await
        });
        let swept = swept.await.unwrap_or_default();
        for call in &swept.calls {
            node.closed(&call.receipt, call.state, call.charge, call.reason.as_deref());
        }
        for account in &swept.suspended {
            tracing::warn!(account, "suspended a key for its unproven calls");
        }
        if swept.calls.is_empty() {
            sleep(node.renewal_interval()).await;
        }
    }
}

pub(super) async fn prune_series(node: Arc<Node>) {
    loop {
        // A failure has been logged, and the rows can wait.
        let _ = node.with_ledger(async |ledger| ledger.prune_series(clock::now()).await).await;
        sleep(PRUNE_EVERY).await;
    }
}

/// Rereads secrets and the certificate. An unusable file leaves the last good value in place, and is reported once.
pub(super) async fn reload_files(node: Arc<Node>) {
    let mut reported = Vec::new();
    loop {
        sleep(RELOAD_EVERY).await;
        let node = node.clone();
        let faults = tokio::task::spawn_blocking(move || {
            let secrets = node.vaults.all().into_iter().map(|vault| vault.reload());
            let all =
                secrets.chain(node.certificate.iter().map(|certificate| certificate.reload()));
            all.filter_map(Result::err).map(|error| error.to_string()).collect::<Vec<_>>()
        });
        let faults = faults.await.unwrap_or_default();
        for error in faults.iter().filter(|fault| !reported.contains(*fault)) {
            tracing::warn!(error, "keeping the previous value");
        }
        reported = faults;
    }
}

/// Gets each provider its first token, and gives the task that gets the later ones.
///
/// A failure is logged and tried again, so that one provider's does not stop a node.
pub(super) async fn renew_tokens(node: Arc<Node>) -> anyhow::Result<impl Future<Output = ()>> {
    let client = http_client(&node.config.trust)?;
    renew_all(&node, &client).await;
    Ok(async move {
        loop {
            sleep(CHECK_TOKENS_EVERY).await;
            renew_all(&node, &client).await;
        }
    })
}

async fn renew_all(node: &Node, client: &HttpClient) {
    join_all(node.vaults.all().iter().map(|vault| vault.renew(client))).await;
}
