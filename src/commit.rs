//! The one unit of change.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smol_str::SmolStr;

use crate::compact_sort::CompactSort;
use crate::document::{Document, Id, ValueRef};

/// A collection's name.
pub(crate) type Name = SmolStr;

/// The hidden collection of everything in a file that is no collection, as `{"key", "value"}`.
/// Being documents, such values share the road of commits, journal and merge.
pub(crate) const VALUES: &str = "\0values";
/// The hidden collection of the indexes that a NeDB file records.
pub(crate) const INDEXES: &str = "\0indexes";

pub(crate) fn is_hidden(collection: &str) -> bool {
    collection.starts_with('\0')
}

/// A document and its place. Order keys rise through a collection, with gaps to insert into.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub order: u64,
    pub doc: Document,
}

/// Where a [`Commit`] came from.
///
/// ```
/// use rilldb::{Database, Origin};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// let mut changes = db.changes();
/// std::fs::write(&path, r#"{"todos": [{"id": 1}]}"#)?;
/// db.reload().await?;
/// assert_eq!(changes.recv().await.unwrap().unwrap().origin(), Origin::File);
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// A write through this open database.
    Local,
    /// A write by another process, or through another open database, on the same file.
    Process,
    /// An outside edit of the file.
    File,
    /// An expiring index removed documents.
    Expiry,
    /// Another client of a database server.
    Remote,
}

/// What a [`Change`] did to its document.
///
/// ```
/// use rilldb::{ChangeKind, Database, json};
///
/// # rilldb::block_on(async {
/// let todos = Database::memory().collection("todos");
/// todos.insert(json!({"id": 1})).await?;
/// assert_eq!(todos.remove_one(1).await?.changes()[0].kind(), ChangeKind::Remove);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It is new.
    Insert,
    /// Its fields changed, and perhaps its place.
    Update,
    /// It is gone.
    Remove,
    /// Only its place in the collection changed.
    Move,
}

/// How a change bears on rows below the top level. The journal keeps it as it serializes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Nest {
    /// The top-level value out of which its row was lifted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// For a top-level value, the collections that were lifted out of both of its versions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lifted: Vec<String>,
    /// The keys to each list inside its document that was changed as a collection.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lists: Vec<Vec<String>>,
    #[serde(skip)]
    pub standing: Standing,
}

/// Whom a change is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Standing {
    #[default]
    Own,
    /// Readers only: it repeats a part of the change to the document around it.
    Repeat,
    /// Undo only: for readers, repeats take its place.
    Unseen,
}

/// One document, before and after a commit.
///
/// ```
/// use rilldb::{Database, json};
///
/// # rilldb::block_on(async {
/// let todos = Database::memory().collection("todos");
/// todos.insert(json!({"id": 1, "title": "Tidy", "done": false})).await?;
/// let written = todos.update_one(1, json!({"$set": {"done": true}})).await?;
/// let change = &written.changes()[0];
/// assert_eq!(change.fields(), ["done"]);
/// assert_eq!(change.before().unwrap()["done"], false);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone)]
pub struct Change {
    pub(crate) collection: Name,
    pub(crate) before: Option<Row>,
    pub(crate) after: Option<Row>,
    /// `None` if only its order key was renumbered, which nobody outside can see.
    pub(crate) kind: Option<ChangeKind>,
    /// Whether it changed place among the others.
    pub(crate) moved: bool,
    pub(crate) nest: Option<Arc<Nest>>,
}

impl Change {
    /// `before` and `after` must differ.
    #[inline]
    pub(crate) fn new(collection: Name, before: Option<Row>, after: Option<Row>) -> Self {
        let kind = match (&before, &after) {
            (None, _) => ChangeKind::Insert,
            (_, None) => ChangeKind::Remove,
            _ => ChangeKind::Update,
        };
        Self { collection, before, after, kind: Some(kind), moved: false, nest: None }
    }

    #[inline]
    pub(crate) fn id_value(&self) -> ValueRef<'_> {
        self.after().or(self.before()).map_or(ValueRef::NULL, Document::id_value)
    }

    /// Both versions, if the document stayed under the same order key.
    #[inline]
    pub(crate) fn in_place(&self) -> Option<(&Document, &Document)> {
        let (before, after) = self.before.as_ref().zip(self.after.as_ref())?;
        (before.order == after.order).then_some((&before.doc, &after.doc))
    }

    /// The bytes of both versions.
    pub(crate) fn size(&self) -> usize {
        self.before().into_iter().chain(self.after()).map(Document::size).sum()
    }

    pub(crate) fn is_public(&self) -> bool {
        self.kind.is_some()
            && !is_hidden(&self.collection)
            && self.nest.as_ref().is_none_or(|nest| nest.standing != Standing::Unseen)
    }

    pub(crate) fn is_repeat(&self) -> bool {
        self.nest.as_ref().is_some_and(|nest| nest.standing == Standing::Repeat)
    }

    /// The key of the top-level value that it changes; empty for a file that is a single value.
    pub(crate) fn value_key(&self) -> Option<&str> {
        if self.collection == VALUES {
            return Some(self.id_value().as_str().unwrap_or_default());
        }
        self.nest.as_ref()?.member.as_deref()
    }

    /// The collection's name.
    pub fn collection(&self) -> &str {
        &self.collection
    }

    /// The document's id.
    pub fn id(&self) -> Id {
        self.id_value().into()
    }

    /// What happened.
    pub fn kind(&self) -> ChangeKind {
        self.kind.unwrap_or(ChangeKind::Move)
    }

    /// The document as it was; `None` for an insert.
    #[inline]
    pub fn before(&self) -> Option<&Document> {
        self.before.as_ref().map(|row| &row.doc)
    }

    /// The document as it is now; `None` for a removal.
    #[inline]
    pub fn after(&self) -> Option<&Document> {
        self.after.as_ref().map(|row| &row.doc)
    }

    /// The dotted paths of the fields that were added, changed or removed. An array counts as one field.
    pub fn fields(&self) -> Vec<String> {
        fn collect(
            prefix: &str,
            before: ValueRef<'_>,
            after: ValueRef<'_>,
            paths: &mut Vec<String>,
        ) {
            before.each_difference(after, |(key, before, after)| match before.zip(after) {
                Some((a, b)) if a.is_plain_object() && b.is_plain_object() => {
                    collect(&format!("{prefix}{key}."), a, b, paths)
                }
                _ => paths.push(format!("{prefix}{key}")),
            });
        }
        let mut paths = Vec::new();
        collect(
            "",
            self.before().map_or(ValueRef::NULL, Document::root),
            self.after().map_or(ValueRef::NULL, Document::root),
            &mut paths,
        );
        paths
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Change")
            .field("collection", &self.collection)
            .field("kind", &self.kind())
            .field("before", &self.before())
            .field("after", &self.after())
            .finish()
    }
}

/// Something that a commit did to a whole collection. Its documents have [`Change`]s too.
///
/// ```
/// use rilldb::{CollectionChange, Database, json};
///
/// # rilldb::block_on(async {
/// let db = Database::memory();
/// let mut changes = db.changes();
/// db.collection("todos").insert(json!({})).await?;
/// let commit = changes.recv().await.unwrap().unwrap();
/// assert!(matches!(commit.collections(), [CollectionChange::Created { name, .. }] if name == "todos"));
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CollectionChange {
    /// The collection came into being.
    #[non_exhaustive]
    Created {
        /// Its name.
        name: String,
    },
    /// The collection is gone.
    #[non_exhaustive]
    Dropped {
        /// The name that it had.
        name: String,
    },
    /// The collection has a new name.
    #[non_exhaustive]
    Renamed {
        /// The old name.
        from: String,
        /// The new name.
        to: String,
    },
}

impl CollectionChange {
    pub(crate) fn concerns(&self, collection: &str) -> bool {
        match self {
            Self::Created { name } | Self::Dropped { name } => name == collection,
            Self::Renamed { from, to } => from == collection || to == collection,
        }
    }
}

pub(crate) type ChangeList = SmallVec<[Change; 1]>;

/// The changes of one write or commit.
#[derive(Clone, Debug)]
pub(crate) enum ChangeSet {
    Listed(ChangeList),
    /// At least one, in file order, to one top-level collection: all removals, or all updates in
    /// place. Whoever holds them shares the list, and need not go through it to learn that much.
    Bulk(Arc<ChangeList>),
}

impl ChangeSet {
    /// Each run of changes to one collection.
    #[inline]
    pub fn runs(&self) -> impl Iterator<Item = &[Change]> {
        let (listed, bulk) = match self {
            Self::Listed(changes) => (&changes[..], None),
            Self::Bulk(changes) => (&[][..], Some(&changes[..])),
        };
        listed.chunk_by(|a, b| a.collection == b.collection).chain(bulk)
    }

    #[inline]
    pub fn touches(&self, collection: &str) -> bool {
        match self {
            Self::Listed(changes) => changes.iter().any(|change| change.collection == collection),
            Self::Bulk(changes) => changes.first().is_some_and(|it| it.collection == collection),
        }
    }

    pub fn into_list(self) -> ChangeList {
        match self {
            Self::Listed(changes) => changes,
            Self::Bulk(changes) => Arc::unwrap_or_clone(changes),
        }
    }
}

impl Default for ChangeSet {
    #[inline]
    fn default() -> Self {
        Self::Listed(ChangeList::new())
    }
}

impl From<Change> for ChangeSet {
    #[inline]
    fn from(change: Change) -> Self {
        Self::Listed(ChangeList::from_buf([change]))
    }
}

impl From<ChangeList> for ChangeSet {
    #[inline]
    fn from(changes: ChangeList) -> Self {
        Self::Listed(changes)
    }
}

impl FromIterator<Change> for ChangeSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Change>>(changes: I) -> Self {
        Self::Listed(changes.into_iter().collect())
    }
}

impl Deref for ChangeSet {
    type Target = ChangeList;

    #[inline]
    fn deref(&self) -> &ChangeList {
        match self {
            Self::Listed(changes) => changes,
            Self::Bulk(changes) => changes,
        }
    }
}

/// It copies a list that is shared.
impl DerefMut for ChangeSet {
    #[inline]
    fn deref_mut(&mut self) -> &mut ChangeList {
        if let Self::Bulk(_) = self {
            *self = Self::Listed(std::mem::take(self).into_list());
        }
        let Self::Listed(changes) = self else { unreachable!("they were just listed") };
        changes
    }
}

impl<'c> IntoIterator for &'c ChangeSet {
    type Item = &'c Change;
    type IntoIter = std::slice::Iter<'c, Change>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// One atomic change to a database: a write, a transaction or an outside edit. Cheap to clone.
///
/// ```
/// use rilldb::{ChangeKind, Database, Origin, block_on, json};
///
/// let db = Database::memory();
/// let mut changes = db.changes();
/// block_on(db.collection("todos").insert(json!({"title": "Tidy"})).tag("sidebar"))?;
///
/// let commit = changes.try_recv().unwrap().unwrap();
/// assert_eq!((commit.seq(), commit.origin(), commit.tag()), (1, Origin::Local, Some("sidebar")));
/// assert_eq!(commit.changes()[0].kind(), ChangeKind::Insert);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Commit(Arc<Body>);

struct Body {
    seq: u64,
    origin: Origin,
    tag: Option<SmolStr>,
    /// The public ones come first.
    changes: ChangeSet,
    public: usize,
    collections: Vec<CollectionChange>,
}

impl Commit {
    #[inline]
    pub(crate) fn new(
        seq: u64,
        origin: Origin,
        tag: Option<SmolStr>,
        mut changes: ChangeSet,
        collections: Vec<CollectionChange>,
    ) -> Self {
        let public = match &changes {
            ChangeSet::Listed(listed) => listed.iter().filter(|change| change.is_public()).count(),
            ChangeSet::Bulk(all) => all.len(),
        };
        if public < changes.len() {
            changes.compact_sort_by_key(|change| !change.is_public());
        }
        Self(Arc::new(Body { seq, origin, tag, changes, public, collections }))
    }

    /// The part that passes the tests, or `None` if nothing does.
    pub(crate) fn narrowed(
        &self,
        change: impl Fn(&Change) -> bool,
        collection: impl Fn(&CollectionChange) -> bool,
    ) -> Option<Self> {
        let changes: ChangeSet =
            self.changes().iter().filter(|candidate| change(candidate)).cloned().collect();
        let collections: Vec<_> =
            self.0.collections.iter().filter(|candidate| collection(candidate)).cloned().collect();
        (!changes.is_empty() || !collections.is_empty())
            .then(|| Self::new(self.seq(), self.origin(), self.0.tag.clone(), changes, collections))
    }

    /// With those to hidden collections, and renumberings.
    #[inline]
    pub(crate) fn all_changes(&self) -> &[Change] {
        &self.0.changes
    }

    /// Counts up from 1, without gaps, for as long as this database is open.
    pub fn seq(&self) -> u64 {
        self.0.seq
    }

    /// Where it came from.
    pub fn origin(&self) -> Origin {
        self.0.origin
    }

    /// The tag that the writer gave it, in this process or another.
    pub fn tag(&self) -> Option<&str> {
        self.0.tag.as_deref()
    }

    /// Each document that it changed, once.
    pub fn changes(&self) -> &[Change] {
        &self.0.changes[..self.0.public]
    }

    /// The collections that it created, dropped or renamed.
    pub fn collections(&self) -> &[CollectionChange] {
        &self.0.collections
    }

    /// The top-level keys, outside any collection, whose values it changed. The key is empty for
    /// a file that is a single value.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        let mut seen = foldhash::HashSet::default();
        let changes = self.0.changes.iter().filter(|change| change.kind.is_some());
        changes.filter_map(Change::value_key).filter(move |key| seen.insert(*key))
    }
}

impl fmt::Debug for Commit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Commit")
            .field("seq", &self.seq())
            .field("origin", &self.origin())
            .field("tag", &self.tag())
            .field("changes", &self.changes())
            .field("collections", &self.collections())
            .finish()
    }
}
