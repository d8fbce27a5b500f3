//! A result as a table that stays in the terminal's history.

use std::io::{BufWriter, Write, stdout};

use ratatui::crossterm::style::Stylize;
use ratatui::crossterm::terminal;
use rilldb::Document;

use super::columns::{Column, Columns, GAP};
use crate::failure::Outcome;
use crate::output::counted;

pub fn print(rows: &[Document]) -> Outcome {
    let room = terminal::size().ok().map(|(width, _)| width).filter(|width| *width > 0);
    let mut all = Columns::default();
    all.measure(rows);
    let columns = all.fit(0, room.unwrap_or(80).into());
    let line = |cell: &dyn Fn(&Column) -> String| {
        columns.iter().map(cell).collect::<Vec<_>>().join(&" ".repeat(GAP)).trim_end().to_owned()
    };
    let (mut heading, mut footer) = (line(&Column::heading), counted(rows.len(), "row"));
    if columns.len() < all.len() {
        let hidden = counted(all.len() - columns.len(), "more column");
        footer += &format!("; {hidden} with --json, or choose with --project");
    }
    if super::has_color() {
        (heading, footer) = (heading.bold().to_string(), footer.dim().to_string());
    }

    let mut out = BufWriter::new(stdout().lock());
    if !columns.is_empty() {
        writeln!(out, "{heading}\n{}", line(&|column| "─".repeat(column.width)))?;
        rows.iter().try_for_each(|row| writeln!(out, "{}", line(&|column| column.cell(row))))?;
    }
    writeln!(out, "{footer}")?;
    Ok(out.flush()?)
}
