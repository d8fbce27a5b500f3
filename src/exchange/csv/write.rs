//! Documents as a table, with a column for each top-level field.

use std::borrow::Cow;
use std::io::{self, Write};

use csv::{Terminator, WriterBuilder};

use super::formula::guard;
use super::number::Mark;
use crate::document::{Document, ValueRef};
use crate::error::Result;
use crate::exchange::envelope::keys;

#[derive(Clone, Debug, Default)]
pub(in crate::exchange) struct Style {
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub byte_order_mark: bool,
}

fn cell(value: Option<ValueRef<'_>>, mark: Mark) -> Cow<'_, str> {
    let Some(value) = value.filter(|value| !value.is_null()) else { return "".into() };
    match (value.as_str(), value.as_f64(), mark) {
        (Some(text), ..) => guard(text),
        (_, Some(_), Mark::Point) => value.to_string().into(),
        (_, Some(_), Mark::Comma) => value.to_string().replace('.', ",").into(),
        _ => guard(&value.to_string()).into_owned().into(),
    }
}

pub(in crate::exchange) fn write(
    docs: &[Document],
    style: &Style,
    out: &mut impl Write,
) -> Result<()> {
    let delimiter = super::checked_delimiter(style.delimiter.unwrap_or(','))?;
    let (mark, keys) = (Mark::of(style.decimal.unwrap_or('.'))?, keys(docs));
    if keys.is_empty() {
        return Ok(());
    }
    if style.byte_order_mark {
        out.write_all("\u{feff}".as_bytes())?;
    }
    let mut writer =
        WriterBuilder::new().delimiter(delimiter).terminator(Terminator::CRLF).from_writer(out);
    let mut row = |cells: Vec<Cow<'_, str>>| {
        // Unwrapped, so that the caller can tell a closed pipe from a full disk.
        writer.write_record(cells.iter().map(|cell| cell.as_bytes())).map_err(|error| {
            match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            }
        })
    };
    row(keys.iter().map(|key| guard(key)).collect())?;
    for doc in docs {
        row(keys.iter().map(|key| cell(doc.root().field(key), mark)).collect())?;
    }
    Ok(writer.flush()?)
}
