//! From text to rows of cells: finding the delimiter, and refusing quotes that swallow rows.

use std::collections::BTreeMap;

use csv::{ReaderBuilder, StringRecord};
use regex::Regex;

use crate::error::{Error, Result};
use crate::exchange::source::{Source, line_ends};

/// How many rows the form of a file is judged by.
pub(super) const SAMPLE: usize = 200;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// A row that has something in it, with its cells trimmed.
pub(super) struct Record {
    pub line: usize,
    pub cells: StringRecord,
}

impl Record {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

/// The most common number of cells, the larger of a tie, and how many rows have it.
pub(super) fn usual_width(records: &[Record]) -> (usize, usize) {
    let mut rows_by_width = BTreeMap::new();
    for record in records.iter().take(SAMPLE) {
        *rows_by_width.entry(record.cells.len()).or_insert(0) += 1;
    }
    rows_by_width.into_iter().max_by_key(|(_, rows)| *rows).unwrap_or_default()
}

/// Gives the delimiter and the rows.
pub(super) fn read(text: &str, given: Option<u8>, source: &Source) -> Result<(u8, Vec<Record>)> {
    // Excel's way to name the delimiter. The line's end stays, so that the others keep their numbers.
    let (named, text) = match text.as_bytes() {
        [b's', b'e', b'p', b'=', named, b'\r' | b'\n', ..] if named.is_ascii() => {
            (Some(super::checked_delimiter(char::from(*named))?), &text[5..])
        }
        _ => (None, text),
    };
    let delimiter = given.or(named).map_or_else(|| detect(text, source), Ok)?;
    let (records, bad_quote) = split(text, delimiter)?;
    match bad_quote {
        None => Ok((delimiter, records)),
        Some(line) => Err(source.error_on(
            line,
            "a quoted cell in this row is not closed, or has more after its closing quote; \
             a quote inside a quoted cell is written twice",
        )),
    }
}

/// The delimiter that cuts the most rows into the same number of cells.
fn detect(text: &str, source: &Source) -> Result<u8> {
    let start = &text[..text.floor_char_boundary(256 << 10)];
    let mut fitting = Vec::new();
    for delimiter in DELIMITERS {
        let (records, bad_quote) = split(start, delimiter)?;
        let (width, rows) = usual_width(&records);
        let cuts_first = records.first().is_some_and(|first| first.cells.len() > 1);
        if width > 1 || cuts_first {
            let rows = if width > 1 { rows } else { 0 };
            let line = records.first().map_or(1, |first| first.line);
            fitting.push(((rows, bad_quote.is_none(), cuts_first), delimiter, line));
        }
    }
    fitting.sort_by_key(|(score, ..)| std::cmp::Reverse(*score));
    match fitting[..] {
        [] => Ok(b','),
        [(best, one, line), (next, other, _), ..] if best == next => Err(source.error_on(
            line,
            format!(
                "the cells may be separated by {:?} or by {:?}; say which with `Import::delimiter`",
                char::from(one),
                char::from(other)
            ),
        )),
        [(_, best, _), ..] => Ok(best),
    }
}

/// Also gives the first line with a faulty quote, which the csv crate reads past without a word.
fn split(text: &str, delimiter: u8) -> Result<(Vec<Record>, Option<usize>)> {
    let pattern = |pattern: String| Regex::new(&pattern).map_err(Error::custom);
    let (mark, quoted) = (format!(r"\x{delimiter:02x}"), r#""(?:[^"]|"")*""#);
    let cell = format!(r#"(?:{quoted} *|[^"{mark}][^{mark}]*|)"#);
    let well_quoted = pattern(format!("^{cell}(?:{mark}{cell})*$"))?;
    // Nor does it see a quote that has a space before it, as in `1, "Lee, Ann"`.
    let text = match delimiter != b' ' && text.contains(" \"") {
        true => pattern(format!(r"(^|[\r\n{mark}]) *({quoted})"))?.replace_all(text, "$1$2"),
        false => text.into(),
    };

    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let (mut records, mut bad_quote, mut cells) = (Vec::new(), None, StringRecord::new());
    let (mut line, mut counted, mut end) = (1, 0, 0);
    while reader.read_record(&mut cells).map_err(Error::custom)? {
        let from = std::mem::replace(&mut end, reader.position().byte() as usize);
        let raw = text[from..end].trim_start_matches(['\r', '\n']);
        line += line_ends(&text.as_bytes()[counted..end - raw.len()]);
        counted = end - raw.len();
        if raw.contains('"') && !well_quoted.is_match(raw.trim_end_matches(['\r', '\n'])) {
            bad_quote.get_or_insert(line);
        }
        let record = Record { line, cells: cells.iter().map(str::trim).collect() };
        let is_code_fence = record.cells.len() == 1 && record.cells[0].starts_with("```");
        if record.filled() > 0 && !is_code_fence {
            records.push(record);
        }
    }
    Ok((records, bad_quote))
}
