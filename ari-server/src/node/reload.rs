//! Taking new prices, providers and secrets while a node runs.
//!
//! A call keeps the prices and the secret that it began with. Only the connections of a provider that has changed are
//! closed, each between two calls.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use anyhow::{Context, Result};
use ari_tls::Trust;
use serde::Serialize;
use serde_json::json;

use crate::config::{Config, SecretSource};
use crate::ledger::Ledger;
use crate::node::Node;
use crate::secret::Secret;
use crate::vault::Vault;

/// The length below which an admin token might be guessed.
const SHORT_TOKEN: usize = 16;

/// What a reload replaces, beside the providers.
pub(crate) struct Reloadable {
    pub trust: Trust,
    pub admin_token: Option<Secret>,
    pub metrics_token: Option<Secret>,
}

/// The providers that a node offers, by name.
pub(crate) struct Vaults(RwLock<BTreeMap<String, Arc<Vault>>>);

/// What a reload did.
#[derive(Default, Serialize)]
pub(crate) struct Reloaded {
    added: Vec<String>,
    changed: Vec<String>,
    removed: Vec<String>,
    needs_restart: Vec<String>,
}

impl Reloadable {
    pub fn read(config: &Config) -> Result<Self> {
        let admin_token = config.admin.as_ref().map(|admin| admin.token.read()).transpose()?;
        if admin_token.as_ref().is_some_and(|token| token.expose().len() < SHORT_TOKEN) {
            tracing::warn!("the admin token is short; make one with `openssl rand -hex 32`");
        }
        let metrics_token = config.metrics_token.as_ref().map(SecretSource::read).transpose()?;
        Ok(Self { trust: config.trust.clone(), admin_token, metrics_token })
    }
}

impl Vaults {
    /// Reads the providers' secrets, and warns of what the operator may not have meant.
    pub fn open(config: &Config) -> Result<Self> {
        if config.providers.is_empty() {
            tracing::warn!("the configuration has no providers");
        }
        for (reason, entries) in &config.skipped_prices {
            let entries = Vec::from_iter(entries.iter().map(String::as_str)).join(", ");
            tracing::warn!(reason, entries, "skipped in the prices file");
        }
        let mut vaults = BTreeMap::new();
        for (name, provider) in &config.providers {
            vaults.insert(name.clone(), Vault::open(provider)?.into());
            for template in provider.provider.unpriced() {
                tracing::warn!(template = template.name(), "has no price, so its calls are free");
            }
            if provider.provider.prices.is_empty() && provider.provider.unpriced().next().is_none()
            {
                tracing::warn!(provider = name, "has no priced model, so it takes no calls");
            }
            let offer = &provider.provider;
            let proven = offer.templates.iter().filter(|template| offer.proves(template));
            let templates = Vec::from_iter(proven.map(|template| template.name())).join(", ");
            if !templates.is_empty() {
                tracing::info!(
                    provider = name,
                    templates,
                    "hands connections over for proven requests"
                );
            }
            let unbounded = |model: &&str| provider.provider.prices[*model].context.is_none();
            let models = Vec::from_iter(provider.provider.models().filter(unbounded)).join(", ");
            if config.x402.is_some() && !models.is_empty() {
                tracing::warn!(
                    provider = name,
                    models,
                    "has no context, so a wallet's exposure to it is not limited"
                );
            }
        }
        Ok(Self(vaults.into()))
    }

    pub fn get(&self, name: &str) -> Option<Arc<Vault>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned()
    }

    pub fn all(&self) -> Vec<Arc<Vault>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).keys().cloned().collect()
    }

    fn replace(&self, new: Self) -> Reloaded {
        let mut new = new.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut current = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let mut reloaded = Reloaded::default();
        for (name, vault) in &mut new {
            match current.remove(name) {
                None => reloaded.added.push(name.clone()),
                Some(kept) => {
                    reloaded.changed.extend(kept.adopt(vault).then(|| name.clone()));
                    *vault = kept;
                }
            }
        }
        // Dropping a vault tells its connections, as a change does.
        reloaded.removed = std::mem::replace(&mut *current, new).into_keys().collect();
        reloaded
    }
}

impl Node {
    /// Reads the configuration again, and takes all that can be taken or, after any fault, nothing. `ledger` records it.
    pub async fn reload(&self, ledger: &Ledger) -> Result<Reloaded> {
        let _one_at_a_time = self.reloading.lock().await;
        let path = self.config.path.clone();
        let read = tokio::task::spawn_blocking(move || {
            let config = Config::load(&path)?;
            anyhow::Ok((Vaults::open(&config)?, Reloadable::read(&config)?, config))
        });
        let read = read.await?.context("the running configuration stays in place");
        let (vaults, reloadable, config) = read.inspect_err(|error| {
            self.metrics.error("reload_failed");
            tracing::error!(error = format!("{error:#}"), "cannot reload");
        })?;

        self.set_reloadable(reloadable);
        let needs_restart = config.differences(&self.config);
        let reloaded = Reloaded { needs_restart, ..self.vaults.replace(vaults) };
        if !reloaded.needs_restart.is_empty() {
            tracing::warn!(settings = reloaded.needs_restart.join(", "), "these need a restart");
        }
        // A leaked secret must be replaceable while the database is down, so this undoes nothing.
        if let Err(error) = ledger.record("reload", json!(reloaded)).await {
            tracing::error!(%error, "cannot record the reload");
        }
        let [added, changed, removed] =
            [&reloaded.added, &reloaded.changed, &reloaded.removed].map(|names| names.join(", "));
        tracing::info!(added, changed, removed, "reloaded the configuration");
        Ok(reloaded)
    }
}
