//! `ari-server changes`: the record of administrative changes.

use anyhow::Result;

use super::list::{List, PAGE};
use crate::admin::{changes, keys};
use crate::ledger::{Ledger, Order};

const COLUMNS: [&str; 6] = ["time", "source", "actor", "action", "key", "details"];

#[derive(clap::Args)]
pub(super) struct Command {
    /// Only changes to the key with this name or identifier
    #[arg(long)]
    key: Option<String>,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

impl Command {
    pub async fn run(self, ledger: &Ledger) -> Result<()> {
        let account = keys::find_id(ledger, self.key).await?;
        let (mut list, mut after) = (List::new(&COLUMNS, self.json)?, None);
        loop {
            let page = ledger.changes(account.as_deref(), Order::Oldest, after, PAGE).await?;
            list.extend(page.items.iter().map(changes::describe))?;
            after = page.next;
            if after.is_none() {
                return Ok(list.finish()?);
            }
        }
    }
}
