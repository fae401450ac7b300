//! Printing objects as a table of some of their members, or whole as a JSON array.

use std::io::{self, BufWriter, Stdout, Write};

use serde_json::Value;

use crate::admin::table::TableWriter;

/// The items that a command reads at a time.
pub(super) const PAGE: usize = 1000;

pub(super) enum List {
    Table(&'static [&'static str], TableWriter<Stdout>),
    Json { out: BufWriter<Stdout>, begun: bool },
}

impl List {
    pub fn new(columns: &'static [&'static str], json: bool) -> io::Result<Self> {
        Ok(match json {
            true => Self::Json { out: BufWriter::new(io::stdout()), begun: false },
            false => Self::Table(columns, TableWriter::new(io::stdout(), false, columns)?),
        })
    }

    pub fn extend(&mut self, objects: impl IntoIterator<Item = Value>) -> io::Result<()> {
        objects.into_iter().try_for_each(|object| match self {
            Self::Table(columns, table) => {
                table.row(columns.iter().map(|name| cell(&object[name])).collect())
            }
            Self::Json { out, begun } => {
                write!(out, "{}\n{object}", if std::mem::replace(begun, true) { ',' } else { '[' })
            }
        })
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Table(_, table) => table.finish(),
            Self::Json { mut out, begun } => {
                writeln!(out, "{}", if begun { "\n]" } else { "[]" }).and_then(|()| out.flush())
            }
        }
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::Bool(true) => "yes".into(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
