//! `ari-server serve`.

use anyhow::Result;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Server;
use crate::config::{Config, Log, LogFormat, LogLevel};
use crate::signals::{Hangups, Signals};

pub(super) async fn run(config: Config) -> Result<()> {
    start_logging(config.log);
    let (mut signals, hangups) = (Signals::listen()?, Hangups::listen()?);
    let mut server = Server::start(config).await?;
    server.reload_on(hangups);
    signals.next().await;
    server.shutdown(signals.next()).await;
    Ok(())
}

fn start_logging(log: Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Libraries are left out at every level: theirs can print whole frames, and so an agent's key.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    // Colours would otherwise depend on which other crates were built alongside.
    let lines = tracing_subscriber::fmt::layer().with_ansi(false).with_target(false);
    let lines = lines.with_writer(std::io::stderr);
    let lines = match log.format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(ours).init();
}
