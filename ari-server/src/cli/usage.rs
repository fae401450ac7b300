//! `ari-server usage`: what was charged, as receipts or as totals.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};

use anyhow::Result;
use ari_protocol::receipt::Receipt;
use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use super::output::Sheet;
use super::values::Selection;
use crate::clock;
use crate::ledger::{Call, Ledger, Nanos, State, dollars};

/// The usage classes that have a column each. The rest share the `other` column.
const CLASSES: [&str; 4] = ["input", "cached_input", "cache_write", "output"];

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
    /// Only this model's calls
    #[arg(long)]
    model: Option<String>,
    #[command(flatten)]
    selection: Selection,
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    Day,
    Key,
    Provider,
    Model,
}

#[derive(Default)]
struct Total {
    calls: u64,
    unproven: u64,
    usage: BTreeMap<String, u64>,
    charge: Nanos,
}

type Names = BTreeMap<String, String>;

impl Command {
    pub async fn run(mut self, ledger: &Ledger) -> Result<()> {
        let names = ledger
            .accounts()
            .await?
            .into_iter()
            .map(|account| (account.id, account.name))
            .collect();
        let out = BufWriter::new(io::stdout().lock());
        match (self.by.is_empty(), self.json, self.csv) {
            (true, true, _) => return self.receipts(ledger, out).await,
            (true, _, true) => return self.rows(ledger, &names, out).await,
            (true, ..) => self.by = vec![Group::Day, Group::Key, Group::Model],
            (false, ..) => {}
        }
        self.totals(ledger, &names, out).await
    }

    async fn each(
        &self,
        ledger: &Ledger,
        mut visit: impl AsyncFnMut(Call) -> Result<()>,
    ) -> Result<()> {
        let wanted = |call: &Call| {
            call.state.has_receipt() && (self.model.is_none() || self.model == call.receipt.model)
        };
        self.selection
            .each(ledger, async |call| if wanted(&call) { visit(call).await } else { Ok(()) })
            .await
    }

    /// One receipt a line, so that a ledger of any size prints in constant memory.
    async fn receipts(&self, ledger: &Ledger, mut out: impl Write) -> Result<()> {
        let mut first = true;
        self.each(ledger, async |call| {
            let receipt = ledger.attach_proof(call.receipt).await?;
            let opening = if std::mem::take(&mut first) { '[' } else { ',' };
            Ok(write!(out, "{opening}\n{}", receipt.to_json())?)
        })
        .await?;
        writeln!(out, "{}", if first { "[]" } else { "\n]" })?;
        Ok(out.flush()?)
    }

    async fn rows(&self, ledger: &Ledger, names: &Names, out: impl Write) -> Result<()> {
        let before = ["time", "id", "key", "name", "provider", "model", "status", "lane", "proof"];
        let mut sheet =
            Sheet::new(out, true, &[&before[..], &CLASSES, &["other", "charge"]].concat())?;
        self.each(ledger, async |call| {
            let Receipt {
                time,
                id,
                account,
                provider,
                model,
                status,
                lane,
                proof,
                usage,
                charge,
                ..
            } = call.receipt;
            let name = names.get(&account).cloned().unwrap_or_default();
            let status = status.map(|status| status.to_string()).unwrap_or_default();
            let cells = vec![
                time,
                id,
                account,
                name,
                provider,
                model.unwrap_or_default(),
                status,
                lane,
                proof,
            ];
            Ok(sheet.row([cells, usage_cells(&usage), vec![charge]].concat())?)
        })
        .await?;
        Ok(sheet.finish()?)
    }

    async fn totals(&self, ledger: &Ledger, names: &Names, mut out: impl Write) -> Result<()> {
        let mut totals = BTreeMap::<Vec<String>, Total>::new();
        self.each(ledger, async |call| {
            let group = self.by.iter().flat_map(|group| group.cells(&call, names)).collect();
            totals.entry(group).or_default().add(&call);
            Ok(())
        })
        .await?;

        let header: Vec<&str> = self.by.iter().flat_map(|group| group.header()).copied().collect();
        if self.json {
            let objects =
                totals.into_iter().map(|(group, Total { calls, unproven, usage, charge })| {
                    let sums = [
                        ("calls", json!(calls)),
                        ("unproven", json!(unproven)),
                        ("usage", json!(usage)),
                    ];
                    let group = header.iter().copied().zip(group.into_iter().map(Value::from));
                    group.chain(sums).chain([("charge", dollars(charge).into())]).collect::<Value>()
                });
            writeln!(out, "{:#}", objects.collect::<Value>())?;
            return Ok(out.flush()?);
        }
        let header = [&header[..], &["calls", "unproven"], &CLASSES, &["other", "charge"]].concat();
        let mut sheet = Sheet::new(out, self.csv, &header)?;
        for (group, total) in totals {
            let counts = vec![total.calls.to_string(), total.unproven.to_string()];
            sheet.row(
                [group, counts, usage_cells(&total.usage), vec![dollars(total.charge)]].concat(),
            )?;
        }
        Ok(sheet.finish()?)
    }
}

impl Group {
    fn header(self) -> &'static [&'static str] {
        match self {
            Self::Day => &["day"],
            Self::Key => &["key", "name"],
            Self::Provider => &["provider"],
            Self::Model => &["provider", "model"],
        }
    }

    fn cells(self, call: &Call, names: &Names) -> Vec<String> {
        let Receipt { account, provider, model, .. } = &call.receipt;
        match self {
            Self::Day => vec![clock::date(call.created_at).to_string()],
            Self::Key => vec![account.clone(), names.get(account).cloned().unwrap_or_default()],
            Self::Provider => vec![provider.clone()],
            Self::Model => vec![provider.clone(), model.clone().unwrap_or_default()],
        }
    }
}

impl Total {
    fn add(&mut self, call: &Call) {
        self.calls += 1;
        self.unproven += u64::from(call.state == State::Unproven);
        self.charge = self.charge.saturating_add(call.charge);
        for (class, count) in &call.receipt.usage {
            let sum = self.usage.entry(class.clone()).or_default();
            *sum = sum.saturating_add(*count);
        }
    }
}

fn usage_cells(usage: &BTreeMap<String, u64>) -> Vec<String> {
    let other = usage.iter().filter(|(class, _)| !CLASSES.contains(&class.as_str()));
    let other =
        other.map(|(class, count)| format!("{class}={count}")).collect::<Vec<_>>().join(" ");
    CLASSES.iter().map(|class| usage.get(*class).unwrap_or(&0).to_string()).chain([other]).collect()
}
