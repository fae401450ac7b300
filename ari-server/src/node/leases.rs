//! The calls that this node is running, whose leases it renews.

use std::sync::Arc;
use std::time::Duration;

use super::{Node, lock};

/// A call that this node is running. However its session ends, the lease lapses and a sweep closes the call.
pub(crate) struct Lease {
    node: Arc<Node>,
    call: String,
}

impl Drop for Lease {
    fn drop(&mut self) {
        lock(&self.node.running).remove(&self.call);
        self.node.metrics.running_calls.dec();
    }
}

impl Node {
    /// Has the lease of a call renewed for as long as the result lives.
    pub fn lease(self: &Arc<Self>, call: &str) -> Lease {
        lock(&self.running).insert(call.into());
        self.metrics.running_calls.inc();
        Lease { node: self.clone(), call: call.into() }
    }

    pub fn running_calls(&self) -> Vec<String> {
        lock(&self.running).iter().cloned().collect()
    }

    /// How often leases are renewed. Several renewals fit into one, so that a slow write does not lose it.
    pub fn renewal_interval(&self) -> Duration {
        (self.config.timeouts.lease / 5).min(Duration::from_secs(5))
    }
}
