//! What a node's connections share.

mod connections;
mod database;
mod leases;
mod memory;
mod metrics;
mod reload;
mod verifier;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ari_protocol::receipt::Receipt;
use ari_template::Catalog;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{LocalPoolHandle, TaskTracker};

pub(crate) use self::connections::ConnectionPermit;
use self::connections::Connections;
pub(crate) use self::leases::Lease;
use self::memory::Memory;
pub(crate) use self::memory::Reservation;
use self::metrics::Metrics;
use self::reload::{Reloadable, Vaults};
use self::verifier::Verifier;
use crate::config::Config;
use crate::http::Certificate;
use crate::ledger::{Ledger, Nanos, Policy, State, dollars};

pub(crate) struct Node {
    /// As it was at the start. Providers are in `vaults`, and roots and tokens in [`Node::reloadable`].
    pub config: Config,
    pub ledger: Ledger,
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

impl Node {
    pub async fn new(config: Config) -> anyhow::Result<Self> {
        let (vaults, reloadable) = (Vaults::open(&config)?, Reloadable::read(&config)?);
        let ledger = config.open_ledger().await?;
        Ok(Self {
            vaults,
            certificate: config.tls.clone().map(Certificate::load).transpose()?,
            reloading: Default::default(),
            reloadable: Mutex::new(reloadable.into()),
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
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
