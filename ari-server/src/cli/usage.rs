//! `ari-server usage`: what was charged, as receipts or as totals.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;

use super::list::PAGE;
use crate::admin::calls::Selection;
use crate::admin::table::TableWriter;
use crate::admin::usage::{Format, Report};
use crate::ledger::{Group, Ledger};

#[derive(Args)]
pub(super) struct Command {
    /// Print a JSON array: signed receipts, or totals with --by
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV: a row for each call, or totals with --by
    #[arg(long)]
    csv: bool,
    /// Add up calls by these [default for the table: day,key,model]
    #[arg(long, value_delimiter = ',')]
    by: Vec<Group>,
    #[command(flatten)]
    selection: Selection,
}

impl Command {
    pub async fn run(self, ledger: &Ledger) -> Result<()> {
        let Self { json, csv, mut by, selection } = self;
        if !json && !csv {
            if by.is_empty() {
                by = vec![Group::Day, Group::Key, Group::Model];
            }
            return table(Report::new(ledger, selection, by).await?).await;
        }
        let format = if json { Format::Json } else { Format::Csv };
        let mut export = Report::new(ledger, selection, by).await?.export(format);
        while let Some(part) = export.next().await? {
            io::stdout().write_all(part.as_bytes())?;
        }
        Ok(())
    }
}

async fn table(report: Report) -> Result<()> {
    let (mut table, mut after) = (TableWriter::new(io::stdout(), false, &report.columns())?, None);
    loop {
        let page = report.totals(after.as_ref(), 10 * PAGE).await?;
        page.items.into_iter().try_for_each(|row| table.row(row.cells()))?;
        after = page.next;
        if after.is_none() {
            return Ok(table.finish()?);
        }
    }
}
