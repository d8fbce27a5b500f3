//! What a custom storage holds.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Serialize;

use crate::commit::{Name, VALUES, is_hidden};
use crate::document::{Builder, Document, OwnedValue, Parser, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Settings;
use crate::tables::{Contents, State, is_collection, member};

/// A whole database, as [`Storage::load`](super::Storage::load) gives it.
///
/// ```
/// use rilldb::{Document, Error, Options, PendingCommit, Result, Storage, Stored, json};
///
/// # rilldb::block_on(async {
/// struct Demo;
///
/// impl Storage for Demo {
///     fn load(&mut self) -> Result<Stored> {
///         let mut stored = Stored::new();
///         stored.set_collection("todos", [Document::try_from(json!({"id": 1}))?]);
///         stored.set_value("theme", "dark")?;
///         Ok(stored)
///     }
///     fn store(&mut self, _: &PendingCommit<'_>) -> Result<()> {
///         Err(Error::custom("the demo cannot be changed"))
///     }
/// }
///
/// let db = Options::new().open_storage(Demo).await?;
/// assert_eq!(db.at("").get()?, Some(json!({"todos": [{"id": 1}], "theme": "dark"})));
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Debug, Default)]
pub struct Stored {
    collections: BTreeMap<Name, Vec<Document>>,
    values: BTreeMap<Name, Document>,
}

impl Stored {
    /// An empty database.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a JSON object in which each array of objects is a collection, as
    /// [`PendingCommit::to_json`](super::PendingCommit::to_json) writes it. A blank text is an empty database.
    pub fn from_json(json: &str) -> Result<Self> {
        let mut stored = Self::new();
        if json.trim().is_empty() {
            return Ok(stored);
        }
        let (mut out, mut parser) = (Builder::default(), Parser::new(json));
        parser.max_depth += 2;
        let invalid = |message| Error::new(ErrorKind::InvalidFile, message);
        if parser.whole(&mut out).is_err() {
            // For its line and column.
            let cause = serde_json::from_str::<serde::de::IgnoredAny>(json).err();
            let cause = cause.map_or("it is nested too deeply".into(), |error| error.to_string());
            return Err(invalid(format!("the stored JSON is invalid: {cause}")));
        }
        if !out.value().is_object() {
            return Err(invalid(format!("expected an object, found {}", out.value().described())));
        }
        out.value().fields().for_each(|(key, value)| stored.set(key, value));
        Ok(stored)
    }

    /// Sets a collection's documents, in their order.
    pub fn set_collection(&mut self, name: &str, docs: impl IntoIterator<Item = Document>) {
        self.values.remove(name);
        self.collections.insert(name.into(), docs.into_iter().collect());
    }

    /// Sets a top-level value. An array of objects is a collection.
    pub fn set_value(&mut self, key: &str, value: impl Serialize) -> Result<()> {
        OwnedValue::from_serialize(&value).map(|value| self.set(key, value.get()))
    }

    fn set(&mut self, key: &str, value: ValueRef<'_>) {
        if is_collection(value) {
            return self.set_collection(key, value.items().map(Document::loose));
        }
        self.collections.remove(key);
        self.values.insert(key.into(), member(OwnedValue::string(key).get(), value));
    }

    /// The next version of `state`, in which rows that are still there keep their identity.
    pub(super) fn aligned(self, state: &State, settings: &Settings) -> Result<Contents> {
        let mut contents = Contents::new();
        for (name, docs) in self.collections {
            if name.is_empty() || is_hidden(&name) {
                let message = format!("{name:?} cannot be the name of a collection");
                return Err(Error::new(ErrorKind::InvalidFile, message));
            }
            let checked = docs.iter().try_for_each(|doc| doc.check_size(settings.max_document));
            checked.map_err(|error| error.within(format_args!("collection `{name}`")))?;
            let docs = docs.into_iter().map(Cow::Owned).collect();
            let rows = state.table(&name).rows.aligned(docs, settings.id_field_of(&name)).rows;
            contents.insert(name, rows);
        }
        if !self.values.is_empty() {
            // Their order means nothing, and must not look like a change.
            let mut rows = state.table(VALUES).rows.clone();
            for doc in state.table(VALUES).rows.docs() {
                if doc.id_value().as_str().is_none_or(|key| !self.values.contains_key(key)) {
                    rows.remove(doc.id_value());
                }
            }
            self.values.into_values().for_each(|doc| rows.store(doc));
            contents.insert(VALUES.into(), rows);
        }
        Ok(contents)
    }
}
