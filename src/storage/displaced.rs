//! A document version that was set aside, and its line in `displaced.jsonl`.

use std::time::SystemTime;

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::commit::{Name, VALUES};
use crate::document::{Builder, Document, KeyBuf, MAX_DEPTH, Parser, ValueRef};
use crate::tables::{member, member_value};

/// A version of a document that was set aside rather than lost; see
/// [`Database::displaced`](crate::Database::displaced). It serializes as its line in `displaced.jsonl`.
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// db.collection("todos").insert(json!({"id": 1, "title": "Tidy"})).await?;
/// db.save().await?;
/// std::fs::write(&path, r#"{"todos": []}"#)?; // A stale editor saves.
/// db.reload().await?;
///
/// for lost in db.displaced().await? {
///     db.restore(&lost).await?;
/// }
/// assert_eq!(db.collection("todos").get(1)?.unwrap()["title"], "Tidy");
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Displaced {
    time: Timestamp,
    pub(crate) collection: Name,
    reason: Name,
    pub(super) is_pieced: bool,
    pub(crate) doc: Document,
}

/// Why a version was set aside; see [`Displaced::kind`].
///
/// ```
/// use rilldb::{Database, DisplacedKind, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// db.collection("todos").insert(json!({"id": 1, "title": "Tidy"})).await?;
/// db.save().await?;
/// std::fs::write(&path, r#"{"todos": [{"id": 1, "title": "Cook"}]}"#)?;
/// db.reload().await?;
/// assert_eq!(db.displaced().await?[0].kind(), DisplacedKind::Overwritten);
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DisplacedKind {
    /// An outside edit changed the document.
    Overwritten,
    /// An outside edit removed the document.
    Removed,
    /// It lost a conflict between an outside edit and an unsaved write.
    Conflict,
    /// A later line of a lines file has the same id.
    Superseded,
    /// A line could not be read. The document is `{"text": …}`.
    Corrupt,
    /// A [reason](Displaced::reason) that only a later release knows.
    Other,
}

impl Displaced {
    pub(super) fn new(collection: &Name, reason: &str, doc: &Document) -> Self {
        Self {
            time: Timestamp::try_from(SystemTime::now()).unwrap_or_default(),
            collection: collection.clone(),
            reason: reason.into(),
            is_pieced: false,
            doc: doc.clone(),
        }
    }

    /// When it was set aside.
    pub fn time(&self) -> SystemTime {
        self.time.try_into().unwrap_or(SystemTime::UNIX_EPOCH)
    }

    /// The collection that it was in. It is empty for a value outside any collection, whose
    /// document is then `{"key": …, "value": …}`.
    pub fn collection(&self) -> &str {
        if self.collection == VALUES { "" } else { &self.collection }
    }

    /// Why it was set aside.
    pub fn kind(&self) -> DisplacedKind {
        match self.reason() {
            "overwritten" => DisplacedKind::Overwritten,
            "removed" => DisplacedKind::Removed,
            "conflict" => DisplacedKind::Conflict,
            "superseded" => DisplacedKind::Superseded,
            "corrupt" => DisplacedKind::Corrupt,
            _ => DisplacedKind::Other,
        }
    }

    /// The [`kind`](Self::kind) as its word in `displaced.jsonl`: `overwritten`, `removed`,
    /// `conflict`, `superseded` or `corrupt`.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// Whether only the changes to a large document outlived a crash, so that the version was
    /// pieced together from them and an edit. It has what was written, but nobody wrote it whole.
    pub fn is_pieced(&self) -> bool {
        self.is_pieced
    }

    /// The version.
    pub fn doc(&self) -> Document {
        if self.collection != VALUES {
            return self.doc.clone();
        }
        Builder::with(|out| {
            out.object([("key", self.doc.id_value()), ("value", member_value(&self.doc))]);
            Document::loose(out.value())
        })
    }

    pub(super) fn fingerprint(&self) -> u64 {
        fingerprint(&self.collection, self.doc.root())
    }

    pub(super) fn read(json: &str) -> Option<Self> {
        Builder::with(|out| {
            let mut parser = Parser::new(json);
            parser.max_depth = MAX_DEPTH + 2;
            parser.whole(out).ok()?;
            let (line, text) = (out.value(), |key| out.value().field(key)?.as_str());
            let doc = line.field("doc").filter(|doc| doc.is_object())?;
            let (collection, doc) = match text("collection")? {
                "" => (VALUES, member(doc.field("key")?, doc.field("value")?)),
                name => (name, Document::loose(doc)),
            };
            Some(Self {
                time: text("time")?.parse().ok()?,
                collection: collection.into(),
                reason: text("reason")?.into(),
                is_pieced: line.field("pieced").is_some(),
                doc,
            })
        })
    }
}

impl Serialize for Displaced {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Line<'d> {
            time: String,
            collection: &'d str,
            reason: &'d str,
            #[serde(skip_serializing_if = "std::ops::Not::not")]
            pieced: bool,
            doc: Document,
        }
        Line {
            time: format!("{:.3}", self.time),
            collection: self.collection(),
            reason: self.reason(),
            pieced: self.is_pieced,
            doc: self.doc(),
        }
        .serialize(serializer)
    }
}

/// The same in every process for the same version.
pub(super) fn fingerprint(collection: &str, version: ValueRef<'_>) -> u64 {
    xxh3_64_with_seed(&KeyBuf::of(version), xxh3_64_with_seed(collection.as_bytes(), 0))
}
