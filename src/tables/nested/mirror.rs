//! Tables that repeat rows which a document, or a value, goes on holding.

use std::sync::Arc;

use super::lift::{filled, stored};
use super::path::{name_of, value_at, with_value};
use super::rows::read_rows;
use crate::commit::{Name, Row, VALUES, is_hidden};
use crate::document::{Document, ValueRef};
use crate::tables::slab::Slab;
use crate::tables::{Contents, META_KEY, Rows, root_key};

/// The stored document in which a place lies.
#[derive(Clone, Debug)]
pub(crate) struct Host {
    pub collection: Name,
    pub row: Row,
    /// The keys from the document to the place.
    pub inner: Vec<String>,
    /// The document as the file has it.
    written: Document,
}

/// What a mirror was made from.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub host: Host,
    /// The rows as the host has them. Holding them makes a write copy them, and so show.
    rows: Arc<Slab>,
}

impl Host {
    /// The top-level value in `doc`.
    pub(super) fn of_value(values: &Rows, doc: &Document, path: &[String]) -> Option<Self> {
        let inner = ["value".to_owned()].into_iter().chain(path.iter().cloned()).collect();
        let row = values.get(doc.id_value())?.clone();
        Some(Self { collection: VALUES.into(), written: doc.clone(), row, inner })
    }

    fn among(collection: &Name, rows: &Rows, path: &[String]) -> Option<Self> {
        let (key, inner) = path.split_first()?;
        let row = rows.at_key(key)?.clone();
        let written = rows.as_written(&row.doc);
        Some(Self { collection: collection.clone(), row, inner: inner.to_vec(), written })
    }

    pub fn value(&self) -> Option<ValueRef<'_>> {
        value_at(self.written.root(), &self.inner)
    }

    /// Its document with these rows in the place. `id_field` is that of its own collection.
    pub fn holding(&self, rows: &Rows, id_field: &str) -> Document {
        let new = with_value(self.written.root(), &self.inner, |out| rows.write(out));
        let doc = &self.row.doc;
        if self.written.is(doc) {
            doc.with_contents(new.get())
        } else {
            Document::with_new_id(new.get(), id_field, doc.id_value())
        }
    }
}

/// The document that the path leads into, whether or not that has anything at its end.
pub(crate) fn locate(contents: &Contents, path: &[String]) -> Option<Host> {
    if let Some((name, rows)) = contents.iter().find(|(_, rows)| rows.alone) {
        return Host::among(name, rows, path);
    }
    let values = contents.get(VALUES);
    if let Some((values, root)) = values.and_then(|all| Some((all, all.get(root_key().get())?))) {
        return Host::of_value(values, &root.doc, path);
    }
    let key = path.first().filter(|key| !is_hidden(key) && *key != META_KEY)?;
    for depth in 1..path.len() {
        let name = name_of(&path[..depth]);
        // A top-level key may be spelled like a pointer.
        let is_it = |rows: &&Rows| rows.lifted_from().map_or(1, <[String]>::len) == depth;
        if let Some(rows) = contents.get(&name).filter(is_it) {
            return Host::among(&name, rows, &path[depth..]);
        }
    }
    Host::of_value(values?, stored(contents, key)?, &path[1..])
}

/// The mirror of a place, as the next version of `like`.
pub(super) fn mirror(
    contents: &Contents,
    path: &[String],
    like: &Rows,
    id_field: Option<&str>,
) -> Option<Rows> {
    let host = locate(contents, path)?;
    let value = host.value()?;
    let known = like.source().filter(|_| !like.is_ahead_of_host()).map(|source| &source.host);
    let mut rows = match known {
        Some(known) if known.row.doc.is(&host.row.doc) => return Some(like.clone()),
        Some(known) if known.value().is_some_and(|old| old.bytes() == value.bytes()) => {
            like.clone()
        }
        _ => read_rows(filled(value, path, contents.values()).get(), path, like, id_field)?,
    };
    rows.note_host(host);
    Some(rows)
}

impl Rows {
    pub(super) fn source(&self) -> Option<&Source> {
        self.nesting.as_ref()?.source.as_ref()
    }

    /// Whether it is a mirror that was written to, and its host has yet to follow.
    pub fn is_ahead_of_host(&self) -> bool {
        self.source().is_some_and(|source| !Arc::ptr_eq(&source.rows, &self.slab))
    }

    /// Makes nested rows the mirror of `host`, which is taken to hold just them.
    pub fn note_host(&mut self, host: Host) {
        let source = Source { host, rows: Arc::clone(&self.slab) };
        self.nesting = self.nesting.as_ref().map(|nesting| Arc::new(nesting.mirroring(source)));
    }
}
