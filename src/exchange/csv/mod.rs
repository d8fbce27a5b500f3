//! CSV as spreadsheets save it and open it.

mod cells;
mod formula;
mod header;
mod number;
mod records;
mod write;

pub(super) use write::{Style, write};

use super::source::{Source, Table};
use crate::document::{Builder, Document};
use crate::error::{Error, Result};

/// What the caller knows about the file.
#[derive(Clone, Debug, Default)]
pub(super) struct Hints {
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub header_line: Option<usize>,
    pub text_columns: Vec<String>,
}

fn checked_delimiter(delimiter: char) -> Result<u8> {
    match delimiter {
        '\t' | ' ' => Ok(delimiter as u8),
        _ if delimiter.is_ascii_punctuation() && !"\"'.-".contains(delimiter) => {
            Ok(delimiter as u8)
        }
        _ => Err(Error::query(format!("{delimiter:?} cannot be the delimiter; try `,` or `;`"))),
    }
}

pub(super) fn read(text: &str, hints: &Hints, source: &mut Source) -> Result<Table> {
    let given = hints.delimiter.map(checked_delimiter).transpose()?;
    let mark = hints.decimal.map(number::Mark::of).transpose()?;
    let (delimiter, mut records) = records::read(text, given, source)?;
    let names = header::take(&mut records, hints.header_line, source)?;
    if let Some(unknown) = hints.text_columns.iter().find(|name| !names.contains(name)) {
        let names = names.join("`, `");
        return Err(Error::query(format!("there is no column `{unknown}`; there are `{names}`")));
    }
    let sheet = cells::Sheet { names: &names, records: &records, delimiter };
    let kinds = sheet.kinds(mark, &hints.text_columns, source)?;
    let document = |record: &records::Record| {
        Builder::with(|out| {
            out.open();
            for ((name, kind), cell) in names.iter().zip(&kinds).zip(&record.cells) {
                if !cell.is_empty() {
                    out.key(name);
                    kind.write(cell, out);
                }
            }
            out.close_object();
            Document::loose(out.value())
        })
    };
    let lines = records.iter().map(|record| record.line).collect();
    Ok(Table { name: None, docs: records.iter().map(document).collect(), lines })
}
