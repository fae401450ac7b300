//! Statements whose shape is known only when they run.

use std::fmt::Write;

use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, AssertSqlSafe};

use crate::ledger::Result;

/// A statement under construction. Its syntax comes only from literals, and any other text is bound as a parameter.
pub(in crate::ledger) struct Sql {
    text: String,
    parameters: Vec<String>,
}

impl Sql {
    pub fn new(start: &'static str) -> Self {
        Self { text: start.into(), parameters: Vec::new() }
    }

    pub fn push(&mut self, syntax: &'static str) -> &mut Self {
        self.text += syntax;
        self
    }

    /// Adds a number, or NULL.
    pub fn number(&mut self, number: impl Into<Option<i64>>) -> &mut Self {
        match number.into() {
            Some(number) => write!(self.text, " {number}").expect("a string takes any text"),
            None => self.text += "NULL",
        }
        self
    }

    /// Adds a text. PostgreSQL would take a NUL in it for a fault of ours, and no stored text has one.
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.parameters.push(text.replace('\0', "\u{fffd}"));
        write!(self.text, "${}", self.parameters.len()).expect("a string takes any text");
        self
    }

    /// Has `add` add each item, with commas between them.
    pub fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut add: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        for (index, item) in items.into_iter().enumerate() {
            add(self.push(if index == 0 { "" } else { ", " }), item);
        }
        self
    }

    pub async fn run(self, db: impl AnyExecutor<'_>) -> Result<Vec<AnyRow>> {
        let query = sqlx::query(AssertSqlSafe(self.text)).persistent(false);
        let query = self.parameters.into_iter().fold(query, |query, text| query.bind(text));
        Ok(query.fetch_all(db).await?)
    }
}
