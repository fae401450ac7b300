//! A provider's secrets as they are now.

mod oauth;
mod renewal;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ari_template::{Kind, Provider, SECRET, Template};
use ari_tls::Trust;
use tokio::sync::watch;
use zeroize::Zeroizing;

use self::oauth::Credentials;
use self::renewal::Renewal;
use crate::config::{Error, FieldValue, ProviderConfig};
use crate::dial::http_client;
use crate::secret::Secret;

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
    /// What the secret is renewed with, if it is an access token.
    credentials: Option<Credentials>,
    by_template: BTreeMap<String, Fields>,
}

impl Offer {
    /// Reads the secrets, and checks that they fit the templates. An access token is left empty.
    pub fn read(config: &ProviderConfig) -> Result<Self, Error> {
        Self::with_token(config, None)
    }

    /// The same with a new access token, if the provider's secret is exchanged for those.
    pub(crate) async fn fetch(config: &ProviderConfig, trust: &Trust) -> anyhow::Result<Self> {
        let offer = Self::read(config)?;
        let Some(credentials) = &offer.credentials else { return Ok(offer) };
        let token = credentials.exchange(&http_client(trust)?).await?;
        Ok(Self::with_token(config, Some(&token.secret))?)
    }

    fn with_token(config: &ProviderConfig, token: Option<&Secret>) -> Result<Self, Error> {
        let (mut secret, mut credentials) = (Zeroizing::new(Vec::new()), None);
        if let Some(source) = &config.secret {
            let stored = source.read()?;
            credentials = Credentials::parse(stored.expose(), &config.oauth)
                .map_err(|error| source.error(&format!("{error:#}")))?;
            let sent = if credentials.is_some() { token } else { Some(&stored) };
            secret = Zeroizing::new(sent.map_or("", Secret::expose).into());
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
        Ok(Self { provider, address: config.address.clone(), secret, credentials, by_template })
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
    renewal: Mutex<Renewal>,
}

impl Vault {
    pub fn open(config: &ProviderConfig) -> Result<Self, Error> {
        Ok(Self {
            current: watch::Sender::new(Offer::read(config)?.into()),
            config: config.clone().into(),
            renewal: Mutex::default(),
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
        let renewal = self.renewal();
        let config = new.config().clone();
        // `new` has no access token yet, so the current one serves until it is renewed.
        let offer = Offer::with_token(&config, renewal.token.as_ref())
            .map_or_else(|_| new.current.borrow().clone(), Arc::new);
        *self.config() = config;
        let changed = offer != *self.current.borrow();
        if changed {
            self.current.send_replace(offer);
        }
        changed
    }

    pub fn reload(&self) -> Result<(), Error> {
        // Held to the end, so that an older token cannot overtake a newer one.
        let renewal = self.renewal();
        let offer = Offer::with_token(&self.config(), renewal.token.as_ref())?;
        if offer != **self.current.borrow() {
            tracing::info!(provider = offer.provider.name, "reloaded secrets");
            self.current.send_replace(offer.into());
        }
        Ok(())
    }

    fn config(&self) -> MutexGuard<'_, ProviderConfig> {
        self.config.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn renewal(&self) -> MutexGuard<'_, Renewal> {
        self.renewal.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
