//! What an index is on, and the keys that it gives to a document.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use smallvec::{SmallVec, smallvec};

use crate::document::{Document, Key, KeyBuf, ValueRef};
use crate::error::{Error, Result};
use crate::query::{Collation, Scope, SortKey, keys_at, values_at};

/// The description of an index. A string converts to a plain one.
///
/// An index never changes a result. It lives in memory, so declare it at each start.
///
/// ```
/// use rilldb::{Database, ErrorKind, Index, block_on, json};
///
/// let users = Database::memory().collection("users");
/// block_on(users.create_index("team,-score"))?;
/// block_on(users.create_index(Index::on("email").unique()))?;
///
/// block_on(users.insert(json!({"email": "ann@example.com"})))?;
/// let again = block_on(users.insert(json!({"email": "ann@example.com"})));
/// assert_eq!(again.unwrap_err().kind(), ErrorKind::Duplicate);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Index(pub(crate) Result<IndexSpec>);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct IndexSpec {
    pub columns: Vec<SortKey>,
    pub unique: bool,
    pub sparse: bool,
    pub lifetime: Option<Duration>,
    pub collation: Collation,
    /// The fields of a text index, which has no columns and no rules.
    pub text: Option<Arc<Scope>>,
}

/// Stands for the fields of a text index on every string, as in MongoDB.
const EVERY_FIELD: &str = "$**";

impl Index {
    /// An index on one or more dotted paths, written as a sort is: `"status,-score"`. An array is
    /// indexed by each of its items.
    pub fn on(keys: &str) -> Self {
        let columns = SortKey::parse_list(keys).map_err(|error| error.within("index"));
        Self(columns.and_then(|columns| match columns.is_empty() {
            true => Err(Error::query("an index needs at least one field")),
            false => Ok(IndexSpec::on(columns.into_vec())),
        }))
    }

    /// An index for [searches](crate::Filter::search), on the strings at or below some dotted
    /// paths, such as `"title,body"`, or with `"$**"` on all.
    ///
    /// It also takes a document's other strings while they are short, 1 KiB together, so that
    /// it serves a search that names no fields. Where they are longer, such a search reads them.
    ///
    /// ```
    /// use rilldb::{Database, Filter, Index, block_on};
    ///
    /// let notes = Database::memory().collection("notes");
    /// block_on(notes.create_index(Index::text("title,body")))?;
    /// let best = notes.find(Filter::search("prin")).sort("-$relevance").limit(50);
    /// assert_eq!(best.explain()?.indexes(), ["text(title,body)"]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn text(fields: &str) -> Self {
        Self(Self::on(fields).0.and_then(|IndexSpec { columns, .. }| {
            if columns.iter().any(|column| column.descending) {
                return Err(Error::query(format!(
                    "the text index `{fields}` has no order to reverse"
                )));
            }
            let scope = match columns.iter().any(|column| column.path.is_key(EVERY_FIELD)) {
                true => Scope::all(),
                false => Scope::fields(columns.into_iter().map(|column| column.path)),
            };
            if scope.has_positions() {
                return Err(Error::query(format!(
                    "the text index `{fields}` has a number in a path; name what holds it instead"
                )));
            }
            Ok(IndexSpec { text: Some(Arc::new(scope)), ..IndexSpec::default() })
        }))
    }

    /// Sets a rule that only an index with keys can have.
    fn with_rule(self, name: &str, set: impl FnOnce(IndexSpec) -> Result<IndexSpec>) -> Self {
        Self(self.0.and_then(|spec| match spec.text {
            Some(_) => Err(Error::query(format!("the index `{spec}` cannot take `{name}`"))),
            None => set(spec),
        }))
    }

    /// No two documents may share a key. A missing field counts as `null` unless the index is sparse.
    pub fn unique(self) -> Self {
        self.with_rule("unique", |spec| Ok(IndexSpec { unique: true, ..spec }))
    }

    /// Leaves out documents that have none of the fields.
    pub fn sparse(self) -> Self {
        self.with_rule("sparse", |spec| Ok(IndexSpec { sparse: true, ..spec }))
    }

    /// Removes a document, in an ordinary commit, once `lifetime` has passed since the date in its
    /// field: `{"$$date": …}` or `{"$date": …}`. As in MongoDB, other values never expire.
    ///
    /// ```
    /// # use rilldb::{Database, Index, Origin, json};
    /// # rilldb::block_on(async {
    /// let sessions = Database::memory().collection("sessions");
    /// sessions.insert(json!({"id": 1, "seen": {"$date": "2020-01-01T00:00:00Z"}})).await?;
    /// let mut changes = sessions.changes();
    /// sessions.create_index(Index::on("seen").expire_after(std::time::Duration::from_secs(3600))).await?;
    /// assert_eq!(changes.recv().await.unwrap().unwrap().origin(), Origin::Expiry);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn expire_after(self, lifetime: Duration) -> Self {
        self.with_rule("expire_after", |spec| match spec.columns.len() {
            1 => Ok(IndexSpec { lifetime: Some(lifetime), ..spec }),
            _ => Err(Error::query(format!("the expiring index `{spec}` must be on one field"))),
        })
    }

    /// Compares strings by `collation`, for uniqueness and for queries that use the same one.
    pub fn collate(self, collation: Collation) -> Self {
        self.with_rule("collate", |spec| Ok(IndexSpec { collation, ..spec }))
    }

    /// The keys, as [`on`](Self::on) or [`text`](Self::text) takes them. Empty if they were malformed.
    pub fn keys(&self) -> String {
        self.0.as_ref().map(IndexSpec::listed).unwrap_or_default()
    }

    /// Whether it is a [`text`](Self::text) index.
    pub fn is_text(&self) -> bool {
        self.0.as_ref().is_ok_and(|spec| spec.text.is_some())
    }

    /// Whether it is [`unique`](Self::unique).
    pub fn is_unique(&self) -> bool {
        self.0.as_ref().is_ok_and(|spec| spec.unique)
    }

    /// Whether it is [`sparse`](Self::sparse).
    pub fn is_sparse(&self) -> bool {
        self.0.as_ref().is_ok_and(|spec| spec.sparse)
    }

    /// What was given to [`expire_after`](Self::expire_after).
    pub fn lifetime(&self) -> Option<Duration> {
        self.0.as_ref().ok()?.lifetime
    }
}

impl From<&str> for Index {
    fn from(keys: &str) -> Self {
        Self::on(keys)
    }
}

impl From<String> for Index {
    fn from(keys: String) -> Self {
        Self::on(&keys)
    }
}

/// Several arrays multiply. Beyond this many keys a document gets just [`Key::EMPTY`], and is a
/// candidate for every query.
const MAX_COMBINATIONS: usize = 4096;

/// A document's keys, distinct, and whether an array lay on the way to them.
#[derive(PartialEq)]
pub(super) struct Keys {
    pub keys: SmallVec<[Key; 1]>,
    pub through_array: bool,
}

impl IndexSpec {
    pub fn on(columns: Vec<SortKey>) -> Self {
        Self { columns, ..Self::default() }
    }

    /// Whether the two would hold the same keys, apart from their rules.
    pub fn same_keys(&self, other: &Self) -> bool {
        self.columns == other.columns
            && self.collation == other.collation
            && self.text == other.text
    }

    fn listed(&self) -> String {
        let names: Vec<_> = match self.text.as_deref() {
            None => self.columns.iter().map(ToString::to_string).collect(),
            Some(Scope::Fields(paths)) => paths.iter().map(ToString::to_string).collect(),
            Some(Scope::AllBut(_)) => vec![EVERY_FIELD.to_owned()],
        };
        names.join(",")
    }

    pub(super) fn keys_of(&self, doc: &Document) -> Keys {
        let root = doc.root();
        if self.sparse && self.lacks_every_field(root) {
            return Keys { keys: SmallVec::new(), through_array: false };
        }
        let mut key = KeyBuf::default();
        if self.columns.iter().all(|column| column.push_plain(root, &self.collation, &mut key)) {
            return Keys { keys: SmallVec::from_buf([key.to_key()]), through_array: false };
        }
        Keys { keys: self.combinations(root), through_array: true }
    }

    fn lacks_every_field(&self, root: ValueRef<'_>) -> bool {
        let mut found = false;
        self.columns
            .iter()
            .for_each(|column| values_at(root, &column.path, |value| found |= value.is_some()));
        !found
    }

    fn combinations(&self, root: ValueRef<'_>) -> SmallVec<[Key; 1]> {
        let mut prefixes = vec![KeyBuf::default()];
        for column in &self.columns {
            let mut parts = keys_at(root, &column.path, &self.collation);
            if parts.is_empty() {
                parts.push(Key::from(&[crate::document::Rank::Nothing as u8][..]));
            }
            if prefixes.len() > 1
                && parts.len() > 1
                && prefixes.len() * parts.len() > MAX_COMBINATIONS
            {
                return smallvec![Key::EMPTY];
            }
            prefixes = prefixes
                .iter()
                .flat_map(|prefix| parts.iter().map(|part| prefix.joined(part, column.descending)))
                .collect();
        }
        prefixes.iter().map(KeyBuf::to_key).collect()
    }
}

impl fmt::Display for IndexSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.text {
            Some(_) => write!(f, "text({})", self.listed()),
            None => f.write_str(&self.listed()),
        }
    }
}
