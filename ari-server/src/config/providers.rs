//! The `[providers.NAME]` tables.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::path::Path;

use ari_template::{
    Dialect, Pins, Prices, Provider, StreamUsage, Template, TemplateError, TokenCap, builtin_names,
    preset_names,
};
use serde::Deserialize;

use super::models::require_output;
use super::price_list::{PriceList, Skipped, overridden};
use super::{Error, OAuth, SecretSource, Source, Text, address};

/// One provider account.
#[derive(Clone, Debug)]
pub struct ProviderConfig {
    /// Its entry in the catalogue, but for the length of its secret.
    pub provider: Provider,
    /// The host and port to dial. Nothing that an agent says changes it.
    pub address: String,
    /// Its API key, or credentials that give access tokens, unless it needs neither.
    pub secret: Option<SecretSource>,
    /// What those tokens are asked for.
    pub oauth: OAuth,
    /// The template fields that the ARI owns.
    pub fields: BTreeMap<String, FieldValue>,
}

/// The value of a field that the ARI owns.
#[derive(Clone, Debug)]
pub enum FieldValue {
    /// Written in the configuration.
    Plain(String),
    /// Kept out of it.
    Secret(SecretSource),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    host: Option<Text>,
    compatible_with: Option<Text>,
    #[serde(default)]
    templates: Vec<Text>,
    secret_env: Option<Text>,
    secret_file: Option<Text>,
    #[serde(default)]
    oauth: OAuth,
    connect_to: Option<Text>,
    handover: Option<bool>,
    tokens_per_second: Option<NonZeroU64>,
    path_prefix: Option<String>,
    token_cap: Option<TokenCap>,
    stream_usage: Option<StreamUsage>,
    pins: Option<Pins>,
    #[serde(default)]
    betas: Vec<String>,
    #[serde(default)]
    withdrawn: Vec<Text>,
    #[serde(default)]
    prices: BTreeMap<Text, Prices>,
    #[serde(default)]
    fields: BTreeMap<Text, FieldTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FieldTable {
    value: Option<String>,
    secret_env: Option<Text>,
    secret_file: Option<Text>,
}

impl Table {
    pub fn check(
        self,
        source: &Source,
        name: &Text,
        list: Option<&PriceList>,
        skipped: &mut Skipped,
    ) -> Result<ProviderConfig, Error> {
        let mut provider = self.provider(source, name)?;
        provider.handover = self.handover.unwrap_or(true);
        provider.tokens_per_second =
            self.tokens_per_second.map(u64::from).or(provider.tokens_per_second);
        // Each addition is checked by itself, so that a fault is blamed on its own line.
        for file in &self.templates {
            let at_file = |cause: String| source.error(file.span(), cause);
            provider.templates.push(
                read_template(&source.resolve(file.get_ref()))
                    .map_err(|error| at_file(error.to_string()))?,
            );
            provider.check().map_err(|error| at_file(error.to_string()))?;
        }
        if let Some(list) = list {
            list.apply(&mut provider, skipped);
        }
        for (key, own) in self.prices {
            let prices = overridden(provider.prices.remove(key.get_ref()), own);
            let checked = provider.check_prices(key.get_ref(), &prices);
            checked.map_err(|error| source.error(key.span(), error))?;
            require_output(&provider, key.get_ref(), &prices)
                .map_err(|cause| source.error(key.span(), cause))?;
            provider.prices.insert(key.into_inner(), prices);
        }
        withdraw(source, &mut provider, &self.withdrawn)?;

        let secret = SecretSource::new(source, "secret", self.secret_env, self.secret_file)?;
        if secret.is_none() && self.host.is_none() {
            return Err(source.error(
                name.span(),
                format!("`{name}` needs an API key: give secret_env or secret_file"),
            ));
        }
        let address = match &self.connect_to {
            Some(text) => address(source, text)?,
            None if provider.host.contains(':') => provider.host.clone(),
            None => format!("{}:443", provider.host),
        };
        let fields = fields(source, name, &provider, self.fields)?;
        let oauth = self.oauth.for_builtin(provider.builtin.as_deref());
        Ok(ProviderConfig { provider, address, secret, oauth, fields })
    }

    fn provider(&self, source: &Source, name: &Text) -> Result<Provider, Error> {
        let fault = |cause: String| source.error(name.span(), cause);
        let (name, host) =
            (name.get_ref().as_str(), self.host.as_ref().map(|host| host.get_ref().as_str()));
        if let Some(host) = &self.host {
            Provider::custom("any", host.get_ref(), Vec::new())
                .map_err(|error| source.error(host.span(), error))?;
        }
        let dialect = Dialect {
            preset: None,
            betas: self.betas.clone(),
            path_prefix: self.path_prefix.clone(),
            token_cap: self.token_cap,
            stream_usage: self.stream_usage,
            pins: self.pins,
        };
        let known = || builtin_names().chain(preset_names());
        let builtins = || known().collect::<Vec<_>>().join(", ");
        let builtin = match &self.compatible_with {
            Some(other) => {
                Some(known().find(|known| known == other.get_ref()).ok_or_else(|| {
                    let cause = format!("`compatible_with` must be one of {}", builtins());
                    source.error(other.span(), cause)
                })?)
            }
            // A provider with a host and templates of its own only shares a preset's name.
            None if host.is_some() && !self.templates.is_empty() => {
                builtin_names().find(|builtin| *builtin == name)
            }
            None => known().find(|known| *known == name),
        };
        // Stating these two defaults has always been allowed.
        let stated = Dialect {
            token_cap: self.token_cap.filter(|&cap| cap != TokenCap::default()),
            stream_usage: self.stream_usage.filter(|&place| place != StreamUsage::default()),
            ..dialect.clone()
        };
        match (builtin, host) {
            (Some(preset), _) if preset_names().any(|known| known == preset) => {
                Provider::preset(name, preset, host, dialect)
            }
            (Some(builtin), _) => Provider::compatible(name, builtin, host, dialect),
            (None, Some(_)) if stated != Dialect::default() => {
                return Err(fault(
                    "path_prefix, token_cap, stream_usage, pins and betas go with `compatible_with`"
                        .into(),
                ));
            }
            (None, Some(host)) if !self.templates.is_empty() => {
                Provider::custom(name, host, Vec::new())
            }
            (None, _) => {
                let needs = "so it needs a `host`, and `templates` or `compatible_with`";
                return Err(fault(format!(
                    "{name:?} is not built in, {needs}; the built-in providers are {}",
                    builtins()
                )));
            }
        }
        .map_err(|error| fault(error.to_string()))
    }
}

/// Withdraws each revision named as `template@number`.
fn withdraw(source: &Source, provider: &mut Provider, entries: &[Text]) -> Result<(), Error> {
    let mut revisions = Vec::new();
    for entry in entries {
        let parts = entry.get_ref().split_once('@');
        let parts = parts.and_then(|(name, number)| Some((name, number.parse::<u32>().ok()?)));
        let cause = "expected a template and its revision, such as \"openai.chat@1\"";
        revisions.push((parts.ok_or_else(|| source.error(entry.span(), cause))?, entry.span()));
    }
    // The oldest first, so that none takes the place of a newer one on its way out.
    revisions.sort_by_key(|&(revision, _)| revision);
    revisions.dedup_by_key(|&mut (revision, _)| revision);
    revisions.into_iter().try_for_each(|((name, number), span)| {
        provider.withdraw(name, number).map_err(|error| source.error(span, error))
    })
}

fn fields(
    source: &Source,
    name: &Text,
    provider: &Provider,
    tables: BTreeMap<Text, FieldTable>,
) -> Result<BTreeMap<String, FieldValue>, Error> {
    let owned = || provider.templates.iter().flat_map(Template::ari_fields);
    let mut values = BTreeMap::new();
    for (key, table) in tables {
        let fault = |cause: String| source.error(key.span(), cause);
        let mut uses = owned().filter(|(field, _)| field == key.get_ref()).peekable();
        if uses.peek().is_none() {
            return Err(fault(format!(
                "no template of `{name}` has a field {:?} that the ARI owns",
                key.get_ref()
            )));
        }
        let value = match (
            table.value,
            SecretSource::new(source, "secret", table.secret_env, table.secret_file)?,
        ) {
            (None, Some(secret)) => FieldValue::Secret(secret),
            (Some(text), None) => {
                uses.try_for_each(|(name, field)| field.encode(name, &text).map(drop))
                    .map_err(|error| fault(error.to_string()))?;
                FieldValue::Plain(text)
            }
            _ => return Err(fault("give one of value, secret_env and secret_file".into())),
        };
        values.insert(key.into_inner(), value);
    }
    match owned().find(|(field, _)| !values.contains_key(*field)) {
        Some((field, _)) => Err(source.error(
            name.span(),
            format!("the ARI owns the field `{field}`, so add [providers.{name}.fields.{field}]"),
        )),
        None => Ok(values),
    }
}

/// Reads a template file.
pub fn read_template(path: &Path) -> Result<Template, Error> {
    let source = Source::read(path)?;
    Template::from_toml(source.text())
        .map_err(|error| source.syntax_error(error.line, TemplateError { line: None, ..error }))
}
