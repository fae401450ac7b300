//! The connections that have not shown a key.
//!
//! When there are too many, an old one is closed rather than the newest refused: the oldest of the address that has
//! the most. An agent needs its permit for one round trip, so strangers who hold sockets open cannot keep it out, and
//! those who open them fast displace only their own.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use ipnet::IpNet;
use tokio_util::sync::CancellationToken;

use super::network;

pub(crate) struct AnonymousConnections {
    capacity: usize,
    permits: Mutex<Permits>,
}

#[derive(Default)]
struct Permits {
    next: u64,
    networks: BTreeMap<u64, IpNet>,
    taken: BTreeMap<IpNet, BTreeMap<u64, CancellationToken>>,
}

/// A place among them, given up when dropped.
pub(crate) struct AnonymousPermit {
    all: Arc<AnonymousConnections>,
    number: u64,
    peer: IpAddr,
    displaced: CancellationToken,
}

impl AnonymousConnections {
    pub fn new(capacity: u32) -> Arc<Self> {
        Arc::new(Self { capacity: capacity as usize, permits: Mutex::default() })
    }

    /// Admits a connection from `peer`, which may have `limit` of them.
    pub fn admit(self: &Arc<Self>, peer: IpAddr, limit: Option<u32>) -> AnonymousPermit {
        let mut permits = self.lock();
        let (number, displaced) = (permits.next, CancellationToken::new());
        permits.next += 1;
        permits.insert(number, displaced.clone(), network(peer), limit);
        if permits.networks.len() > self.capacity {
            let rank =
                |taken: &BTreeMap<u64, _>| (taken.len(), Reverse(taken.keys().next().copied()));
            if let Some((&fullest, _)) = permits.taken.iter().max_by_key(|(_, taken)| rank(taken)) {
                permits.displace_oldest(fullest);
            }
        }
        AnonymousPermit { all: self.clone(), number, peer, displaced }
    }

    fn lock(&self) -> MutexGuard<'_, Permits> {
        self.permits.lock().expect("nothing panics under this lock")
    }
}

impl Permits {
    fn insert(&mut self, number: u64, token: CancellationToken, from: IpNet, limit: Option<u32>) {
        let taken = self.taken.get(&from).map_or(0, BTreeMap::len);
        if limit.is_some_and(|limit| taken >= limit as usize) {
            self.displace_oldest(from);
        }
        self.networks.insert(number, from);
        self.taken.entry(from).or_default().insert(number, token);
    }

    fn displace_oldest(&mut self, from: IpNet) {
        let oldest = self.taken.get(&from).and_then(|taken| taken.keys().next().copied());
        if let Some(token) = oldest.and_then(|number| self.remove(number)) {
            token.cancel();
        }
    }

    fn remove(&mut self, number: u64) -> Option<CancellationToken> {
        let from = self.networks.remove(&number)?;
        let taken = self.taken.get_mut(&from)?;
        let token = taken.remove(&number);
        if taken.is_empty() {
            self.taken.remove(&from);
        }
        token
    }
}

impl AnonymousPermit {
    /// The other end of the TCP connection.
    pub fn peer(&self) -> IpAddr {
        self.peer
    }

    /// Counts the permit as `client`'s, for whom a proxy has opened the connection.
    pub fn assign(&self, client: IpAddr, limit: Option<u32>) {
        let mut permits = self.all.lock();
        if let Some(token) = permits.remove(self.number) {
            permits.insert(self.number, token, network(client), limit);
        }
    }

    /// Gives the permit up, so that nothing displaces its connection.
    pub fn release(&self) {
        self.all.lock().remove(self.number);
    }

    /// Runs `future` unless a newer connection displaces this one first.
    pub async fn until_displaced<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        self.displaced.run_until_cancelled(future).await
    }
}

impl Drop for AnonymousPermit {
    fn drop(&mut self) {
        self.release();
    }
}
