//! Documents as the server has them, some of which we cannot hold.

use std::collections::{BTreeMap, BTreeSet};

use mongodb::bson::{self, Bson, RawDocument, Utf8Lossy};

use super::extended;
use crate::commit::Name;
use crate::document::{Document, Id, ValueRef};
use crate::error::{Error, Result};

pub(super) struct Stored {
    /// With anything that is not UTF-8 replaced.
    pub id: Bson,
    pub contents: Result<bson::Document>,
}

impl Stored {
    pub fn new(contents: bson::Document) -> Self {
        Self { id: contents.get("_id").cloned().unwrap_or_default(), contents: Ok(contents) }
    }

    /// Unlike deserializing, this does not read Extended JSON into an object that only looks like it.
    pub fn from_raw(raw: &RawDocument) -> Self {
        match bson::Document::try_from(raw) {
            Ok(contents) => Self::new(contents),
            Err(cause) => Self {
                id: lossy_id(raw).unwrap_or_default(),
                contents: Err(Error::document(format!("it is not valid BSON: {cause}"))),
            },
        }
    }

    pub fn document(&self) -> Result<Document> {
        extended::document(self.contents.as_ref().map_err(Error::clone)?)
    }
}

/// The rest is not looked at, since a broken key ends the walk over a document.
fn lossy_id(raw: &RawDocument) -> Option<Bson> {
    let element =
        raw.iter_elements().map_while(|element| element.ok()).find(|it| it.key() == "_id")?;
    let mut alone = bson::RawDocumentBuf::new();
    alone.append(element.key(), element.value_utf8_lossy().ok()?);
    Utf8Lossy::<bson::Document>::try_from(alone).ok()?.remove("_id")
}

pub(super) fn local_id(id: &Bson) -> Option<Id> {
    Some(extended::value(id).ok()?.value().into())
}

/// For two equal ids: whether they are one on the server too, where the order of keys counts.
pub(super) fn is_same_id(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    let same_field = |((a_key, a), (b_key, b))| a_key == b_key && is_same_id(a, b);
    a.fields().zip(b.fields()).all(same_field)
        && a.items().zip(b.items()).all(|(a, b)| is_same_id(a, b))
}

/// The ids of the documents that could not be taken in, for each collection.
#[derive(Default)]
pub(super) struct LeftOut(BTreeMap<Name, BTreeSet<String>>);

impl LeftOut {
    pub fn add(&mut self, name: &Name, id: &Bson) {
        self.0.entry(name.clone()).or_default().insert(id.to_string());
    }

    pub fn remove(&mut self, name: &str, id: &Bson) {
        if let Some(ids) = self.0.get_mut(name) {
            ids.remove(&id.to_string());
        }
    }

    pub fn clear(&mut self, name: &str) {
        self.0.remove(name);
    }

    pub fn contains(&self, name: &str, id: &Bson) -> bool {
        self.0.get(name).is_some_and(|ids| ids.contains(&id.to_string()))
    }

    pub fn count(&self, name: &str) -> usize {
        self.0.get(name).map_or(0, BTreeSet::len)
    }
}
