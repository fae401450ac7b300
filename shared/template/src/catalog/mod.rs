//! What an ARI offers, and at what price.

pub(crate) mod builtin;
mod lanes;
pub(crate) mod quote;

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::{
    Dialect, Error, Prices, Result, Template,
    catalog::builtin::{Preset, Site},
    error::shown,
    format::{check::is_label, definition::is_default},
    prices::{Class, rate},
    request::host::{check_host, normalise_host},
};

/// The providers of one ARI. It serialises only to self-describing formats such as JSON.
///
/// To the agent this is hearsay: [`Catalog::fill`] and [`Catalog::route`] decide what to believe.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalog {
    /// Each under a name of its own.
    pub providers: Vec<Provider>,
}

/// One provider account of the ARI's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provider {
    /// Its name in the ARI's configuration.
    pub name: String,
    /// Its lower-case host name, with a port unless that is 443.
    pub host: String,
    /// The built-in provider that it is, or is compatible with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub builtin: Option<String>,
    /// How it differs from that provider.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dialect: Dialect,
    /// The calls that it takes, each in its newest revision.
    #[serde(deserialize_with = "readable")]
    pub templates: Vec<Template>,
    /// Earlier revisions that it still takes, newest first, for agents that trust no later one.
    #[serde(default, deserialize_with = "readable", skip_serializing_if = "is_default")]
    pub superseded: Vec<Template>,
    /// Prices by model, by a pattern of models with `*`, or by template name.
    pub prices: BTreeMap<String, Prices>,
    /// An output rate that none of its models exceeds, which bounds a forfeit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokens_per_second: Option<u64>,
    /// Whether the operator allows the hand-over lane.
    pub handover: bool,
    /// The length of the API key, which is public. Zero if the provider needs none.
    pub secret_len: usize,
}

impl Catalog {
    /// Reads what [`Catalog::to_json`] wrote.
    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json)
            .map_err(|error| Error::Invalid(format!("the catalogue is malformed: {error}")))
    }

    /// The form in which a catalogue travels and is shown.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every key is a string")
    }

    /// The provider of that name.
    pub fn provider(&self, name: &str) -> Result<&Provider> {
        let found = self.providers.iter().find(|provider| provider.name == name);
        found
            .ok_or_else(|| Error::NotOffered(format!("the ARI offers no provider {}", shown(name))))
    }
}

impl Provider {
    /// A built-in provider at its own host.
    ///
    /// Like the other constructors, this leaves `prices` empty, `secret_len` zero and hand-over on.
    pub fn builtin(name: &str) -> Result<Self> {
        Self::compatible(name, name, None, Dialect::default())
    }

    /// A provider that takes the requests of `builtin`, at `host` or else at the built-in host.
    pub fn compatible(
        name: &str,
        builtin: &str,
        host: Option<&str>,
        dialect: Dialect,
    ) -> Result<Self> {
        let host = host.or(builtin::host(builtin)?);
        let host = host.ok_or_else(|| {
            Error::Invalid(format!("every `{builtin}` site has its own `host`; give it"))
        })?;
        let provider = Self::custom(name, host, Vec::new())?;
        let site = Site::new(builtin, name, &provider.host, &dialect)?;
        let (templates, superseded) = (site.current()?, site.superseded()?);
        let tokens_per_second = site.tokens_per_second().or(provider.tokens_per_second);
        let builtin = Some(builtin.into());
        Ok(Self { builtin, dialect, templates, superseded, tokens_per_second, ..provider })
    }

    /// A provider that goes by a preset, at `host` or else at the preset's own.
    pub fn preset(name: &str, preset: &str, host: Option<&str>, dialect: Dialect) -> Result<Self> {
        let known = Preset::named(preset)?;
        let host = host.or(known.host()).ok_or_else(|| {
            Error::Invalid(format!("every `{preset}` site has its own `host`; give it"))
        })?;
        // At a host that does not pick the preset, its path is one for the caller to confirm.
        let moved = !known.serves(&normalise_host(host)) && known.prefix() != "/v1";
        let path_prefix = dialect.path_prefix.or(moved.then(|| known.prefix().into()));
        let dialect = Dialect { preset: Some(preset.into()), path_prefix, ..dialect };
        Self::compatible(name, "openai", Some(host), dialect)
    }

    /// The preset that it goes by, if any.
    pub fn preset_name(&self) -> Option<&'static str> {
        Some(&self.site()?.preset?.name)
    }

    /// Its `litellm_provider` in LiteLLM's price list: that of its host, or else its own name.
    pub fn price_list_name(&self) -> &str {
        let own = self.builtin.as_deref().filter(|b| builtin::host(b) == Ok(Some(&self.host)));
        let preset = self.site().and_then(|site| site.preset);
        let preset = preset.map(|preset| preset.price_list.as_deref().unwrap_or(&preset.name));
        preset.or(own).unwrap_or(&self.name)
    }

    pub(crate) fn site(&self) -> Option<Site<'_>> {
        Site::new(self.builtin.as_ref()?, &self.name, &self.host, &self.dialect).ok()
    }

    /// Every revision of every template. Of two with one name, the newer comes first.
    pub fn revisions(&self) -> impl Iterator<Item = &Template> + Clone {
        self.templates.iter().chain(&self.superseded)
    }

    /// Stops serving one revision of a template. Without any, the template is not offered.
    pub fn withdraw(&mut self, name: &str, revision: u32) -> Result<()> {
        let newest = self.template(name)?.revision();
        if !(1..=newest).contains(&revision) {
            return Err(Error::Invalid(format!("`{name}` has revisions from 1 to {newest}")));
        }
        self.superseded.retain(|old| (old.name(), old.revision()) != (name, revision));
        if revision == newest {
            self.templates.retain(|template| template.name() != name);
            match self.superseded.iter().position(|old| old.name() == name) {
                Some(next) => self.templates.push(self.superseded.remove(next)),
                None => drop(self.prices.remove(name)),
            }
        }
        Ok(())
    }

    /// A provider with the operator's own templates.
    pub fn custom(name: &str, host: &str, templates: Vec<Template>) -> Result<Self> {
        if !is_label(name) {
            let rule = "up to 48 letters, digits, `_` and `-`";
            return Err(Error::Invalid(format!(
                "{} cannot name a provider; use {rule}",
                shown(name)
            )));
        }
        let host = normalise_host(host);
        check_host(&host)?;
        Ok(Self {
            name: name.into(),
            host,
            builtin: None,
            dialect: Dialect::default(),
            templates,
            superseded: Vec::new(),
            prices: BTreeMap::new(),
            tokens_per_second: Some(builtin::FASTEST),
            handover: true,
            secret_len: 0,
        })
    }

    /// Refuses templates that share a name, and prices that no call could be charged.
    pub fn check(&self) -> Result<()> {
        for (index, template) in self.templates.iter().enumerate() {
            if self.templates[..index].iter().any(|other| other.name() == template.name()) {
                return Err(Error::Invalid(format!(
                    "two templates are named `{}`",
                    template.name()
                )));
            }
        }
        self.prices.iter().try_for_each(|(key, prices)| self.check_prices(key, prices))
    }

    /// Refuses prices, for the model or template `key`, that no call could be charged.
    pub fn check_prices(&self, key: &str, prices: &Prices) -> Result<()> {
        let fault =
            |cause: String| Err(Error::Invalid(format!("the prices of {}: {cause}", shown(key))));
        prices.check().or_else(|error| fault(error.to_string()))?;
        let priced: Vec<_> = match self.template(key) {
            Ok(template) => vec![template],
            Err(_) => self.templates.iter().filter(|t| t.model_field().is_some()).collect(),
        };
        if priced.is_empty() {
            let names: Vec<_> = self.templates.iter().map(Template::name).collect();
            return fault(format!("this provider is priced by template: {}", names.join(", ")));
        }
        let counted = |class: &str| priced.iter().any(|t| t.classes().any(|c| c == class));
        if let Some(class) = prices.classes().find(|class| !counted(class)) {
            return fault(format!("`{class}` is never counted here"));
        }
        let has_tiers = priced.iter().any(|template| template.has_tiers());
        if !has_tiers && (prices.flex.is_some() || prices.priority.is_some()) {
            return fault("callers cannot ask for `flex` or `priority` here".into());
        }
        let lacking = |template: &&Template| {
            let mut classes = template.classes().filter_map(Class::named);
            classes.find_map(|class| rate(&prices.rates, class).err())
        };
        match priced.iter().map(lacking).collect::<Option<Vec<_>>>() {
            Some(errors) => fault(errors[0].to_string()),
            None => Ok(()),
        }
    }

    /// The template of that name.
    pub fn template(&self, name: &str) -> Result<&Template> {
        let found = self.templates.iter().find(|template| template.name() == name);
        found.ok_or_else(|| {
            Error::NotOffered(format!("{} has no template {}", shown(&self.name), shown(name)))
        })
    }

    /// The models that have a price, and the patterns that do.
    pub fn models(&self) -> impl Iterator<Item = &str> {
        self.prices.keys().map(String::as_str).filter(|key| self.template(key).is_err())
    }

    /// The tools that have no price, and so cost their callers nothing.
    pub fn unpriced(&self) -> impl Iterator<Item = &Template> {
        self.templates
            .iter()
            .filter(|t| t.model_field().is_none() && !self.prices.contains_key(t.name()))
    }

    pub(crate) fn no_handover(&self) -> Error {
        Error::NotOffered(format!(
            "the ARI does not allow the hand-over lane for {}",
            shown(&self.name)
        ))
    }
}

/// Skips templates of a later format, so that they do not hide the rest from an older agent.
fn readable<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Template>, D::Error> {
    Ok(Vec::<Value>::deserialize(deserializer)?
        .into_iter()
        .flat_map(Template::from_value)
        .collect())
}
