//! `ari-server calls`: reviewing and refunding calls that have no proven usage.

use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use serde_json::{Value, json};

use super::output::Sheet;
use super::values::Selection;
use crate::clock;
use crate::ledger::{Call, Error, Ledger, State, dollars};

const COLUMNS: [&str; 9] =
    ["time", "id", "key", "provider", "model", "state", "hold", "charge", "reason"];

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the calls that await a proof or cost their hold for want of one
    List {
        /// The states to list
        #[arg(long, value_delimiter = ',', default_value = "stored,unproven")]
        state: Vec<State>,
        /// Print a JSON array
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        selection: Selection,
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
            Self::List { state, json, selection } => list(ledger, &state, json, &selection).await,
            Self::Refund { ids } => {
                for id in ids {
                    refund(ledger, id.trim())
                        .await
                        .with_context(|| format!("cannot refund {id}"))?;
                }
                Ok(())
            }
        }
    }
}

async fn list(ledger: &Ledger, states: &[State], json: bool, selection: &Selection) -> Result<()> {
    let mut rows = Vec::new();
    let collect = async |call: Call| {
        rows.extend(states.contains(&call.state).then(|| cells(call)));
        Ok(())
    };
    selection.each(ledger, collect).await?;
    if json {
        let object = |row: [Option<String>; 9]| {
            COLUMNS.into_iter().zip(row.map(|cell| json!(cell))).collect::<Value>()
        };
        return Ok(writeln!(
            io::stdout(),
            "{:#}",
            rows.into_iter().map(object).collect::<Value>()
        )?);
    }
    let mut sheet = Sheet::new(io::stdout().lock(), false, &COLUMNS)?;
    for row in rows {
        sheet.row(row.map(Option::unwrap_or_default).into())?;
    }
    Ok(sheet.finish()?)
}

fn cells(Call { receipt, state, hold, charge, reason, .. }: Call) -> [Option<String>; 9] {
    let (state, hold, charge) =
        (Some(state.to_string()), Some(dollars(hold)), Some(dollars(charge)));
    [
        Some(receipt.time),
        Some(receipt.id),
        Some(receipt.account),
        Some(receipt.provider),
        receipt.model,
        state,
        hold,
        charge,
        reason,
    ]
}

async fn refund(ledger: &Ledger, id: &str) -> Result<()> {
    match ledger.refund(id, clock::now()).await {
        Ok(call) => {
            eprintln!("{id}: ${} went back to {}", dollars(call.hold), call.receipt.account)
        }
        Err(Error::WrongState(State::Refunded)) => eprintln!("{id}: was refunded before"),
        Err(Error::WrongState(State::Settled)) => {
            bail!("its usage was proven; `keys credit` can give money back")
        }
        Err(error) => return Err(error.into()),
    }
    Ok(())
}
