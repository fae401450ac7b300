//! The demo's one call.

use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use ari_protocol::agent::Settlement;
use ari_template::Options;
use ari_tls::Trust;
use serde_json::{Value, json};

use crate::client;
use crate::secret::Secret;

const PROMPT: &str = "Who can read this message?";

pub(super) async fn run(url: &str, key: &Secret, trust: Trust) -> Result<()> {
    let mut out = io::stdout();
    writeln!(
        out,
        "Calling a local stand-in for OpenAI through the ARI at {url}.\n\nPrompt:  {PROMPT}"
    )?;
    let session = client::open(url, key.expose()).await?;
    let request =
        json!({ "model": "gpt-4o-mini", "messages": [{ "role": "user", "content": PROMPT }] });
    let call =
        session.welcome().catalog.fill("openai.chat", &request.to_string(), &Options::default())?;
    let mut connection = client::connect(session, &call, &trust).await?;
    let reply = client::call(&mut connection, &call).await?;

    let body: Value = serde_json::from_slice(&reply.body)?;
    let text = body["choices"][0]["message"]["content"]
        .as_str()
        .with_context(|| format!("the stand-in answered {body}"))?;
    let Settlement::Settled(receipt) = reply.settlement else {
        bail!("the call was not settled: {:?}", reply.settlement)
    };
    let usage: Vec<_> =
        receipt.usage.iter().map(|(class, count)| format!("{count} {class}")).collect();
    writeln!(
        out,
        "Reply:   {text}\nProven:  {} tokens\nCharge:  ${}",
        usage.join(", "),
        receipt.charge
    )?;
    writeln!(out, "Receipt: {} ({} lane, {} proof)", receipt.id, receipt.lane, receipt.proof)?;
    Ok(writeln!(
        out,
        "\nThe ARI relayed only ciphertext, and the agent never held the provider's API key."
    )?)
}
