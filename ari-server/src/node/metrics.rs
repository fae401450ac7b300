//! What `/metrics` reports. Labels come from the configuration and from fixed lists, never from a peer or a key.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use ari_protocol::receipt::Receipt;

use crate::ledger::{Nanos, State};

type Labels<const N: usize> = [(&'static str, String); N];

/// One node's counters.
pub(crate) struct Metrics {
    registry: Registry,
    pub connections: Gauge,
    pub running_calls: Gauge,
    pub database_errors: Counter,
    errors: Family<Labels<1>, Counter>,
    /// The counters of `errors`, which a family does not list.
    errors_by_code: Mutex<BTreeMap<String, Counter>>,
    calls: Family<Labels<4>, Counter>,
    charged: Family<Labels<2>, Counter>,
    usage: Family<Labels<3>, Counter>,
    steps: Family<Labels<1>, Histogram, fn() -> Histogram>,
}

impl Metrics {
    pub fn new() -> Self {
        fn add<M: prometheus_client::registry::Metric + Clone>(
            to: &mut Registry,
            name: &str,
            help: &str,
            metric: M,
        ) -> M {
            to.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("ari");
        let r = &mut registry;
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.004, 2.5, 14));
        Self {
            connections: add(
                r,
                "connections",
                "WebSockets that have shown a key",
                Gauge::default(),
            ),
            running_calls: add(
                r,
                "running_calls",
                "Calls between their hold and their proof",
                Gauge::default(),
            ),
            database_errors: add(
                r,
                "database_errors",
                "Ledger operations that failed",
                Counter::default(),
            ),
            errors: add(r, "errors", "Refusals and failures, by code", Family::default()),
            errors_by_code: Mutex::default(),
            calls: add(r, "calls", "Calls that this node closed", Family::default()),
            charged: add(r, "charged_nanodollars", "Charges, before any refund", Family::default()),
            usage: add(r, "usage", "Proven usage, by price class", Family::default()),
            steps: add(
                r,
                "step_seconds",
                "How long each step took",
                Family::new_with_constructor(buckets),
            ),
            registry,
        }
    }

    pub fn error(&self, code: &str) {
        let counter = self.errors.get_or_create(&[("code", code.into())]).clone();
        if counter.inc() == 0 {
            let mut all = self.errors_by_code.lock().unwrap_or_else(PoisonError::into_inner);
            all.insert(code.into(), counter);
        }
    }

    pub fn errors_by_code(&self) -> BTreeMap<String, u64> {
        let all = self.errors_by_code.lock().unwrap_or_else(PoisonError::into_inner);
        all.iter().map(|(code, counter)| (code.clone(), counter.get())).collect()
    }

    pub fn step(&self, step: &str, took: std::time::Duration) {
        self.steps.get_or_create(&[("step", step.into())]).observe(took.as_secs_f64());
    }

    pub fn closed(&self, receipt: &Receipt, state: State, charge: Nanos) {
        let provider = || ("provider", receipt.provider.clone());
        let model = || ("model", receipt.model.clone().unwrap_or_default());
        let labels =
            [provider(), model(), ("lane", receipt.lane.clone()), ("state", state.name().into())];
        self.calls.get_or_create(&labels).inc();
        self.charged.get_or_create(&[provider(), model()]).inc_by(charge.unsigned_abs());
        for (class, count) in receipt.usage.iter().filter(|_| !receipt.is_forfeit()) {
            self.usage
                .get_or_create(&[provider(), model(), ("class", class.clone())])
                .inc_by(*count);
        }
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        encode(&mut text, &self.registry).expect("a string takes any text");
        text
    }
}
