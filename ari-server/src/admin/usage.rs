//! What was charged, as receipts or as totals: page by page, or as an export of any size.

use std::collections::BTreeMap;
use std::fmt::Display;

use ari_protocol::receipt::Receipt;
use serde_json::{Value, json};

use super::Result;
use super::calls::Selection;
use super::table::csv_line;
use crate::clock::{self, DAY};
use crate::ledger::{
    CLASSES, Call, Filter, Group, Ledger, Order, Page, Position, State, Total, dollars,
};

/// A page of receipts ends early at this size, since a plonky2 proof takes 200 KB or more.
const MAX_PROOF_BYTES: usize = 4 << 20;

/// The calls, and the totals, that an export reads at a time.
const CALLS_AT_ONCE: usize = 500;
const TOTALS_AT_ONCE: usize = 5000;

const CALL_COLUMNS: [&str; 9] =
    ["time", "id", "key", "name", "provider", "model", "status", "lane", "proof"];

/// The calls that have a receipt, one by one or added up.
pub(crate) struct Report {
    ledger: Ledger,
    filter: Filter,
    by: Vec<Group>,
}

/// A total, with the cells that name its group.
pub(crate) struct Row {
    group: Vec<(&'static str, String)>,
    total: Total,
}

impl Report {
    /// Without groups, the report is of single calls.
    pub async fn new(ledger: &Ledger, selection: Selection, by: Vec<Group>) -> Result<Self> {
        let states = vec![State::Settled, State::Unproven, State::Refunded];
        let filter = Filter { states, ..selection.filter(ledger).await? };
        Ok(Self { ledger: ledger.for_reports(), filter, by })
    }

    pub fn is_grouped(&self) -> bool {
        !self.by.is_empty()
    }

    /// Signed receipts, with their proofs.
    pub async fn receipts(&self, after: Option<&Position>, limit: usize) -> Result<Page<Receipt>> {
        let page = self.ledger.search_calls(&self.filter, Order::Oldest, after, limit).await?;
        let (mut items, mut bytes, mut last) = (Vec::new(), 0, None);
        for call in page.items {
            if bytes > MAX_PROOF_BYTES {
                return Ok(Page { items, next: last });
            }
            last = Some(call.position());
            let receipt = self.ledger.attach_proof(call.receipt).await?;
            bytes += receipt.plonky2.as_ref().map_or(0, |it| it.proof.len() + it.evidence.len());
            items.push(receipt);
        }
        Ok(Page { items, next: page.next })
    }

    pub async fn totals(&self, after: Option<&Total>, limit: usize) -> Result<Page<Row, Total>> {
        let Page { items, next } = self.ledger.totals(&self.filter, &self.by, after, limit).await?;
        let names = self.ledger.names(items.iter().map(|total| total.account.clone()).collect());
        let names = names.await?;
        let row = |total: Total| {
            let cell = |name| match name {
                "day" => clock::date(total.day * DAY).to_string(),
                "key" => total.account.clone(),
                "name" => names[&total.account].clone(),
                "provider" => total.provider.clone(),
                _ => total.model.clone(),
            };
            Row { group: self.group_columns().map(|name| (name, cell(name))).collect(), total }
        };
        Ok(Page { items: items.into_iter().map(row).collect(), next })
    }

    /// The header of its table or CSV.
    pub fn columns(&self) -> Vec<&'static str> {
        let before = match self.is_grouped() {
            true => self.group_columns().chain(["calls", "unproven"]).collect(),
            false => CALL_COLUMNS.to_vec(),
        };
        [&before[..], &CLASSES, &["other", "charge"]].concat()
    }

    fn group_columns(&self) -> impl Iterator<Item = &'static str> {
        let columns = |group: &Group| match group {
            Group::Day => &["day"][..],
            Group::Key => &["key", "name"],
            Group::Provider => &["provider"],
            Group::Model => &["provider", "model"],
        };
        self.by.iter().flat_map(columns).copied()
    }

    pub fn export(self, format: Format) -> Export {
        Export { report: self, format, last_call: None, last_total: None, rows: None, ended: false }
    }
}

impl Row {
    pub fn cells(self) -> Vec<String> {
        let Total { calls, unproven, usage, charge, .. } = self.total;
        let group = self.group.into_iter().map(|(_, cell)| cell);
        let counts = [calls.to_string(), unproven.to_string()];
        group.chain(counts).chain(usage_cells(&usage)).chain([dollars(charge)]).collect()
    }

    pub fn json(self) -> Value {
        let Total { calls, unproven, usage, charge, .. } = self.total;
        let sums = [
            ("calls", json!(calls)),
            ("unproven", json!(unproven)),
            ("usage", json!(usage)),
            ("charge", json!(dollars(charge))),
        ];
        self.group.into_iter().map(|(name, cell)| (name, cell.into())).chain(sums).collect()
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    Csv,
    /// An array, with an element on each line.
    Json,
}

/// A whole report as text, which is read from the ledger as it is asked for.
pub(crate) struct Export {
    report: Report,
    format: Format,
    last_call: Option<Position>,
    last_total: Option<Total>,
    /// How many rows have been given, once anything has.
    rows: Option<usize>,
    ended: bool,
}

impl Export {
    /// The next part, or nothing at the end.
    pub async fn next(&mut self) -> Result<Option<String>> {
        if self.ended {
            return Ok(None);
        }
        let mut text = match (self.rows, self.format) {
            (None, Format::Csv) => csv_line(self.report.columns().into_iter().map(String::from)),
            (None, Format::Json) => "[".into(),
            _ => String::new(),
        };
        let lines = self.lines().await?;
        let rows = self.rows.get_or_insert(0);
        for line in lines {
            if self.format == Format::Json {
                text += if *rows == 0 { "\n" } else { ",\n" };
            }
            text += &line;
            *rows += 1;
        }
        self.ended = self.last_call.is_none() && self.last_total.is_none();
        if self.ended && self.format == Format::Json {
            text += if *rows == 0 { "]\n" } else { "\n]\n" };
        }
        Ok(Some(text))
    }

    async fn lines(&mut self) -> Result<Vec<String>> {
        let Self { report, format, last_call, last_total, .. } = self;
        if report.is_grouped() {
            let page = report.totals(last_total.as_ref(), TOTALS_AT_ONCE).await?;
            *last_total = page.next;
            let line = |row: Row| match format {
                Format::Csv => csv_line(row.cells()),
                Format::Json => row.json().to_string(),
            };
            return Ok(page.items.into_iter().map(line).collect());
        }
        if *format == Format::Json {
            let page = report.receipts(last_call.as_ref(), CALLS_AT_ONCE).await?;
            *last_call = page.next;
            return Ok(page.items.iter().map(Receipt::to_json).collect());
        }
        let Report { ledger, filter, .. } = report;
        let page =
            ledger.search_calls(filter, Order::Oldest, last_call.as_ref(), CALLS_AT_ONCE).await?;
        let accounts = page.items.iter().map(|call| call.receipt.account.clone()).collect();
        let names = ledger.names(accounts).await?;
        *last_call = page.next;
        Ok(page.items.into_iter().map(|call| csv_line(call_cells(call, &names))).collect())
    }
}

fn call_cells(Call { receipt, .. }: Call, names: &BTreeMap<String, String>) -> Vec<String> {
    let Receipt { time, id, account, provider, model, status, lane, proof, usage, charge, .. } =
        receipt;
    let (name, model) = (names[&account].clone(), model.unwrap_or_default());
    let status = status.map(|status| status.to_string()).unwrap_or_default();
    let cells = [time, id, account, name, provider, model, status, lane, proof];
    cells.into_iter().chain(usage_cells(&usage)).chain([charge]).collect()
}

/// A cell for each of [`CLASSES`], and one for the rest.
fn usage_cells(usage: &BTreeMap<String, impl Display>) -> Vec<String> {
    let other = usage.iter().filter(|(class, _)| !CLASSES.contains(&class.as_str()));
    let other: Vec<_> = other.map(|(class, count)| format!("{class}={count}")).collect();
    let count = |class: &&str| usage.get(*class).map_or("0".into(), ToString::to_string);
    CLASSES.iter().map(count).chain([other.join(" ")]).collect()
}
