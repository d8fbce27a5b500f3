//! What the readers of all formats share: the text that they read, and what they find in it.

use std::path::Path;

use crate::document::{Document, OwnedValue, ValueRef};
use crate::error::{Error, ErrorKind, Location, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::locate;

/// The documents for one collection.
#[derive(Clone, Debug, Default)]
pub(super) struct Table {
    /// `None` where the format has no names.
    pub name: Option<String>,
    pub docs: Vec<Document>,
    /// The line of each document, where the format has a document a line.
    pub lines: Vec<usize>,
}

/// The items as documents.
pub(super) fn table<'v>(
    name: Option<&str>,
    items: impl Iterator<Item = ValueRef<'v>>,
    source: &Source,
) -> Result<Table> {
    let document = |(at, item): (usize, ValueRef<'_>)| match item.is_object() {
        true => Ok(Document::loose(item)),
        false => Err(source.error(format_args!(
            "item {}{} is {}, but a document must be an object",
            at + 1,
            name.map(|name| format!(" of `{name}`")).unwrap_or_default(),
            item.described()
        ))),
    };
    let docs = items.enumerate().map(document).collect::<Result<_>>()?;
    Ok(Table { name: name.map(str::to_owned), docs, lines: Vec::new() })
}

#[derive(Clone, Debug, Default)]
pub(super) struct Contents {
    pub tables: Vec<Table>,
    /// The values that are no collection, each after the keys that lead to it.
    pub values: Vec<(Vec<String>, OwnedValue)>,
}

impl From<Table> for Contents {
    fn from(table: Table) -> Self {
        Self { tables: vec![table], values: Vec::new() }
    }
}

/// The file being imported, as far as messages need it.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub path: Box<Path>,
    /// The collection that was asked for.
    pub collection: Option<String>,
    pub warnings: Vec<Notice>,
}

impl Source {
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidFile, format!("{}: {message}", self.path.display()))
    }

    pub fn line(&self, line: usize) -> Location {
        Location::new(&*self.path, line, 1)
    }

    pub fn error_on(&self, line: usize, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::InvalidFile, message).at(self.line(line))
    }

    /// An error just after the text `before`.
    pub fn error_after(&self, before: &str, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::InvalidFile, message).at(locate(&self.path, before, before.len()))
    }

    pub fn warn(&mut self, message: impl std::fmt::Display) {
        let message = format!("{}: {message}", self.path.display());
        self.warnings.push(Notice::new(NoticeKind::Warning, message));
    }

    pub fn warn_on(&mut self, line: usize, message: impl Into<String>) {
        self.warnings.push(Notice::new(NoticeKind::Warning, message).at(self.line(line)));
    }
}

/// How many lines end in `text`, by LF, CRLF or CR.
pub(super) fn line_ends(text: &[u8]) -> usize {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text);
    ends.filter(|at| !text[*at..].starts_with(b"\r\n")).count()
}
