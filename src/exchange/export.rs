//! Writing documents for other programs.

use std::io::{self, BufWriter, Write};

use serde::{Serialize, Serializer};

use super::envelope;
use super::format::Format;
use crate::database::Database;
use crate::document::{Document, OwnedValue};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Filter;

/// Documents on their way to another program. Later writes to the database do not change it.
///
/// ```
/// use rilldb::{Database, Export, Format, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// block_on(todos.insert(json!({"_id": 1, "done": false})))?;
///
/// let mut text = Vec::new();
/// Export::rows("todos", todos.find(json!({"done": false})).all()?).write(Format::JsonLines, &mut text)?;
/// assert_eq!(text, b"{\"_id\":1,\"done\":false}\n");
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Export {
    tables: Vec<(String, Vec<Document>)>,
    values: Vec<(String, OwnedValue)>,
    /// Whether JSON and YAML get a bare array, without the collection's name.
    is_bare: bool,
    #[cfg(feature = "csv")]
    style: super::csv::Style,
}

impl Export {
    /// Some rows, such as a query's result. `name` is for the formats that name their collections.
    pub fn rows(name: &str, rows: Vec<Document>) -> Self {
        Self { tables: vec![(name.to_owned(), rows)], is_bare: true, ..Self::default() }
    }

    /// Every collection, without [hidden](crate::Model::hidden) fields. JSON and YAML also get the
    /// values that are no collection. All but keyed collections are as of one commit.
    pub async fn database(db: &Database) -> Result<Self> {
        for name in db.top_level_collections()? {
            db.collection(&name).load().await?;
        }
        let (names, whole) = (db.top_level_collections()?, db.at("").read()?);
        let root = whole.as_ref().map_or(crate::document::ValueRef::NULL, OwnedValue::get);
        let mut export = Self::default();
        for name in &names {
            let docs = match root.field(name).filter(|list| list.is_array()) {
                Some(list) => list.items().map(Document::loose).collect(),
                None => db.collection(name).find(Filter::all()).all()?,
            };
            export.tables.push((name.clone(), docs));
        }
        export.is_bare = matches!(names.as_slice(), [only] if root.field(only).is_none());
        if !export.is_bare {
            if !root.is_object() {
                let message = "the file is a single value, with no documents to export";
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            let values = root.fields().filter(|(key, _)| !names.iter().any(|name| name == key));
            export.values = values.map(|(key, value)| (key.to_owned(), value.into())).collect();
        }
        Ok(export)
    }

    /// What separates the cells of CSV; `,` unless set.
    #[cfg(feature = "csv")]
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.style.delimiter = Some(delimiter);
        self
    }

    /// The decimal mark of CSV, `.` or `,`; `.` unless set.
    #[cfg(feature = "csv")]
    pub fn decimal(mut self, mark: char) -> Self {
        self.style.decimal = Some(mark);
        self
    }

    /// Starts CSV with a byte-order mark, by which Excel knows UTF-8.
    #[cfg(feature = "csv")]
    pub fn byte_order_mark(mut self, yes: bool) -> Self {
        self.style.byte_order_mark = yes;
        self
    }

    /// Writes UTF-8, buffered, and flushes it. It fails before the first byte if the format holds
    /// one collection and there are more.
    ///
    /// In CSV, arrays and objects are written as JSON, and text that a spreadsheet would take for a
    /// formula gets a `'` before it, which an [`Import`](crate::Import) takes off again.
    pub fn write(&self, format: Format, out: impl Write) -> Result<()> {
        let only = match self.tables.as_slice() {
            [(_, docs)] => docs.as_slice(),
            _ if format.holds_many() => &[],
            tables => {
                let names: Vec<_> = tables.iter().map(|(name, _)| format!("`{name}`")).collect();
                let (format, names) = (format.name(), names.join(", "));
                let message = format!("{format} holds one collection; choose one of [{names}]");
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
        };
        let mut out = BufWriter::with_capacity(64 << 10, out);
        match format {
            Format::Json => pretty(&Plain(self), &mut out)?,
            Format::JsonLines => only.iter().try_for_each(|doc| writeln!(out, "{doc}"))?,
            #[cfg(feature = "csv")]
            Format::Csv => super::csv::write(only, &self.style, &mut out)?,
            #[cfg(feature = "yaml")]
            Format::Yaml => {
                let json = serde_json::to_string(&Plain(self)).map_err(io::Error::from)?;
                out.write_all(crate::storage::yaml::from_json(&json)?.as_bytes())?;
            }
            Format::Sencillo | Format::PocketDb | Format::DbJson | Format::LokiJs => {
                pretty(&envelope::wrap(&self.tables, format)?, &mut out)?;
            }
            #[cfg(not(all(feature = "csv", feature = "yaml")))]
            _ => return Err(format.left_out()),
        }
        Ok(out.flush()?)
    }
}

fn pretty(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

/// An export with no envelope.
struct Plain<'e>(&'e Export);

impl Serialize for Plain<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;
        let Export { tables, values, is_bare, .. } = self.0;
        if let (true, [(_, docs)]) = (is_bare, tables.as_slice()) {
            return docs.serialize(serializer);
        }
        let mut map = serializer.serialize_map(Some(tables.len() + values.len()))?;
        tables.iter().try_for_each(|(name, docs)| map.serialize_entry(name, docs))?;
        values.iter().try_for_each(|(key, value)| map.serialize_entry(key, &value.get()))?;
        map.end()
    }
}
