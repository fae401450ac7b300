//! The limits on connections that have shown a key.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::{Node, lock};
use crate::config::AddressLimits;
use crate::{http, ledger};

/// How many WebSockets each account has, and each address.
#[derive(Default)]
pub(super) struct Connections {
    by_account: BTreeMap<String, u32>,
    by_network: BTreeMap<IpNet, u32>,
}

/// One connection's share of the limits.
pub(crate) struct ConnectionPermit {
    node: Arc<Node>,
    account: String,
    network: IpNet,
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        fn count_down<K: Ord>(counts: &mut BTreeMap<K, u32>, key: K) {
            if let Some(count @ 2..) = counts.remove(&key) {
                counts.insert(key, count - 1);
            }
        }
        let mut connections = lock(&self.node.connections);
        count_down(&mut connections.by_account, std::mem::take(&mut self.account));
        count_down(&mut connections.by_network, self.network);
        self.node.metrics.connections.dec();
    }
}

impl Node {
    pub fn limits_for(&self, address: IpAddr) -> AddressLimits {
        self.config.limits.for_address(address, self.metrics.connections.get())
    }

    /// Counts a connection for `account` from `client`, unless either or the node has too many.
    pub fn admit_connection(
        self: &Arc<Self>,
        account: &str,
        client: IpAddr,
    ) -> ledger::Result<ConnectionPermit> {
        let (mut connections, limits) = (lock(&self.connections), &self.config.limits);
        let network = http::network(client);
        for (count, limit, what) in [
            (connections.by_account.get(account), Some(limits.connections_per_key), "connections"),
            (
                connections.by_network.get(&network),
                self.limits_for(client).connections,
                "connections from one address",
            ),
        ] {
            if let Some((_, limit)) = count.zip(limit).filter(|(count, limit)| *count >= limit) {
                return Err(ledger::Error::Limit { limit: limit.into(), what });
            }
        }
        if self.metrics.connections.get() >= limits.connections.into() {
            return Err(ledger::Error::Full);
        }
        *connections.by_account.entry(account.into()).or_default() += 1;
        *connections.by_network.entry(network).or_default() += 1;
        self.metrics.connections.inc();
        Ok(ConnectionPermit { node: self.clone(), account: account.into(), network })
    }
}
