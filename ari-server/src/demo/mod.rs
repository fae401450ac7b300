//! `ari-server demo`: an ARI and a stand-in provider on loopback, with their state in a temporary directory.

mod call;
mod page;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use ari_stand_in::{API_KEY, StandIn};
use serde_json::{Value, json};

use crate::Server;
use crate::config::Config;
use crate::ledger::{Nanos, Policy};
use crate::random;
use crate::secret::Secret;
use crate::signals::Signals;

const CREDIT: Nanos = 5_000_000_000;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Make no call. Print what an agent needs as one line of JSON and the dashboard's address as another, and serve
    /// until interrupted. If OPENAI_API_KEY is set, OpenAI is the real one
    #[arg(long)]
    serve: bool,
    /// The port on 127.0.0.1 [default: any free one]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,
    /// Also serve this directory's files, and the JSON as /demo.json
    #[arg(long, value_name = "DIR", requires = "serve")]
    web: Option<PathBuf>,
}

pub(crate) async fn run(options: Options) -> Result<()> {
    if let Some(web) = &options.web {
        ensure!(web.is_dir(), "{} is not a directory", web.display());
    }
    let mut signals = Signals::listen()?;
    let real_openai =
        options.serve && std::env::var("OPENAI_API_KEY").is_ok_and(|key| !key.trim().is_empty());
    let pace_ms = if options.serve { 15 } else { 0 };
    let stand_in = StandIn::start(ari_stand_in::Options {
        pace_ms,
        eager_tools: true,
        history: 0,
        ..Default::default()
    })
    .await?;
    let dir = tempfile::Builder::new().prefix("ari-demo-").tempdir()?;
    // It holds the admin token, with which real money can be spent.
    #[cfg(unix)]
    std::fs::set_permissions(&dir, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
    let config =
        configure(dir.path(), (Ipv4Addr::LOCALHOST, options.port).into(), &stand_in, real_openai)?;

    let token = random::id::<16>("admin");
    std::fs::write(dir.path().join("admin-token"), &token)?;

    let settings = Arc::new(OnceLock::new());
    let routes = options.web.map(|web| page::routes(web, settings.clone())).unwrap_or_default();
    let server = Server::start_with(config.clone(), routes).await?;
    let (_, key) = server
        .ledger()
        .acting_as("cli", "demo")
        .create_key("demo", CREDIT, &Policy::default())
        .await?;

    if options.serve {
        let settings =
            settings.get_or_init(|| connect_options(&server, &key, &config, &stand_in).to_string());
        // The page is given the first line, and not the second.
        let dashboard = json!({ "dashboard": server.dashboard(), "token": token });
        std::io::stdout().write_all(format!("{settings}\n{dashboard}\n").as_bytes())?;
        signals.next().await;
    } else {
        let url = server.url();
        tokio::select! {
            called = call::run(&url, &key, config.trust) => called?,
            () = signals.next() => {}
        }
    }
    server.shutdown(async {}).await;
    Ok(())
}

fn configure(
    dir: &Path,
    listen: SocketAddr,
    stand_in: &StandIn,
    real_openai: bool,
) -> Result<Config> {
    let openai = match real_openai {
        true => "secret_env = \"OPENAI_API_KEY\"\n",
        false => "secret_file = \"api-key\"\nconnect_to = \"{stand_in}\"\n",
    };
    let config = [include_str!("ari.toml"), openai].concat();
    let config = config
        .replace("{listen}", &listen.to_string())
        .replace("{stand_in}", &stand_in.addr().to_string());
    let checkout = include_str!("../../../examples/templates/checkout.toml");
    for (name, text) in [
        ("ari.toml", &*config),
        ("ca.pem", stand_in.ca_pem()),
        ("api-key", API_KEY),
        ("checkout.toml", checkout),
    ] {
        std::fs::write(dir.join(name), text)?;
    }
    Ok(Config::load(&dir.join("ari.toml"))?)
}

/// The options of the SDK's `connect`, and which providers are stand-ins.
fn connect_options(server: &Server, key: &Secret, config: &Config, stand_in: &StandIn) -> Value {
    let address = stand_in.addr().to_string();
    let stand_ins: Vec<_> = config
        .providers
        .iter()
        .filter(|(_, entry)| entry.address == address)
        .map(|(name, _)| name)
        .collect();
    let shop = &config.providers["shop"].provider;
    let pinned: Vec<_> =
        shop.templates.iter().map(|template| template.digest_at(&shop.host).to_string()).collect();
    json!({
        "url": server.url(),
        "key": key.expose(),
        "extraRoots": [stand_in.ca_pem()],
        "hosts": { "shop": shop.host },
        "trustedTemplates": pinned,
        "standIn": stand_ins,
    })
}
