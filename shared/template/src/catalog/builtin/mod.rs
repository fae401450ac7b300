//! The providers whose templates ship with both the agent and the ARI.
//!
//! A built-in template is a file of `builtin/`, fitted to its host by a [`preset`] and to the
//! operator's account by a [`Dialect`]. Earlier revisions are kept as they were released.

mod dialect;
mod merge;
mod preset;
mod revision_1;

use serde_json::Value;

pub use self::dialect::{Dialect, StreamUsage, TokenCap};
pub(crate) use self::preset::Preset;
pub use self::preset::preset_names;
use crate::{
    Error, Result, Template,
    error::shown,
    format::{definition::Definition, pattern::Pattern},
};

/// Files, each by its name and as JSON.
type Files = &'static [(&'static str, &'static str)];

const CURRENT: Files = include!(concat!(env!("OUT_DIR"), "/current.rs"));

/// Each provider with its host, unless every customer has their own.
const PROVIDERS: [(&str, Option<&str>); 11] = [
    ("anthropic", Some("api.anthropic.com")),
    ("bigquery", Some("bigquery.googleapis.com")),
    ("firecrawl", Some("api.firecrawl.dev")),
    ("gemini", Some("generativelanguage.googleapis.com")),
    ("github", Some("api.github.com")),
    ("gmail", Some("gmail.googleapis.com")),
    ("jira", None),
    ("openai", Some("api.openai.com")),
    ("qdrant", None),
    ("slack", Some("slack.com")),
    ("tavily", Some("api.tavily.com")),
];

/// The tokens a second that are assumed at an unknown host. Special hardware and models that only
/// apply edits advertise over 10,000.
pub(crate) const FASTEST: u64 = 20_000;

/// The names of the built-in providers.
pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    PROVIDERS.iter().map(|&(name, _)| name)
}

/// The host of a built-in provider, if it has just one.
pub(crate) fn host(builtin: &str) -> Result<Option<&'static str>> {
    PROVIDERS.iter().find(|&&(name, _)| name == builtin).map(|&(_, host)| host).ok_or_else(|| {
        let names: Vec<_> = builtin_names().collect();
        Error::Invalid(format!(
            "{} is not a built-in provider; those are {}",
            shown(builtin),
            names.join(", ")
        ))
    })
}

/// A provider that goes by `name`, and takes the requests of `builtin` at `host`.
pub(crate) struct Site<'a> {
    builtin: &'a str,
    name: &'a str,
    dialect: &'a Dialect,
    /// Whether the host only speaks the format of `builtin`.
    imitates: bool,
    /// What is known of a host that imitates OpenAI.
    pub preset: Option<&'static Preset>,
    /// That preset, if the host itself picks it. One that the ARI only claims moves no path.
    pub by_host: Option<&'static Preset>,
}

impl<'a> Site<'a> {
    pub fn new(builtin: &'a str, name: &'a str, at: &str, dialect: &'a Dialect) -> Result<Self> {
        let imitates = host(builtin)? != Some(at);
        let imitates_openai = imitates && builtin == "openai";
        dialect.check(builtin, imitates_openai)?;
        let preset = match imitates_openai {
            true => Preset::select(at, dialect.preset.as_deref())?,
            false => None,
        };
        let by_host = preset.filter(|preset| preset.serves(at));
        Ok(Self { builtin, name, dialect, imitates, preset, by_host })
    }

    /// The newest revision of each template.
    pub fn current(&self) -> Result<Vec<Template>> {
        self.calls(CURRENT).map(|(call, json)| self.fit(call, json)).collect()
    }

    /// The earlier revisions that an ARI may still serve, newest first.
    pub fn superseded(&self) -> Result<Vec<Template>> {
        let served = self.calls(revision_1::FILES).filter(|_| !revision_1::is_withdrawn(self));
        served.map(|(call, json)| revision_1::fit(self, call, json)).collect()
    }

    /// Every revision of the template `name`, newest first, withdrawn or not.
    pub fn revisions(&self, name: &str) -> impl Iterator<Item = Template> {
        let wanted = name.strip_prefix(self.name).and_then(|rest| rest.strip_prefix('.'));
        let named = move |files| self.calls(files).filter(move |&(call, _)| Some(call) == wanted);
        let first = named(revision_1::FILES).map(|(call, json)| revision_1::fit(self, call, json));
        named(CURRENT).map(|(call, json)| self.fit(call, json)).chain(first).flatten()
    }

    /// An output rate that no model at this host exceeds, if one is known.
    pub fn tokens_per_second(&self) -> Option<u64> {
        match self.builtin {
            _ if self.imitates => self.preset?.tokens_per_second,
            "anthropic" => Some(1000),
            "gemini" | "openai" => Some(2500),
            _ => None,
        }
    }

    /// The path of the base URL that the host's own SDK has, unless the operator gave another.
    pub fn usual_prefix(&self) -> &'static str {
        self.by_host.map_or(self.base_path(), Preset::prefix)
    }

    /// The part of the built-in paths that their SDK counts as the base URL.
    fn base_path(&self) -> &'static str {
        if self.builtin == "openai" { "/v1" } else { "" }
    }

    fn calls(&self, files: Files) -> impl Iterator<Item = (&'static str, &'static str)> {
        files.iter().filter_map(|&(name, json)| {
            Some((name.strip_prefix(self.builtin)?.strip_prefix('.')?, json))
        })
    }

    fn fit(&self, call: &str, json: &str) -> Result<Template> {
        let mut template = parse(json)?;
        let path = template["http"]["path"].as_str().unwrap_or_default().to_owned();
        template["http"]["path"] = path.replacen(self.base_path(), self.usual_prefix(), 1).into();
        if self.imitates {
            preset::patch(&mut template, call, self.preset);
        }
        let mut definition = define(template)?;
        if self.imitates && self.builtin == "openai" {
            preset::adapt(&mut definition, call, self.preset, self.dialect);
        }
        self.dialect.allow_betas(&mut definition);
        self.finish(definition, call, &path)
    }

    /// Applies what the operator set, in the same way to every revision.
    fn finish(&self, mut definition: Definition, call: &str, path: &str) -> Result<Template> {
        definition.name = format!("{}.{call}", self.name);
        if let (Some(terms), Some(pins)) = (&mut definition.handover, self.dialect.pins) {
            terms.pins = pins;
        }
        if let (Some(http), Some(prefix)) = (&mut definition.http, &self.dialect.path_prefix) {
            let path = path.replacen(self.base_path(), prefix, 1);
            http.path = Pattern::try_from(path).map_err(Error::Invalid)?;
        }
        Template::new(definition)
            .map_err(|error| Error::Invalid(format!("{}.{call}: {error}", self.builtin)))
    }
}

fn parse(json: &str) -> Result<Value> {
    serde_json::from_str(json).map_err(|error| Error::Invalid(error.to_string()))
}

fn define(template: Value) -> Result<Definition> {
    serde_json::from_value(template).map_err(|error| Error::Invalid(error.to_string()))
}
