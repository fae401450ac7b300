//! What a node's connections share.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ari_protocol::receipt::Receipt;
use ari_template::Catalog;
use ipnet::IpNet;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{LocalPoolHandle, TaskTracker};

use crate::config::{AddressLimits, Config};
use crate::escrow::Escrow;
use crate::http::{self, Certificate};
use crate::ledger::{self, Ledger, Nanos, Policy, State, dollars};
use crate::metrics::Metrics;
use crate::reload::{Reloadable, Vaults};
use crate::session::{Memory, Verifier};

/// A database that takes longer than this over one operation counts as gone.
const DATABASE_PATIENCE: Duration = Duration::from_secs(15);

const RETRY_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Node {
    /// As it was at the start. Providers are in `vaults`, and roots and tokens in [`Node::reloadable`].
    pub config: Config,
    pub ledger: Ledger,
    pub escrows: Vec<Escrow>,
    pub vaults: Vaults,
    pub certificate: Option<Arc<Certificate>>,
    pub reloading: tokio::sync::Mutex<()>,
    pub metrics: Metrics,
    /// The threads that run sessions, and so all the garbling.
    pub workers: LocalPoolHandle,
    pub sessions: TaskTracker,
    /// Cancelled when the node stops taking work.
    pub draining: CancellationToken,
    /// Cancelled when it stops waiting for the work that it has.
    pub halted: CancellationToken,
    pub runtime: Handle,
    pub verifier: Verifier,
    pub memory: Arc<Memory>,
    /// Turns at looking up a key, so that strangers cannot crowd calls out of the database.
    pub lookups: Arc<Semaphore>,
    database_answers: AtomicBool,
    running: Mutex<BTreeSet<String>>,
    reloadable: Mutex<Arc<Reloadable>>,
    connections: Mutex<Connections>,
}

/// How many WebSockets each account has, and each address.
#[derive(Default)]
struct Connections {
    by_account: BTreeMap<String, u32>,
    by_network: BTreeMap<IpNet, u32>,
}

impl Node {
    pub async fn new(config: Config) -> anyhow::Result<Self> {
        let (vaults, reloadable) = (Vaults::open(&config)?, Reloadable::read(&config)?);
        let ledger = config.open_ledger().await?;
        Ok(Self {
            vaults,
            certificate: config.tls.clone().map(Certificate::load).transpose()?,
            reloading: Default::default(),
            reloadable: Mutex::new(reloadable.into()),
            escrows: Escrow::open(&config, &ledger).await?,
            ledger,
            verifier: Verifier::new(config.limits.verifications),
            memory: Memory::new(&config.limits),
            lookups: Semaphore::new(2).into(),
            config,
            metrics: Metrics::new(),
            workers: LocalPoolHandle::new(
                std::thread::available_parallelism().map_or(1, usize::from),
            ),
            sessions: TaskTracker::new(),
            draining: CancellationToken::new(),
            halted: CancellationToken::new(),
            runtime: Handle::current(),
            database_answers: AtomicBool::new(true),
            running: Mutex::default(),
            connections: Mutex::default(),
        })
    }

    pub fn reloadable(&self) -> Arc<Reloadable> {
        lock(&self.reloadable).clone()
    }

    pub fn set_reloadable(&self, reloadable: Reloadable) {
        *lock(&self.reloadable) = reloadable.into();
    }

    /// What a key with this policy may use.
    pub fn catalog(&self, policy: &Policy) -> Catalog {
        let allowed = self.vaults.all().into_iter().map(|vault| vault.provider());
        let allowed = allowed.filter(|provider| policy.allows_provider(&provider.name));
        let providers = allowed.map(|mut provider| {
            let barred: Vec<_> = provider
                .models()
                // A pattern may price a model that is allowed, and admission refuses the others.
                .filter(|model| !model.contains('*') && !policy.allows_model(model))
                .map(String::from)
                .collect();
            provider.prices.retain(|key, _| !barred.contains(key));
            provider
        });
        Catalog { providers: providers.collect() }
    }

    /// Runs a ledger operation on the main runtime. There it holds no lock while a worker garbles for another
    /// session, and it runs to its end even if its own session is dropped.
    pub async fn with_ledger<T, F>(&self, operation: impl FnOnce(Ledger) -> F) -> ledger::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = ledger::Result<T>> + Send + 'static,
    {
        let operation = operation(self.ledger.clone());
        let task =
            self.runtime.spawn(async { tokio::time::timeout(DATABASE_PATIENCE, operation).await });
        let result = match task.await {
            Ok(Ok(result)) => result,
            _ => Err(sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()).into()),
        };
        if let Err(error @ (ledger::Error::Database(_) | ledger::Error::Corrupt(_))) = &result {
            self.metrics.database_errors.inc();
            tracing::error!(%error, "a ledger operation failed");
        }
        result
    }

    /// As [`Node::with_ledger`], for an operation that is safe to repeat and that a call's outcome rests on. It outwaits
    /// a failure of the database for as long as the call's lease would.
    pub async fn insist<T, F>(&self, operation: impl Fn(Ledger) -> F) -> ledger::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = ledger::Result<T>> + Send + 'static,
    {
        let deadline = Instant::now() + self.config.timeouts.lease;
        loop {
            match self.with_ledger(&operation).await {
                Err(ledger::Error::Database(_)) if Instant::now() < deadline => {
                    tokio::time::sleep(RETRY_PAUSE).await
                }
                result => return result,
            }
        }
    }

    /// How often leases are renewed. Several renewals fit into one, so that a slow write does not lose it.
    pub fn pace(&self) -> Duration {
        (self.config.timeouts.lease / 5).min(Duration::from_secs(5))
    }

    pub fn database_answers(&self) -> bool {
        self.database_answers.load(Ordering::Relaxed)
    }

    pub fn set_database_answers(&self, answers: bool) {
        self.database_answers.store(answers, Ordering::Relaxed);
    }

    /// Logs and counts a call that this node has closed.
    pub fn closed(&self, receipt: &Receipt, state: State, charge: Nanos, reason: Option<&str>) {
        self.metrics.closed(receipt, state, charge);
        let Receipt { id, account, provider, model, lane, status, .. } = receipt;
        let (state, charge) = (state.name(), dollars(charge));
        tracing::info!(
            call = id,
            account,
            provider,
            model,
            lane,
            status,
            state,
            charge,
            reason,
            "call closed"
        );
    }

    pub fn limits_for(&self, address: IpAddr) -> AddressLimits {
        self.config.limits.for_address(address, self.metrics.connections.get())
    }

    /// Counts a connection for `account` from `client`, unless either or the node has too many.
    pub fn connect(self: &Arc<Self>, account: &str, client: IpAddr) -> ledger::Result<Slot> {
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
        Ok(Slot { node: self.clone(), account: account.into(), network })
    }

    /// Has the lease of a call renewed for as long as the result lives.
    pub fn lease(self: &Arc<Self>, call: &str) -> Lease {
        lock(&self.running).insert(call.into());
        self.metrics.running_calls.inc();
        Lease { node: self.clone(), call: call.into() }
    }

    pub fn running_calls(&self) -> Vec<String> {
        lock(&self.running).iter().cloned().collect()
    }
}

/// One connection's share of the limits.
pub(crate) struct Slot {
    node: Arc<Node>,
    account: String,
    network: IpNet,
}

impl Drop for Slot {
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
