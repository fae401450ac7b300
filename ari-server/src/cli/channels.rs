//! `ari-server channels`: the payment channels that hold money.

use std::io;

use anyhow::Result;

use crate::admin::table::TableWriter;
use crate::clock;
use crate::ledger::{Channel, Closing, Ledger, UNIT, dollars};

const COLUMNS: [&str; 9] =
    ["channel", "key", "state", "balance", "signed", "charged", "held", "claimed", "last_used"];

#[derive(clap::Args)]
pub(super) struct Command {
    /// Print CSV
    #[arg(long)]
    csv: bool,
}

impl Command {
    pub async fn run(self, ledger: &Ledger) -> Result<()> {
        let channels = ledger.live_channels().await?;
        let mut table = TableWriter::new(io::stdout().lock(), self.csv, &COLUMNS)?;
        for Channel { id, account, voucher, keep, chain, owed, held, active_at, .. } in channels {
            let state = match keep {
                _ if chain.closing != Closing::Open => "closing",
                _ if chain.withdrawal_at != 0 => "withdrawing",
                _ if !chain.live => "depositing",
                Some(0) => "refunding",
                _ => "open",
            };
            let amounts =
                [chain.balance * UNIT, voucher.amount * UNIT, owed, held, chain.claimed * UNIT];
            let cells = [id, account, state.into()].into_iter().chain(amounts.map(dollars));
            table.row(cells.chain([clock::rfc3339(active_at)]).collect())?;
        }
        Ok(table.finish()?)
    }
}
