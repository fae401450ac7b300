//! `ari-server check`: one handshake and the cheapest real call, for each provider.
//!
//! It takes the path that an agent's call takes, two-party computation and proof included, through
//! a node of its own on loopback. That node has a temporary ledger, so the operator's is untouched.

mod advice;
mod sample;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ari_protocol::agent::{Connection, Settlement};
use ari_protocol::{Code, Mode};
use ari_template::{Filled, Lane, LaneChoice};
use futures_util::{StreamExt, stream};
use tokio::time::timeout;

use self::advice::{Failure, called, refuses_model};
use self::sample::Sample;
use crate::Server;
use crate::client::{self, AgentSocket};
use crate::config::{Config, Limits, ProviderConfig};
use crate::ledger::{Database, Nanos, Policy};
use crate::vault::Offer;

/// How many providers are checked side by side.
const AT_ONCE: usize = 4;

/// A price list has models that are retired, or closed to an account, so this many are tried.
const LISTED_MODELS: usize = 6;

/// The credit of the temporary key, which covers any hold: $1,000,000.
const CREDIT: Nanos = 1_000_000_000_000_000;

/// What to check.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// A provider of the configuration, or one of its templates [default: every provider]
    name: Option<String>,
    /// The model to call, instead of the cheapest one
    #[arg(long, requires = "name")]
    model: Option<String>,
    /// A JSON object with the template's fields, for a tool that is not called without them
    #[arg(long, value_name = "JSON", requires = "name")]
    arguments: Option<String>,
    /// How long one provider may take
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = 1..=3600)]
    timeout: i64,
}

/// How far a provider got without a fault.
enum Passed {
    Call(String),
    /// There was no call that is safe to make unasked.
    Handshake(String),
}

/// Prints a verdict for each provider, and fails if any is a failure.
pub(crate) async fn run(config: &Config, options: &Options) -> Result<()> {
    let named = |entry: &&ProviderConfig| {
        let provider = &entry.provider;
        let is = |name: &String| *name == provider.name || provider.template(name).is_ok();
        options.name.as_ref().is_none_or(is)
    };
    let providers: Vec<_> = config.providers.values().filter(named).collect();
    let width = providers.iter().map(|entry| entry.provider.name.len()).max();
    let width = width.with_context(|| match &options.name {
        Some(name) => format!(
            "the configuration has no provider or template {name:?}; `templates list` shows what it has"
        ),
        None => "the configuration has no providers".into(),
    })?;

    let limit = Duration::from_secs(options.timeout.unsigned_abs());
    let verdicts = stream::iter(&providers).map(async |entry| {
        let verdict = timeout(limit, Box::pin(check(config, entry, options))).await;
        (&entry.provider.name, verdict.unwrap_or_else(|_| Err(Failure::too_slow(entry, limit))))
    });
    let (mut verdicts, mut out, mut failures) = (verdicts.buffered(AT_ONCE), io::stdout(), 0);
    while let Some((name, verdict)) = verdicts.next().await {
        match verdict {
            Ok(Passed::Call(text)) => writeln!(out, "{name:<width$}  ok    {text}")?,
            Ok(Passed::Handshake(text)) => writeln!(out, "{name:<width$}  note  {text}")?,
            Err(Failure { cause, fix }) => {
                failures += 1;
                writeln!(out, "{name:<width$}  FAIL  {cause}\n{:<width$}  fix:  {fix}", "")?;
            }
        }
    }
    ensure!(failures == 0, "{failures} of {} providers failed", providers.len());
    Ok(())
}

async fn check(
    config: &Config,
    entry: &ProviderConfig,
    options: &Options,
) -> Result<Passed, Failure> {
    Offer::read(entry).map_err(Failure::unreadable_secret)?;
    let offer = Offer::fetch(entry, &config.trust).await.map_err(Failure::no_token)?;
    let dir = tempfile::Builder::new().prefix("ari-check-").tempdir().map_err(Failure::local)?;
    let config = Config {
        listen: "127.0.0.1:0".into(),
        database: Database::Sqlite(dir.path().join("ari.db")),
        providers: [(entry.provider.name.clone(), entry.clone())].into(),
        limits: Limits::default(),
        admin: None,
        tls: None,
        receipt_key: None,
        metrics_token: None,
        x402: None,
        ..config.clone()
    };
    let server = Server::start(config.clone()).await.map_err(Failure::local)?;
    let key = server.ledger().create_key("check", CREDIT, &Policy::default()).await;
    let (_, key) = key.map_err(Failure::local)?;
    let agent = Agent { config: &config, offer: &offer, url: server.url(), key: key.expose() };
    let verdict = agent.check(options).await;
    server.shutdown(async {}).await;
    verdict
}

/// An agent of the temporary node.
struct Agent<'a> {
    config: &'a Config,
    offer: &'a Offer,
    url: String,
    key: &'a str,
}

impl Agent<'_> {
    async fn check(&self, options: &Options) -> Result<Passed, Failure> {
        let failed = |error| Failure::of_protocol(&error, self.offer);
        let catalog =
            client::open(&self.url, self.key).await.map_err(failed)?.welcome().catalog.clone();
        let choose = |lane| Sample::choose(&catalog, &self.offer.provider.name, options, lane);
        let mut calls = match choose(LaneChoice::Auto)? {
            Sample::Calls(calls) => calls,
            Sample::Withheld(reason) => {
                self.connect(Lane::Joint, &[]).await.map_err(failed)?;
                return Ok(Passed::Handshake(format!(
                    "the handshake works; the key is untried. {reason}"
                )));
            }
        };

        let (mut connection, mut remarks) = (self.connect_for(&calls[0]).await, String::new());
        // An agent falls back in the same way.
        if let Err(error) = &connection
            && error.code == Code::HandoverUnavailable
            && let Ok(Sample::Calls(joint)) = choose(LaneChoice::Joint)
        {
            (calls, remarks) = (joint, format!(". Long prompts will fail, since {error}"));
            connection = self.connect_for(&calls[0]).await;
        }
        let mut connection = connection.map_err(failed)?;

        let mut call = &calls[0];
        let mut reply = client::call(&mut connection, call).await.map_err(failed)?;
        for next in calls.iter().take(LISTED_MODELS).skip(1) {
            if !(self.config.has_price_list && refuses_model(&reply)) {
                break;
            }
            remarks += &format!(". It refused {}", called(call));
            if !connection.reusable() {
                connection = self.connect_for(next).await.map_err(failed)?;
            }
            (call, reply) = (next, client::call(&mut connection, next).await.map_err(failed)?);
        }

        let receipt = match &reply.settlement {
            Settlement::Settled(receipt) if (200..300).contains(&reply.status) => receipt,
            _ => return Err(Failure::of_reply(&reply, call, self.offer)),
        };
        let lane = match connection.mode() {
            Mode::Joint => "joint lane",
            Mode::HandoverH1 => "hand-over on HTTP/1.1",
            Mode::HandoverH2 => "hand-over on HTTP/2",
        };
        let used = receipt.usage.iter().filter(|(_, count)| **count > 0);
        let used: String = used.map(|(class, count)| format!("{count} {class}, ")).collect();
        Ok(Passed::Call(format!("{}, {lane}: {used}${}{remarks}", called(call), receipt.charge)))
    }

    async fn connect_for(&self, call: &Filled) -> ari_protocol::Result<Connection<AgentSocket>> {
        self.connect(call.lane, &Vec::from_iter(call.template.secret_header())).await
    }

    async fn connect(
        &self,
        lane: Lane,
        key_headers: &[(String, String)],
    ) -> ari_protocol::Result<Connection<AgentSocket>> {
        let (session, provider) = (client::open(&self.url, self.key).await?, &self.offer.provider);
        let place = (provider.name.as_str(), provider.host.as_str());
        Box::pin(client::handshake(session, place, lane, key_headers, &self.config.trust)).await
    }
}
