//! Rows of text as an aligned table or as CSV.

use std::io::{self, Write};

/// Rows under a header. CSV is written as it comes; a table waits to learn its widths.
pub(crate) enum TableWriter<W: Write> {
    Table(W, Vec<Vec<String>>),
    Csv(W),
}

impl<W: Write> TableWriter<W> {
    pub fn new(mut out: W, csv: bool, header: &[&str]) -> io::Result<Self> {
        if !csv {
            return Ok(Self::Table(
                out,
                vec![header.iter().map(|name| name.to_uppercase()).collect()],
            ));
        }
        out.write_all(csv_line(header.iter().map(|name| name.to_string())).as_bytes())?;
        Ok(Self::Csv(out))
    }

    pub fn row(&mut self, cells: Vec<String>) -> io::Result<()> {
        match self {
            Self::Table(_, rows) => rows.push(cells.iter().map(|cell| printable(cell)).collect()),
            Self::Csv(out) => out.write_all(csv_line(cells).as_bytes())?,
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        let (mut out, rows) = match self {
            Self::Table(out, rows) => (out, rows),
            Self::Csv(mut out) => return out.flush(),
        };
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
        for row in &rows {
            let line: String =
                row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            writeln!(out, "{}", line.trim_end())?;
        }
        out.flush()
    }
}

/// One line of CSV.
pub(crate) fn csv_line(cells: impl IntoIterator<Item = String>) -> String {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells.into_iter().map(inert)).expect("a vector takes any record");
    let line = writer.into_inner().expect("a vector needs no flushing");
    String::from_utf8(line).expect("the cells are text")
}

/// Keeps a cell from steering the terminal.
fn printable(cell: &str) -> String {
    if cell.is_empty() { "-".into() } else { cell.replace(char::is_control, "\u{fffd}") }
}

/// Keeps a spreadsheet from running a cell as a formula. A negative number stays a number.
fn inert(cell: String) -> String {
    let formula =
        cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    let number = cell
        .strip_prefix('-')
        .is_some_and(|rest| rest.bytes().all(|b| b.is_ascii_digit() || b == b'.'));
    if formula && !number { format!("'{cell}") } else { cell }
}
