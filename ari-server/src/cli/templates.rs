//! `ari-server templates`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use ari_template::{Owner, Provider, Template, builtin_names};
use clap::Subcommand;

use crate::admin::table::TableWriter;
use crate::config::{Config, read_template};

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the configured templates, or without a configuration the built-in ones
    List {
        /// List every revision that is served, with its number
        #[arg(long)]
        all: bool,
    },
    /// Check a template file, and print its fields and digest
    Check {
        /// The template
        file: PathBuf,
        /// The provider's host, to print the digest that agents pin
        #[arg(long)]
        host: Option<String>,
    },
    /// Try on a provider what a cheating agent would try
    Probe(crate::probe::Options),
}

impl Command {
    pub async fn run(self, config: &Path) -> Result<()> {
        match self {
            Self::List { all } if config == Path::new("ari.toml") && !config.exists() => {
                eprintln!("There is no ari.toml here, so these are the built-in templates.");
                let at_own_site = |name| {
                    Provider::compatible(name, name, Some("your-site.example"), Default::default())
                };
                let builtin = builtin_names()
                    .map(|name| Provider::builtin(name).or_else(|_| at_own_site(name)));
                list(builtin.collect::<Result<_, _>>()?, all)
            }
            Self::List { all } => list(
                Config::load(config)?
                    .providers
                    .into_values()
                    .map(|config| config.provider)
                    .collect(),
                all,
            ),
            Self::Check { file, host } => check(&read_template(&file)?, host.as_deref()),
            Self::Probe(options) => crate::probe::run(&Config::load(config)?, &options).await,
        }
    }
}

fn list(providers: Vec<Provider>, all: bool) -> Result<()> {
    let columns = ["template", "host", "lanes", "digest to pin", "revision"];
    let shown = if all { 5 } else { 4 };
    let mut table = TableWriter::new(io::stdout().lock(), false, &columns[..shown])?;
    for provider in providers {
        for template in provider.revisions().filter(|t| all || provider.templates.contains(t)) {
            let row = [
                template.name().into(),
                provider.host.clone(),
                lanes(template, provider.handover, provider.proves(template)).into(),
                template.digest_at(&provider.host).to_string(),
                template.revision().to_string(),
            ];
            table.row(row[..shown].into())?;
        }
    }
    Ok(table.finish()?)
}

fn check(template: &Template, host: Option<&str>) -> Result<()> {
    let mut out = io::stdout().lock();
    let provider = host.map(|host| Provider::custom("any", host, Vec::new())).transpose()?;
    writeln!(
        out,
        "{} is valid.\nLanes: {}\nDigest: {}",
        template.name(),
        lanes(template, true, template.is_provable()),
        template.digest()
    )?;
    match provider {
        Some(Provider { host, .. }) => {
            writeln!(out, "Digest to pin at {host}: {}\n", template.digest_at(&host))?
        }
        None => {
            writeln!(out, "Agents pin it together with its host; --host prints that digest.\n")?
        }
    }
    let mut table = TableWriter::new(out, false, &["field", "kind", "max bytes", "known to"])?;
    for (name, field) in template.fields() {
        let known_to = match field.owner {
            _ if field.public => "both",
            Owner::Agent => "agent",
            Owner::Ari => "ARI",
        };
        let kind = serde_json::to_value(field.kind)?.as_str().unwrap_or_default().into();
        table.row(vec![name.clone(), kind, field.bound().to_string(), known_to.into()])?;
    }
    Ok(table.finish()?)
}

fn lanes(template: &Template, allowed: bool, proven: bool) -> &'static str {
    if proven || allowed && template.pins().is_some() { "joint, handover" } else { "joint" }
}
