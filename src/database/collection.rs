//! The handle of one collection.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cursor::Cursor;
use super::engine::{Engine, Handle};
use super::raw_cursor::RawCursor;
use super::row_type::{RowType, documents};
use super::stream::Changes;
use super::write::{RawTransaction, Scope, Target, UpdateWrite, Write, Written};
use crate::document::{Document, Id};
use crate::error::Result;
use crate::live::LiveValue;
use crate::query::{Filter, Node, Update};
use crate::runtime::Pending;
use crate::tables::{Index, IndexSpec, Owner};

/// A named list of documents. The handle is cheap, and the collection comes into being with its
/// first insert. A name that starts with `/` is a JSON Pointer to rows anywhere in the file.
///
/// Reads return at once. Each write is one atomic commit, and starts when it is awaited.
///
/// ```
/// use rilldb::{Database, block_on, json};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Clone, Serialize, Deserialize)]
/// struct Todo {
///     title: String,
///     done: bool,
/// }
///
/// let todos = Database::memory().collection("todos").typed::<Todo>();
/// let id = block_on(todos.insert(Todo { title: "Tidy".into(), done: false }))?;
/// block_on(todos.update_one(&id, json!({"$set": {"done": true}})))?;
/// assert!(todos.get(id)?.unwrap().done);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub struct Collection<T = Document> {
    pub(super) handle: Arc<Handle>,
    pub(super) target: Target,
    row_type: RowType<T>,
}

impl Collection {
    pub(super) fn new(handle: &Arc<Handle>, name: &str) -> Self {
        Self {
            handle: Arc::clone(handle),
            target: Target::new(&handle.0, name),
            row_type: RowType::DOCUMENT,
        }
    }
}

impl<T> Collection<T> {
    /// The collection's name.
    pub fn name(&self) -> &str {
        &self.target.name
    }

    /// The same collection with rows of type `U`, read straight from the stored form.
    ///
    /// A document that does not fit is an error in `all()` and `get()`. A live cursor leaves it
    /// out, and says so in [`Batch::errors`](crate::Batch::errors).
    pub fn typed<U: Serialize + DeserializeOwned>(&self) -> Collection<U> {
        Collection {
            handle: Arc::clone(&self.handle),
            target: self.target.clone(),
            row_type: RowType::typed(),
        }
    }

    /// The same collection, refusing to write a document that would not read as `T`.
    #[must_use]
    pub fn checked(&self) -> Self {
        Self { target: self.target.clone().checked_as(self.row_type.reread), ..self.clone() }
    }

    /// The same collection with its model's [hidden](crate::Model::hidden) fields in view.
    #[must_use]
    pub fn with_hidden(&self) -> Self {
        Self { target: self.target.clone().revealed(), ..self.clone() }
    }

    /// Reads the collection in now, where the storage is lazy. Otherwise its first read blocks on
    /// the disk, or on a network fails with [`ErrorKind::NotLoaded`](crate::ErrorKind::NotLoaded).
    pub async fn load(&self) -> Result<()> {
        load(&self.handle, &self.target).await
    }

    /// The document with this id.
    pub fn get(&self, id: impl Into<Id>) -> Result<Option<T>> {
        get(&self.handle, &self.target, &id.into())?.as_ref().map(self.row_type.decode).transpose()
    }

    /// A query for the documents that pass the filter. Nothing runs until a result is asked for.
    pub fn find(&self, filter: impl Into<Filter>) -> Cursor<T> {
        Cursor::new(
            RawCursor::shared(&self.handle, &self.target, filter.into()),
            self.row_type.decode,
        )
    }

    /// The first match in file order: short for `find(filter).first()`.
    pub fn find_one(&self, filter: impl Into<Filter>) -> Result<Option<T>> {
        self.find(filter).first()
    }

    /// The document with this id, kept current.
    pub fn live_get(&self, id: impl Into<Id>) -> Result<LiveValue<Option<T>>>
    where
        T: Clone + Send + 'static,
    {
        self.find(Filter::id(id)).live_first()
    }

    /// The commits from now on that touch this collection, each cut down to that part.
    pub fn changes(&self) -> Changes {
        // Only a name that is no pointer at all is refused, and nothing can be written under that.
        let _ = self.handle.0.follow_for_good(&self.target.name);
        Changes::new(&self.handle.0.bus, Some(self.target.name.clone()))
    }

    /// Inserts a document at the end, and gives its id. One is made if it has none, or `null`,
    /// unless the collection's rows all lack ids.
    pub fn insert(&self, doc: impl Serialize) -> Write<Id> {
        Write::insert(&self.handle, &self.target, Document::from_serialize(&doc))
    }

    /// Inserts all of the documents or none.
    pub fn insert_many(&self, docs: impl IntoIterator<Item = impl Serialize>) -> Write<Vec<Id>> {
        Write::insert_many(&self.handle, &self.target, documents(docs))
    }

    /// Inserts the document, or stores it over the one with its id.
    ///
    /// In a [typed](Self::typed) collection it then reads back as this value. Stored fields that
    /// the type does not know are kept, unless they would change that, and what is untouched keeps
    /// its stored form. To drop all that, use `update_one(id, Update::replace(doc))`.
    pub fn save(&self, doc: impl Serialize) -> Write<Id> {
        let doc = Document::from_serialize(&doc);
        Write::save(&self.handle, &self.target, doc, self.row_type.reread)
    }

    /// Updates the first match in file order. An update that changes nothing makes no commit.
    pub fn update_one(&self, filter: impl Into<Filter>, update: impl Into<Update>) -> UpdateWrite {
        UpdateWrite::new(&self.handle, &self.target, filter.into(), update.into(), Scope::First)
    }

    /// Updates every match; if one fails, none.
    pub fn update_many(&self, filter: impl Into<Filter>, update: impl Into<Update>) -> UpdateWrite {
        UpdateWrite::new(&self.handle, &self.target, filter.into(), update.into(), Scope::All)
    }

    /// Changes every match with a closure: short for `update_many(filter, Update::with(change))`.
    pub fn modify<U: Serialize + DeserializeOwned>(
        &self,
        filter: impl Into<Filter>,
        change: impl Fn(&mut U) + Send + Sync + 'static,
    ) -> UpdateWrite {
        self.update_many(filter, Update::with(change))
    }

    /// Removes the first match in file order.
    pub fn remove_one(&self, filter: impl Into<Filter>) -> Write<Written> {
        Write::remove(&self.handle, &self.target, filter.into(), Scope::First)
    }

    /// Removes every match.
    pub fn remove_many(&self, filter: impl Into<Filter>) -> Write<Written> {
        Write::remove(&self.handle, &self.target, filter.into(), Scope::All)
    }

    /// Removes every document. The collection stays.
    pub fn clear(&self) -> Write<Written> {
        self.remove_many(Filter::all())
    }

    /// Moves a document to just before another, or with `None` to the end: drag to reorder.
    pub fn move_before(&self, id: impl Into<Id>, before: Option<Id>) -> Write<()> {
        let (name, id) = (self.target.name.clone(), id.into());
        Write::new(
            &self.handle,
            Ok(move |transaction: &mut RawTransaction| {
                transaction.move_before(&name, &id, before.as_ref())
            }),
        )
    }

    /// Builds an index, or replaces the one on the same keys. A unique one fails if documents
    /// already share a key. Indexes belong to the collection's name, and outlast dropping it.
    pub fn create_index(&self, index: impl Into<Index>) -> Write<()> {
        let (engine, name, spec) =
            (Arc::clone(&self.handle.0), self.target.name.clone(), index.into().0);
        Write::in_background(&self.handle, move || engine.create_index(&name, spec?))
    }

    /// Drops the index with these keys and this collation.
    pub fn drop_index(&self, index: impl Into<Index>) -> Write<()> {
        let (engine, name, spec) =
            (Arc::clone(&self.handle.0), self.target.name.clone(), index.into().0);
        Write::in_background(&self.handle, move || engine.drop_index(&name, &spec?))
    }

    /// The indexes that were declared, or that a NeDB file records. Automatic ones show only in
    /// [`Cursor::explain`].
    pub fn indexes(&self) -> Vec<Index> {
        let state = self.handle.0.snapshot();
        let declared = state
            .table(&self.target.name)
            .indexes
            .iter()
            .filter(|index| matches!(index.owner, Owner::Program));
        declared.map(|index| Index(Ok(IndexSpec::clone(&index.spec)))).collect()
    }

    /// Whether `password` is the one that the [hashed](crate::Model::hashed) `field` of this
    /// document was made from. It runs off the caller's thread, and takes as long for a document
    /// that does not exist.
    #[cfg(feature = "hashing")]
    pub async fn verify(&self, id: impl Into<Id>, field: &str, password: &str) -> Result<bool> {
        verify(&self.handle, self.name(), id.into(), field, password)?.await
    }
}

fn load<'h>(handle: &'h Handle, target: &'h Target) -> Pending<'h, ()> {
    Box::pin(async move {
        let engine = &handle.0;
        let name = engine.member_around(&target.name).unwrap_or_else(|| target.name.clone());
        if engine.snapshot().table(&name).coverage.covers(&Node::ALWAYS) {
            return Ok(());
        }
        let load = move |engine: &Arc<Engine>| engine.load(&name, &Node::ALWAYS, true).map(drop);
        engine.in_background("load a collection", load).await
    })
}

fn get(handle: &Handle, target: &Target, id: &Id) -> Result<Option<Document>> {
    target.check_readable()?;
    let state = handle.0.snapshot_with(&target.name, &Node::ALWAYS, false)?;
    Ok(state.table(&target.name).rows.get(id.get()).map(|row| target.concealed(&row.doc)))
}

#[cfg(feature = "hashing")]
fn verify(
    handle: &Arc<Handle>,
    name: &str,
    id: Id,
    field: &str,
    password: &str,
) -> Result<Pending<'static, bool>> {
    let doc = Collection::new(handle, name).with_hidden().get(id)?;
    let hash = doc.and_then(|doc| Some(doc.root().field(field)?.as_str()?.to_owned()));
    let password = password.to_owned();
    Ok(Box::pin(crate::runtime::offload(move || match hash {
        Some(hash) => Ok(crate::model::verify_password(&password, &hash)),
        None => crate::model::hash_password(&password).map(|_| false),
    })))
}

impl<T> Clone for Collection<T> {
    fn clone(&self) -> Self {
        Self {
            handle: Arc::clone(&self.handle),
            target: self.target.clone(),
            row_type: RowType { ..self.row_type },
        }
    }
}

impl<T> fmt::Debug for Collection<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Collection").field(&self.name()).finish()
    }
}
