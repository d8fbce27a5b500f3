//! The handle of one collection.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::closures::{IntoFilter, filter_parts};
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
use crate::storage::MayWait;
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
    ///
    /// ```
    /// # use rilldb::Database;
    /// # rilldb::block_on(async {
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct User {
    ///     name: String,
    /// }
    ///
    /// let users = Database::memory().collection("users").typed::<User>();
    /// let id = users.insert(User { name: "Ann".into() }).await?;
    /// assert_eq!(users.get(id)?.unwrap().name, "Ann");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// It takes `Serialize` because [`save`](Self::save) must learn which fields `U` knows. For a type
    /// that is only `Deserialize`, use [`Cursor::typed`]. To have writes checked, see [`checked`](Self::checked).
    pub fn typed<U>(&self) -> Collection<U>
    where
        U: Serialize + DeserializeOwned, // To only read a type, use `find(…).typed()`.
    {
        let row_type = RowType::typed();
        Collection {
            handle: Arc::clone(&self.handle),
            target: self.target.clone().retyped(row_type.reread),
            row_type,
        }
    }

    /// The same collection, refusing to write a document that would not read as `T`.
    ///
    /// ```
    /// # use rilldb::{Database, ErrorKind, json};
    /// # rilldb::block_on(async {
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Stock {
    ///     left: u32,
    /// }
    ///
    /// let stock = Database::memory().collection("stock").typed::<Stock>().checked();
    /// let id = stock.insert(Stock { left: 0 }).await?;
    /// let error = stock.update_one(id, json!({"$inc": {"left": -1}})).await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::TypeMismatch);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Any insert, save or update through it fails with [`TypeMismatch`](crate::ErrorKind::TypeMismatch),
    /// and writes nothing, if a document would not fit with its id, defaults and hooks applied. Other
    /// handles and outside edits are not checked; a [`Model`](crate::Model) does that.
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
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"id": 7, "name": "Ann"})).await?;
    /// assert_eq!(users.get(7)?.unwrap()["name"], "Ann");
    /// assert_eq!(users.get("7")?, None);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// [`TypeMismatch`](crate::ErrorKind::TypeMismatch) if it does not fit `T`. A missing one is `None`.
    pub fn get(&self, id: impl Into<Id>) -> Result<Option<T>> {
        get(&self.handle, &self.target, &id.into())?.as_ref().map(self.row_type.decode).transpose()
    }

    /// A query for the documents that pass the filter. Nothing runs until a result is asked for.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert_many([json!({"name": "Ann", "age": 31}), json!({"name": "Bo", "age": 9})]).await?;
    /// let adults = users.find(json!({"age": {"$gte": 18}})).all()?;
    /// assert_eq!((adults.len(), adults[0]["name"].as_str()), (1, Some("Ann")));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// The filter may also be an id, or a closure as for [`Cursor::filter`].
    pub fn find<Form>(&self, filter: impl IntoFilter<T, Form>) -> Cursor<T> {
        let (filter, fitting) = filter_parts(filter);
        let mut raw = RawCursor::shared(&self.handle, &self.target, filter);
        raw.fitting = fitting;
        Cursor::new(raw, self.row_type.decode)
    }

    /// The first match in file order: short for `find(filter).first()`.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"name": "Ann", "age": 31})).await?;
    /// assert_eq!(users.find_one(json!({"name": "Ann"}))?.unwrap()["age"], 31);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn find_one<Form>(&self, filter: impl IntoFilter<T, Form>) -> Result<Option<T>> {
        self.find(filter).first()
    }

    /// The document with this id, kept current.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// let mut ann = users.live_get("ann")?;
    /// assert_eq!(ann.recv().await, Some(None));
    /// users.insert(json!({"id": "ann", "age": 31})).await?;
    /// assert_eq!(ann.recv().await.flatten().unwrap()["age"], 31);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// let id = todos.insert(json!({"title": "Tidy"})).await?;
    /// assert_eq!(todos.get(id)?.unwrap()["title"], "Tidy");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// [`Duplicate`](crate::ErrorKind::Duplicate) if the id or a unique key is taken,
    /// [`InvalidDocument`](crate::ErrorKind::InvalidDocument) if it is no JSON object, and those of any [`Write`].
    pub fn insert(&self, doc: impl Serialize) -> Write<Id> {
        Write::insert(&self.handle, &self.target, Document::from_serialize(&doc))
    }

    /// Inserts all of the documents or none.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// assert_eq!(todos.insert_many([json!({"id": 1}), json!({"id": 2})]).await?, [1.into(), 2.into()]);
    /// assert!(todos.insert_many([json!({"id": 3}), json!({"id": 1})]).await.is_err());
    /// assert_eq!(todos.get(3)?, None);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn insert_many(&self, docs: impl IntoIterator<Item = impl Serialize>) -> Write<Vec<Id>> {
        Write::insert_many(&self.handle, &self.target, documents(docs))
    }

    /// Inserts the document, or stores it over the one with its id.
    ///
    /// In a [typed](Self::typed) collection it then reads back as this value. Stored fields that
    /// the type does not know are kept, unless they would change that, and what is untouched keeps
    /// its stored form. To drop all that, use `update_one(id, Update::replace(doc))`.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.save(json!({"id": 1, "done": false})).await?;
    /// todos.save(json!({"id": 1, "done": true})).await?;
    /// assert_eq!(todos.find(json!({})).all()?, [json!({"id": 1, "done": true})]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn save(&self, doc: impl Serialize) -> Write<Id> {
        let doc = Document::from_serialize(&doc);
        Write::save(&self.handle, &self.target, doc, self.row_type.reread)
    }

    /// Updates the first match in file order. An update that changes nothing makes no commit.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"id": "u1", "name": "Ann", "visits": 1})).await?;
    /// users.update_one("u1", json!({"$set": {"name": "Anna"}})).await?;
    /// users.update_one(json!({"name": "Anna"}), json!({"$inc": {"visits": 1}})).await?;
    /// assert_eq!(users.get("u1")?.unwrap(), json!({"id": "u1", "name": "Anna", "visits": 2}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// [`InvalidDocument`](crate::ErrorKind::InvalidDocument) if the update does not suit the document or
    /// changes its id, and those of any [`Write`]. No match is no error: see [`Written::matched`].
    pub fn update_one(&self, filter: impl Into<Filter>, update: impl Into<Update>) -> UpdateWrite {
        UpdateWrite::new(&self.handle, &self.target, filter.into(), update.into(), Scope::First)
    }

    /// Updates every match; if one fails, none.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many([json!({"done": false}), json!({"done": true})]).await?;
    /// let written = todos.update_many(json!({}), json!({"$set": {"done": true}})).await?;
    /// assert_eq!((written.matched(), written.modified()), (2, 1));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn update_many(&self, filter: impl Into<Filter>, update: impl Into<Update>) -> UpdateWrite {
        UpdateWrite::new(&self.handle, &self.target, filter.into(), update.into(), Scope::All)
    }

    /// Changes every match with a closure: short for `update_many(filter, Update::with(change))`.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Todo {
    ///     done: bool,
    /// }
    ///
    /// let todos = Database::memory().collection("todos");
    /// todos.insert(json!({"id": 1, "done": false, "note": "kept"})).await?;
    /// todos.modify(1, |todo: &mut Todo| todo.done = !todo.done).await?;
    /// assert_eq!(todos.get(1)?.unwrap(), json!({"id": 1, "done": true, "note": "kept"}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Blocking
    ///
    /// The closure holds the write lock, so it should be brief. On MongoDB it runs again after a lost race.
    pub fn modify<U: Serialize + DeserializeOwned>(
        &self,
        filter: impl Into<Filter>,
        change: impl Fn(&mut U) + Send + Sync + 'static,
    ) -> UpdateWrite {
        self.update_many(filter, Update::with(change))
    }

    /// Removes the first match in file order.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert(json!({"id": 7})).await?;
    /// assert_eq!(todos.remove_one(7).await?.matched(), 1);
    /// assert_eq!(todos.remove_one(7).await?.matched(), 0);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn remove_one(&self, filter: impl Into<Filter>) -> Write<Written> {
        Write::remove(&self.handle, &self.target, filter.into(), Scope::First)
    }

    /// Removes every match.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many([json!({"id": 1, "done": true}), json!({"id": 2, "done": false})]).await?;
    /// todos.remove_many(json!({"done": true})).await?;
    /// assert_eq!(todos.find(json!({})).distinct("id")?, [2]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn remove_many(&self, filter: impl Into<Filter>) -> Write<Written> {
        Write::remove(&self.handle, &self.target, filter.into(), Scope::All)
    }

    /// Removes every document. The collection stays.
    pub fn clear(&self) -> Write<Written> {
        self.remove_many(Filter::all())
    }

    /// Moves a document to just before another, or with `None` to the end: drag to reorder.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many([json!({"id": 1}), json!({"id": 2})]).await?;
    /// todos.move_before(2, Some(1.into())).await?;
    /// assert_eq!(todos.find(json!({})).all()?, [json!({"id": 2}), json!({"id": 1})]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
    ///
    /// ```
    /// # use rilldb::{Database, Index};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.create_index(Index::on("email").unique()).await?;
    /// assert_eq!(users.indexes()[0].keys(), "email");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
        let load =
            move |engine: &Arc<Engine>| engine.load(&name, &Node::ALWAYS, MayWait::Yes).map(drop);
        engine.in_background("load a collection", load).await
    })
}

fn get(handle: &Handle, target: &Target, id: &Id) -> Result<Option<Document>> {
    target.check_readable()?;
    let state = handle.0.snapshot_with(&target.name, &Node::ALWAYS, MayWait::No)?;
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
