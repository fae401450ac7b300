//! A provider's secrets as they are now.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use ari_template::{Kind, Provider, SECRET, Template};
use tokio::sync::watch;
use zeroize::Zeroizing;

use crate::config::{Error, FieldValue, ProviderConfig};

/// A provider's secrets fill a fair part of one TLS record at this length.
const MAX_SECRET: usize = 4096;

/// Values as they stand on the wire, by field name.
pub type Fields = BTreeMap<String, Zeroizing<Vec<u8>>>;

/// A provider with one reading of its secrets. A connection keeps the one that it was opened with.
#[derive(PartialEq)]
pub struct Offer {
    /// Its entry in the catalogue.
    pub provider: Provider,
    /// The host and port to dial.
    pub address: String,
    secret: Zeroizing<Vec<u8>>,
    by_template: BTreeMap<String, Fields>,
}

impl Offer {
    /// Reads the secrets, and checks that they fit the templates.
    pub fn read(config: &ProviderConfig) -> Result<Self, Error> {
        let mut secret = Zeroizing::new(Vec::new());
        if let Some(source) = &config.secret {
            secret = Zeroizing::new(source.read()?.expose().as_bytes().to_vec());
            if secret.len() > MAX_SECRET || !Kind::HeaderValue.accepts(&secret) {
                return Err(source.error(&format!(
                    "must hold one line of at most {MAX_SECRET} printable ASCII characters"
                )));
            }
        }
        let mut by_template = BTreeMap::new();
        for template in &config.provider.templates {
            let mut fields = Fields::from([(SECRET.into(), secret.clone())]);
            for (name, field) in template.ari_fields() {
                let value = match &config.fields[name] {
                    FieldValue::Plain(text) => {
                        field.encode(name, text).expect("checked with the configuration")
                    }
                    FieldValue::Secret(source) => {
                        field.encode(name, source.read()?.expose()).map_err(|error| {
                            source.error(&format!("does not fit `{}`: {error}", template.name()))
                        })?
                    }
                };
                fields.insert(name.into(), value);
            }
            by_template.insert(template.name().into(), fields);
        }
        let provider = Provider { secret_len: secret.len(), ..config.provider.clone() };
        Ok(Self { provider, address: config.address.clone(), secret, by_template })
    }

    /// The API key; empty if the provider needs none.
    pub fn secret(&self) -> &[u8] {
        &self.secret
    }

    /// What the ARI puts into one of this provider's templates, API key included.
    pub fn fields(&self, template: &Template) -> &Fields {
        &self.by_template[template.name()]
    }
}

/// Holds a provider's current [`Offer`], and tells connections when it changes.
pub(crate) struct Vault {
    config: Mutex<ProviderConfig>,
    current: watch::Sender<Arc<Offer>>,
}

impl Vault {
    pub fn open(config: &ProviderConfig) -> Result<Self, Error> {
        Ok(Self {
            current: watch::Sender::new(Offer::read(config)?.into()),
            config: config.clone().into(),
        })
    }

    pub fn watch(&self) -> watch::Receiver<Arc<Offer>> {
        self.current.subscribe()
    }

    pub fn provider(&self) -> Provider {
        self.current.borrow().provider.clone()
    }

    /// Takes over the configuration of `new`, and returns whether that changes its offer.
    pub fn adopt(&self, new: &Self) -> bool {
        let mut config = self.config.lock().unwrap_or_else(PoisonError::into_inner);
        *config = new.config.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let offer = new.current.borrow().clone();
        let changed = offer != *self.current.borrow();
        if changed {
            self.current.send_replace(offer);
        }
        changed
    }

    pub fn reload(&self) -> Result<(), Error> {
        let config = self.config.lock().unwrap_or_else(PoisonError::into_inner);
        let offer = Offer::read(&config)?;
        if offer != **self.current.borrow() {
            tracing::info!(provider = offer.provider.name, "reloaded secrets");
            self.current.send_replace(offer.into());
        }
        Ok(())
    }
}
