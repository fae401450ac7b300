//! `ari-server templates probe`: tries on a provider what a cheating agent would try.
//!
//! The hand-over lane rests on how a provider treats odd requests, which no documentation says.
//! The probe finds out with the operator's own key, over an ordinary TLS connection.

mod client;
mod display;
mod pins;
mod prompt;

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use ari_template::{Segment, Template};

use self::client::Client;
pub(crate) use self::display::{quotes, summary};
pub(crate) use self::prompt::{LEAST_CAP, add_prompt};
use crate::config::{Config, ProviderConfig};
use crate::vault::Offer;

/// What to probe.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// A provider of the configuration, or one of its templates
    name: String,
    /// The model to call, instead of the cheapest one
    #[arg(long)]
    model: Option<String>,
    /// A JSON object with the template's fields, if it is not a built-in model's
    #[arg(long, value_name = "JSON")]
    arguments: Option<String>,
}

/// What one check found.
enum Finding {
    Pass(String),
    /// Worth knowing, but no danger.
    Note(String),
    Fail(String),
    /// The provider's answer does not settle the question. That is not a pass.
    Unclear(String),
}

/// Prints findings as they come, since each may take a model's time.
#[derive(Default)]
struct Report {
    faults: usize,
}

impl Report {
    fn add(&mut self, check: &str, finding: Finding) {
        self.faults += usize::from(matches!(finding, Finding::Fail(_) | Finding::Unclear(_)));
        println!("{check:<14} {finding}");
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verdict, text) = match self {
            Self::Pass(text) => ("ok", text),
            Self::Note(text) => ("note", text),
            Self::Fail(text) => ("FAIL", text),
            Self::Unclear(text) => ("UNCLEAR", text),
        };
        write!(f, "{verdict:<8} {text}")
    }
}

/// Runs every check that applies, and fails unless all of them pass.
pub(crate) async fn run(config: &Config, options: &Options) -> Result<()> {
    let (provider, template) = choose(config, &options.name)?;
    let offer = Offer::fetch(provider, &config.trust).await?;
    let call = template.pins().map(|_| pins::Call::new(&offer, template, options)).transpose()?;
    let mut client = Client::new(&config.trust, &offer)?;
    println!("Probing {} at {} ({}).", template.name(), offer.provider.host, offer.address);

    let mut report = Report::default();
    let http2 = client.offers_http2().await?;
    report.add(
        "TLS",
        Finding::Pass("TLS 1.3 with AES-128-GCM and P-256, and a trusted certificate".into()),
    );
    if let Some(call) = call {
        let finding = match http2 {
            true => Finding::Pass("offered, so one connection serves many calls".into()),
            false => {
                Finding::Note("not offered, so each hand-over call needs a new connection".into())
            }
        };
        report.add("HTTP/2", finding);
        call.probe(&mut client, &mut report).await?;
    }
    if template.reply_delimiter().is_none() && !offer.secret().is_empty() {
        report.add("key in errors", key_in_errors(&mut client, &offer, template).await?);
    }
    ensure!(report.faults == 0, "{} of the checks did not pass", report.faults);
    Ok(())
}

/// The template of that name, or the provider's template that has most to probe.
fn choose<'a>(config: &'a Config, name: &str) -> Result<(&'a ProviderConfig, &'a Template)> {
    let all = config
        .providers
        .values()
        .flat_map(|config| config.provider.templates.iter().map(move |t| (config, t)));
    let named =
        all.filter(|(config, template)| config.provider.name == name || template.name() == name);
    match named
        .min_by_key(|(_, template)| (template.token_cap().is_none(), template.pins().is_none()))
    {
        Some(found) => Ok(found),
        None => bail!(
            "the configuration has no provider or template {name:?}; `templates list` shows what it has"
        ),
    }
}

/// Sends a key that is wrong in one character, to see what a revoked one would get. The provider
/// refuses that, so the request has no effect even if it is a tool's.
async fn key_in_errors(client: &mut Client, offer: &Offer, template: &Template) -> Result<Finding> {
    let mut fields = offer.fields(template).clone();
    let key = fields.get_mut(ari_template::SECRET).context("there is no key")?;
    // Not at the very end, where base64 has padding and spare bits.
    let at = key.len().saturating_sub(4);
    key[at] = if key[at] == b'a' { b'b' } else { b'a' };

    let layout = template.outline(&offer.provider.host, offer.secret().len());
    for segment in &layout.segments {
        if let Segment::Private { name, size, hidden, .. } = segment {
            // A digit is of every kind.
            fields
                .entry(name.clone())
                .or_insert_with(|| vec![b'1'; if *hidden { 1 } else { *size }].into());
        }
    }
    let request = layout.render(|name| fields.get(name).map(|value| value.as_slice()))?;
    client.exchange(&request, None).await?;
    Ok(match client.saw_key() {
        true => Finding::Fail(
            "an error or a header quotes the API key, and agents read those in either lane".into(),
        ),
        false => Finding::Pass("no error that the probe provoked quotes the API key".into()),
    })
}
