//! `ari-server keys`.

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use serde_json::Value;

use super::list::List;
use crate::admin::keys::{self, Created, NewKey};
use crate::admin::restrictions::{Restrictions, summary};
use crate::admin::values;
use crate::config::Config;
use crate::ledger::{Ledger, Nanos, dollars};

const COLUMNS: [&str; 8] =
    ["id", "name", "status", "balance", "held", "exposed", "strikes", "restrictions"];

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make a key, and print it alone on standard output. It cannot be shown again.
    Create(NewKey),
    /// List keys with their balances, exposure, strikes and restrictions
    List {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Print one key as JSON, with what is left of its exposure limit and the strikes that suspend it
    Show {
        /// The key's name or identifier
        key: String,
    },
    /// Add credit to a key, or take some back
    Credit {
        /// The key's name or identifier
        key: String,
        /// US dollars; below zero to take credit back
        #[arg(value_name = "DOLLARS", value_parser = values::signed_amount, allow_negative_numbers = true)]
        amount: Nanos,
        /// Your name for this payment. Repeating the command with it adds nothing more
        #[arg(long, value_parser = values::name)]
        reference: Option<String>,
    },
    /// Change a key's restrictions. `none` lifts one
    #[command(visible_alias = "restrict")]
    Update {
        /// The key's name or identifier
        key: String,
        #[command(flatten)]
        restrictions: Restrictions,
    },
    /// End a key for good
    Revoke {
        /// The key's name or identifier, or the key itself
        key: String,
    },
    /// Lift the suspension of a key that had too many unproven calls
    Resume {
        /// The key's name or identifier
        key: String,
    },
}

impl Command {
    pub async fn run(self, config: &Config, ledger: &Ledger) -> Result<()> {
        let offered = Vec::from_iter(config.providers.keys().cloned());
        let id = match self {
            Self::Create(new) => {
                let Created { account, key, warning } = keys::create(ledger, new, &offered).await?;
                writeln!(io::stdout(), "{}", key.expose())?;
                warning.iter().for_each(|warning| eprintln!("warning: {warning}"));
                account.id
            }
            Self::List { json } => return list(ledger, json).await,
            Self::Show { key } => {
                let shown = keys::show(ledger, &key).await?;
                return Ok(writeln!(io::stdout(), "{shown:#}")?);
            }
            Self::Credit { key, amount, reference } => {
                let id = keys::find(ledger, &key).await?.id;
                if !keys::credit(ledger, &id, amount, reference).await? {
                    eprintln!("This reference was entered before, so nothing was added.");
                }
                id
            }
            Self::Update { key, restrictions } => {
                let account = keys::find(ledger, &key).await?;
                keys::update(ledger, &account, restrictions, &offered).await?;
                account.id
            }
            Self::Revoke { key } => {
                let id = keys::find(ledger, &key).await?.id;
                ledger.revoke(&id).await?;
                id
            }
            Self::Resume { key } => {
                let id = keys::find(ledger, &key).await?.id;
                ledger.resume(&id).await?;
                id
            }
        };
        let account = ledger.account(&id).await?;
        let (status, balance) = (keys::status(&account), dollars(account.balance));
        eprintln!("{id} ({}): {status}, with ${balance}", account.name);
        Ok(())
    }
}

async fn list(ledger: &Ledger, json: bool) -> Result<()> {
    let accounts = ledger.accounts().await?;
    let mut keys = keys::describe_all(ledger, &accounts).await?;
    if json {
        return Ok(writeln!(io::stdout(), "{:#}", Value::from(keys))?);
    }
    for (key, account) in keys.iter_mut().zip(&accounts) {
        key["restrictions"] = summary(account).into();
    }
    let mut list = List::new(&COLUMNS, false)?;
    list.extend(keys)?;
    Ok(list.finish()?)
}
