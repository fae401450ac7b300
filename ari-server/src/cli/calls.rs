//! `ari-server calls`: reviewing and refunding calls that have no proven usage.

use anyhow::{Result, ensure};
use clap::Subcommand;

use super::list::List;
use crate::admin::calls::{self, Listing};
use crate::ledger::Ledger;

const COLUMNS: [&str; 10] =
    ["time", "id", "key", "provider", "model", "state", "hold", "charge", "forfeited", "reason"];

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the calls that await a late proof, and those that cost a forfeit
    List {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        listing: Listing,
    },
    /// Waive the charge of calls that have no proven usage
    Refund {
        /// The calls' identifiers
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
    },
}

impl Command {
    pub async fn run(self, ledger: &Ledger) -> Result<()> {
        match self {
            Self::List { json, listing } => list(ledger, listing, json).await,
            Self::Refund { ids } => {
                let mut failures = Vec::new();
                for id in ids {
                    let failure = refund(ledger, &id).await.err();
                    failures.extend(failure.map(|error| format!("cannot refund {id}: {error:#}")));
                }
                ensure!(failures.is_empty(), failures.join("\n"));
                Ok(())
            }
        }
    }
}

async fn list(ledger: &Ledger, listing: Listing, json: bool) -> Result<()> {
    let filter = listing.filter(ledger).await?;
    let (mut list, mut page) = (List::new(&COLUMNS, json)?, ledger.calls(&filter, None).await?);
    while !page.is_empty() {
        list.extend(page.iter().map(calls::describe))?;
        page = ledger.calls(&filter, page.last()).await?;
    }
    Ok(list.finish()?)
}

async fn refund(ledger: &Ledger, id: &str) -> Result<()> {
    let (call, first) = calls::refund(ledger, id).await?;
    match call.receipt.refunded.filter(|_| first) {
        Some(amount) => eprintln!("{id}: ${amount} went back to {}", call.receipt.account),
        None => eprintln!("{id}: was refunded before"),
    }
    Ok(())
}
