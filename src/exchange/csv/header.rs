//! Finding the row that names the columns, and holding the other rows against it.

use super::formula;
use super::number::{self, Mark};
use super::records::{Record, SAMPLE, usual_width};
use crate::error::Result;
use crate::exchange::source::Source;

const REMEDY: &str = "give the header's line with `Import::header_line`, or 0 if there is none";

/// Gives the names of the columns, and leaves only the rows of data. A column with neither a name
/// nor values gets an empty name.
pub(super) fn take(
    records: &mut Vec<Record>,
    given: Option<usize>,
    source: &mut Source,
) -> Result<Vec<String>> {
    let at = match given {
        Some(0) => {
            let width = records.iter().map(|record| record.cells.len()).max().unwrap_or(0);
            return Ok((0..width).map(made_up).collect());
        }
        Some(line) => records
            .iter()
            .position(|record| record.line == line)
            .ok_or_else(|| source.error_on(line, "no row starts on this line"))?,
        None => find(records, source)?,
    };
    let header = records.remove(at);
    records.drain(..at);

    let mut names: Vec<_> =
        header.cells.iter().map(|name| formula::unguard(name).into_owned()).collect();
    for (column, name) in names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
        let is_used = |record: &Record| record.cells.get(column).is_some_and(|it| !it.is_empty());
        match records.iter().any(is_used) {
            // pandas and R leave the column of row labels without a name.
            true if column == 0 || given.is_some() => *name = made_up(column),
            true => {
                let problem = format!("column {} has values but no name", column + 1);
                return Err(
                    source.error_on(header.line, format!("{problem}; name it, or {REMEDY}"))
                );
            }
            false => {}
        }
    }
    let mut seen = foldhash::HashSet::default();
    if let Some(twice) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        let message = format!("two columns are called `{twice}`; rename one, or {REMEDY}");
        return Err(source.error_on(header.line, message));
    }
    check_rows(records, &names, header.line, source)?;
    Ok(names)
}

fn made_up(column: usize) -> String {
    format!("column{}", column + 1)
}

/// The header is the first row that fills more than half of the table's width. A title, notes and
/// the names of groups of columns are narrower.
fn find(records: &[Record], source: &mut Source) -> Result<usize> {
    let (width, _) = usual_width(records);
    let regular = records.iter().take(SAMPLE).filter(|record| record.cells.len() <= width);
    let fullest = regular.map(Record::filled).max().unwrap_or(0);
    let at = records.iter().position(|record| record.filled() * 2 > fullest);
    let at = at.ok_or_else(|| source.error("there is no header, and nothing to import"))?;

    let (header, first) = (&records[at], &records[0]);
    let is_number = |cell: &&str| number::parse(cell, Mark::Point).is_some();
    let numbers = header.cells.iter().filter(is_number).count();
    // Years may head columns, so numbers in a first row are not proof by themselves.
    let is_year = |cell: &str| cell.parse().is_ok_and(|year: u16| (1800..2200).contains(&year));
    let odd = header.cells.iter().filter(is_number).find(|cell| !is_year(cell));
    match odd {
        Some(cell) if at > 0 || numbers == header.filled() || is_number(&&header.cells[0]) => {
            let message =
                format!("this looks like data, not a header, because of `{cell}`; {REMEDY}");
            return Err(source.error_on(header.line, message));
        }
        Some(cell) => {
            let message = format!("a column is called `{cell}`; if this row is data, {REMEDY}");
            source.warn_on(header.line, message);
        }
        None => {}
    }
    if at > 0 {
        let title = first.cells.iter().find(|cell| !cell.is_empty()).unwrap_or_default();
        let message =
            format!("took this line for the header, and left out what is above it (`{title:.40}`)");
        source.warn_on(header.line, message);
    }
    Ok(at)
}

fn check_rows(
    records: &[Record],
    names: &[String],
    header: usize,
    source: &mut Source,
) -> Result<()> {
    for record in records {
        if let Some(cell) = record.cells.iter().skip(names.len()).find(|cell| !cell.is_empty()) {
            let message = format!(
                "`{cell:.40}` lies beyond the {} columns that line {header} names; put quotes \
                 around a cell that contains the delimiter, or {REMEDY}",
                names.len()
            );
            return Err(source.error_on(record.line, message));
        }
    }
    let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let mut short = records.iter().filter(|record| record.cells.len() < named);
    if let Some(first) = short.next() {
        let (cells, count) = (first.cells.len(), 1 + short.count());
        let message = format!("this row has {cells} of {named} cells; the rest count as empty");
        source.warn_on(first.line, format!("{message} ({count} in all)"));
    }
    let is_sum = |cell: &str| {
        let label = cell.trim_end_matches(':').to_lowercase();
        ["total", "totals", "grand total", "sum", "summe", "gesamt"].contains(&label.as_str())
    };
    if let [_, .., last] = records
        && last.cells.iter().find(|cell| !cell.is_empty()).is_some_and(is_sum)
    {
        source
            .warn_on(last.line, "this looks like a row of totals, and is imported like any other");
    }
    Ok(())
}
