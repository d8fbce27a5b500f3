//! The stores that keep their rows inside an object, beside counters and indexes of their own.
//!
//! [`SIGNATURES`] says how each is told, and [`Shelf`] what a write owes it. A store is never told
//! by one key alone, since an ordinary file may have that too.

use super::{db_json, sencillo};
use crate::commit::Change;
use crate::document::{Document, Number, OwnedValue, ValueRef};
use crate::error::{Error, Result};
use crate::tables::Rows;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    PocketDb,
    InlineDb,
    Datastore,
    LokiJs,
    DbJson,
    Sencillo,
}

type Test = fn(ValueRef<'_>) -> bool;

struct Signature {
    owner: Owner,
    name: &'static str,
    /// The key of the rows; `None` if any will do.
    rows: Option<&'static str>,
    /// What must stand beside them.
    marks: &'static [(&'static str, Test)],
    serial: Option<Serial>,
}

/// A number that the owner gives each row, and where it counts them.
struct Serial {
    field: &'static str,
    counter: &'static [&'static str],
    /// How far the counter is ahead of the last number that was given out.
    lead: i64,
}

const TEXT: Test = |value| value.as_str().is_some();
const INTEGER: Test = |value| value.as_i64().is_some();
const OBJECT: Test = |value| value.is_object();

static SIGNATURES: [Signature; 6] = [
    Signature {
        owner: Owner::PocketDb,
        name: "PocketDB",
        rows: Some("items"),
        marks: &[("nextID", INTEGER), ("name", TEXT)],
        serial: Some(Serial { field: "id", counter: &["nextID"], lead: 1 }),
    },
    Signature {
        owner: Owner::InlineDb,
        name: "InlineDB",
        rows: Some("rows"),
        marks: &[("lastInsertId", INTEGER), ("index", OBJECT)],
        serial: Some(Serial { field: "$idbID", counter: &["lastInsertId"], lead: 0 }),
    },
    Signature {
        owner: Owner::Datastore,
        name: "datastore.js",
        rows: Some("storeData"),
        marks: &[("__version__", INTEGER), ("metaData", OBJECT)],
        serial: None,
    },
    Signature {
        owner: Owner::LokiJs,
        name: "LokiJS",
        rows: Some("data"),
        marks: &[("maxId", INTEGER), ("name", TEXT), ("binaryIndices", OBJECT)],
        serial: Some(Serial { field: "$loki", counter: &["maxId"], lead: 0 }),
    },
    Signature {
        owner: Owner::DbJson,
        name: "db-json",
        rows: Some("entries"),
        marks: &[("updated", INTEGER), ("name", TEXT), ("fields", db_json::are_fields)],
        serial: None,
    },
    Signature {
        owner: Owner::Sencillo,
        name: "SencilloDB",
        rows: None,
        marks: &[(sencillo::STATS, sencillo::are_stats)],
        serial: Some(Serial { field: "_id", counter: &[sencillo::STATS, "inserted"], lead: 0 }),
    },
];

impl Owner {
    /// Whether a file that starts so is worth asking [`key_of_rows`](Self::key_of_rows) about.
    pub fn may_have_written(start: &str) -> bool {
        let has_key = |key: &&str| start.contains(&format!("\"{key}\""));
        let start = start.trim_start().strip_prefix('{').unwrap_or_default().trim_start();
        // InlineDB's index comes first, and may be long.
        start.starts_with("\"index\"")
            || (!start.is_empty() && ["nextID", "lastInsertId", "__version__"].iter().any(has_key))
    }

    /// The key of the rows, if the value is all of a file in which some store keeps one collection.
    pub fn key_of_rows(file: ValueRef<'_>) -> Option<&'static str> {
        let is_it = |signature: &&Signature| {
            file.fields().count() == signature.marks.len() + 1
                && signature.marks.iter().all(|(key, test)| file.field(key).is_some_and(test))
        };
        SIGNATURES.iter().find(is_it)?.rows.filter(|key| file.field(key).is_some())
    }
}

/// Gives the value at a path in the object that holds the rows; with no keys, that object.
pub(crate) type Read<'r> = &'r dyn Fn(&[&str]) -> Option<OwnedValue>;

/// A path in the object that holds the rows, and what must be there.
pub(crate) type Entry = (Vec<String>, OwnedValue);

/// A store's rows with what stands beside them.
pub(crate) struct Shelf<'r> {
    signature: &'static Signature,
    read: Read<'r>,
}

impl<'r> Shelf<'r> {
    /// Whether some store always has its rows under this key.
    #[inline]
    pub fn is_key_of_rows(key: &str) -> bool {
        SIGNATURES.iter().any(|signature| signature.rows == Some(key))
    }

    /// `key` is that of the rows.
    #[inline]
    pub fn recognise(key: &str, read: Read<'r>) -> Option<Self> {
        let is_it = |signature: &&Signature| {
            let is_there =
                |(key, test): &(&str, Test)| read(&[key]).is_some_and(|it| test(it.get()));
            signature.rows.is_none_or(|rows| rows == key) && signature.marks.iter().all(is_there)
        };
        SIGNATURES.iter().find(is_it).map(|signature| Self { signature, read })
    }

    fn value(&self, key: &str) -> OwnedValue {
        (self.read)(&[key]).unwrap_or_else(|| ValueRef::NULL.into())
    }

    pub fn refusal(&self, cause: impl std::fmt::Display) -> Error {
        Error::document(format!("the file is {}'s, and {cause}", self.signature.name))
    }

    /// The highest serial number that was ever given out.
    fn last_serial(&self, serial: &Serial) -> i64 {
        let counter = (self.read)(serial.counter).and_then(|counter| counter.get().as_i64());
        counter.unwrap_or(0).saturating_sub(serial.lead)
    }

    /// A new row with what the owner gives each. `rows` are those that it is to follow.
    pub fn complete(&self, mut doc: Document, rows: &Rows) -> Document {
        if self.signature.owner == Owner::DbJson {
            return db_json::complete(self.value("fields").get(), doc);
        }
        if self.signature.owner == Owner::LokiJs && doc.root().field("meta").is_none() {
            let now = crate::document::millis(crate::runtime::wall_clock());
            let meta = [("revision", 0), ("created", now), ("version", 0)]
                .map(|(key, n)| (key, number(n)));
            let meta =
                OwnedValue::build(|out| out.object(meta.iter().map(|(key, n)| (*key, n.get()))));
            if self.value("disableMeta").get().as_bool() != Some(true) {
                doc = doc.with_field("meta", meta.get());
            }
        }
        let Some(serial) = &self.signature.serial else { return doc };
        if doc.root().field(serial.field).is_some_and(|given| !given.is_null()) {
            return doc;
        }
        // The counter is behind after an edit by hand, and within a transaction.
        let newest =
            super::neighbours(rows).filter_map(|row| row.root().field(serial.field)?.as_i64());
        let highest_id = rows.census.highest.filter(|_| rows.id_field == serial.field);
        let taken = newest.chain(highest_id.and_then(|id| id.try_into().ok()));
        let next = number(taken.fold(self.last_serial(serial), i64::max).saturating_add(1));
        match self.signature.owner {
            Owner::LokiJs | Owner::Sencillo => {
                Document::loose(doc.with_field(serial.field, next.get()).root())
            }
            _ => Document::with_new_id(doc.root(), serial.field, next.get()),
        }
    }

    /// A row's next version with the owner's fields, which a replacement would lose.
    pub fn carry_over(&self, old: &Document, mut new: Document) -> Document {
        let serial = self.signature.serial.as_ref().map(|serial| serial.field);
        let meta = (self.signature.owner == Owner::LokiJs).then_some("meta");
        for field in meta.into_iter().chain(serial) {
            if let (Some(kept), None) = (old.root().field(field), new.root().field(field)) {
                new = new.with_field(field, kept);
            }
        }
        new
    }

    /// The counter as it must be once these are among the rows, if that is a change.
    pub fn count<'d>(&self, docs: impl IntoIterator<Item = &'d Document>) -> Option<Entry> {
        let serial = self.signature.serial.as_ref()?;
        let given =
            docs.into_iter().filter_map(|doc| doc.root().field(serial.field)?.as_i64()).max()?;
        (given > self.last_serial(serial))
            .then(|| entry(serial.counter, number(given.saturating_add(serial.lead))))
    }

    /// The field in which the owner wants each row's key once more.
    pub fn key_field(&self) -> Option<&'static str> {
        (self.signature.owner == Owner::Datastore).then_some("id")
    }

    /// The fields in which the owner allows no value twice.
    pub fn unique_fields(&self) -> Vec<String> {
        match self.signature.owner {
            Owner::DbJson => db_json::unique_fields(self.value("fields").get()),
            Owner::LokiJs => {
                let names = self.value("uniqueNames");
                names.get().items().filter_map(|name| Some(name.as_str()?.to_owned())).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What must be set beside `rows`, which have come about by `changes`. It is an error if the
    /// owner could not go on with them.
    pub fn books(&self, rows: &Rows, changes: &[Change]) -> Result<Vec<Entry>> {
        let mut books = self.indexes(rows, changes)?;
        books.extend(self.count(changes.iter().filter_map(Change::after)));
        Ok(books)
    }

    fn indexes(&self, rows: &Rows, changes: &[Change]) -> Result<Vec<Entry>> {
        match self.signature.owner {
            Owner::PocketDb | Owner::Datastore => Ok(Vec::new()),
            Owner::InlineDb if !self.shifts_rows(changes) => Ok(Vec::new()),
            Owner::InlineDb => {
                self.inline_db_index(rows).map(|index| vec![entry(&["index"], index)])
            }
            Owner::LokiJs => self.loki_books(rows, changes),
            Owner::DbJson => {
                let fields = self.value("fields");
                let mut written = changes.iter().filter_map(Change::after);
                match written.find_map(|doc| db_json::misfit(fields.get(), doc)) {
                    Some(cause) => Err(self.refusal(format_args!(
                        "{cause}; change the document, or the table's `fields`"
                    ))),
                    None => Ok(Vec::new()),
                }
            }
            Owner::Sencillo => match (self.read)(&[]) {
                Some(whole) => sencillo::books(whole.get()).map_err(|cause| self.refusal(cause)),
                None => Ok(Vec::new()),
            },
        }
    }

    /// Whether some position has another serial number than it had.
    fn shifts_rows(&self, changes: &[Change]) -> bool {
        let Some(Serial { field, .. }) = self.signature.serial else { return false };
        changes.iter().any(|change| match (change.before(), change.after()) {
            (Some(old), Some(new)) => {
                change.moved || old.root().field(field) != new.root().field(field)
            }
            _ => true,
        })
    }

    fn inline_db_index(&self, rows: &Rows) -> Result<OwnedValue> {
        let mut seen = foldhash::HashSet::default();
        let mut positions = Vec::with_capacity(rows.len());
        for (position, doc) in (0..).zip(rows.docs()) {
            let Some(id) = doc.root().field("$idbID") else { continue };
            if !seen.insert(id) {
                return Err(
                    self.refusal(format_args!("two rows have the `$idbID` {id}; leave it out"))
                );
            }
            positions.push((crate::document::Id::from(id).to_string(), number(position)));
        }
        Ok(OwnedValue::build(|out| out.object(positions.iter().map(|(id, at)| (&**id, at.get())))))
    }

    /// LokiJS keeps the positions of rows in its views and indexes. It can be told to work an index
    /// out again, but not a view.
    fn loki_books(&self, rows: &Rows, changes: &[Change]) -> Result<Vec<Entry>> {
        if self.value("DynamicViews").get().items().next().is_some() {
            return Err(self.refusal(
                "its dynamic views would show the wrong rows; set `DynamicViews` to `[]` first, and add them again in LokiJS",
            ));
        }
        let mut books = Vec::new();
        let flag = |value| OwnedValue::build(|out| out.bool(value));
        for (field, _) in self.value("binaryIndices").get().fields() {
            let keeps_its_key = |change: &Change| match (change.before(), change.after()) {
                (Some(old), Some(new)) => !change.moved && old.get(field) == new.get(field),
                _ => false,
            };
            if !changes.iter().all(keeps_its_key) {
                books.push(entry(&["binaryIndices", field, "dirty"], flag(true)));
                // An adaptive index is trusted even when it is marked dirty.
                books.push(entry(&["adaptiveBinaryIndices"], flag(false)));
            }
        }
        if !self.shifts_rows(changes) {
            return Ok(books);
        }
        let serials = || rows.docs().map(|doc| doc.root().field("$loki").unwrap_or(ValueRef::NULL));
        if !serials().map(ValueRef::as_i64).is_sorted_by(|a, b| a < b && b.is_some()) {
            return Err(self.refusal(
                "it finds rows by their rising `$loki`; leave that field out, and the rows in their order",
            ));
        }
        if self.value("idIndex").get().is_array() {
            books.push(entry(&["idIndex"], OwnedValue::build(|out| out.array(serials()))));
        }
        Ok(books)
    }
}

/// The lists in which LokiJS and db-json keep their collections, and the key of each one's rows.
pub(crate) const CATALOGUES: [(&str, &str); 2] = [("collections", "data"), ("tables", "entries")];

fn number(value: i64) -> OwnedValue {
    OwnedValue::number(Number::Int(value))
}

fn entry(keys: &[&str], value: OwnedValue) -> Entry {
    (keys.iter().map(|key| (*key).to_owned()).collect(), value)
}
