//! `displaced.jsonl`: the document versions that an outside edit or a conflict would have destroyed.

use std::time::SystemTime;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use serde::{Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Context;
use super::journal::{seal, unseal};
use super::record::Record;
use crate::commit::{Name, VALUES};
use crate::document::{Builder, Document, KeyBuf, MAX_DEPTH, Parser, ValueRef};
use crate::error::{Error, Result};
use crate::storage::disk::{read_from, unless_missing};
use crate::store::{Contents, member, member_value};

const FILE: &str = "displaced.jsonl";
const MAX_BYTES: u64 = 64 << 20;

/// A version of a document that was set aside rather than lost; see
/// [`Database::displaced`](crate::Database::displaced). It serializes as its line in `displaced.jsonl`.
#[derive(Clone, Debug)]
pub struct Displaced {
    time: Timestamp,
    pub(crate) collection: Name,
    reason: Name,
    pub(crate) doc: Document,
}

impl Displaced {
    pub(super) fn new(collection: &Name, reason: &str, doc: &Document) -> Self {
        Self {
            time: Timestamp::try_from(SystemTime::now()).unwrap_or_default(),
            collection: collection.clone(),
            reason: reason.into(),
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

    /// `overwritten` or `removed` by an outside edit; the loser of a `conflict`; or `corrupt`, for
    /// a line that could not be read, whose document is then `{"text": …}`.
    pub fn reason(&self) -> &str {
        &self.reason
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

    fn read(json: &str) -> Option<Self> {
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
            doc: Document,
        }
        Line {
            time: format!("{:.3}", self.time),
            collection: self.collection(),
            reason: self.reason(),
            doc: self.doc(),
        }
        .serialize(serializer)
    }
}

/// The same in every process for the same version.
pub(super) fn fingerprint(collection: &str, version: ValueRef<'_>) -> u64 {
    xxh3_64_with_seed(&KeyBuf::of(version), xxh3_64_with_seed(collection.as_bytes(), 0))
}

/// The journal's lock must be held. Old lines go when the file is too large, but never these.
pub(super) fn append(context: &Context, versions: &[Displaced]) -> Result<()> {
    if versions.is_empty() {
        return Ok(());
    }
    let mut lines = Vec::new();
    for version in versions {
        let start = lines.len();
        serde_json::to_writer(&mut lines, version).map_err(Error::custom)?;
        seal(context, &mut lines, start)?;
        lines.push(b'\n');
    }
    let (path, disk, file) =
        (context.places.hidden.join(FILE), &context.settings.disk, context.open_own(FILE)?);
    let failed = |error| Error::io("write", &path, error);
    let len = file.metadata().map_err(failed)?.len();
    if len > 0 && len + lines.len() as u64 > MAX_BYTES {
        // Well below the limit, so that the next edit does not rewrite it all again.
        let room = (MAX_BYTES * 3 / 4).saturating_sub(lines.len() as u64);
        let old = read_from(&file, len.saturating_sub(room + 1)).map_err(failed)?;
        let first = if len <= room {
            0
        } else {
            memchr::memchr(b'\n', &old).map_or(old.len(), |end| end + 1)
        };
        return context.replace_own(FILE, &[&old[first..], &lines].concat());
    }
    if read_from(&file, len.saturating_sub(1))
        .map_err(failed)?
        .last()
        .is_some_and(|last| *last != b'\n')
    {
        lines.insert(0, b'\n');
    }
    disk.append(&file, &path, &lines).and_then(|()| disk.sync(&file, &path)).map_err(failed)?;
    if len == 0 { disk.sync_folder(&context.places.hidden).map_err(failed) } else { Ok(()) }
}

/// Oldest first. A line that a crash cut short is passed over.
pub(super) fn read(context: &Context) -> Result<Vec<Displaced>> {
    let path = context.places.hidden.join(FILE);
    let bytes = unless_missing(std::fs::read(&path))
        .map_err(|error| Error::io("read", &path, error))?
        .unwrap_or_default();
    Ok(String::from_utf8_lossy(&bytes)
        .lines()
        .filter_map(|line| Displaced::read(&unseal(context, line).ok()?))
        .collect())
}

pub(super) fn purge(context: &Context) -> Result<()> {
    let path = context.places.hidden.join(FILE);
    context.settings.disk.remove(&path).map_err(|error| Error::io("remove", &path, error))
}

/// Of these versions, those that `contents` does not have.
pub(super) fn absent_from<'d>(
    contents: &Contents,
    versions: impl Iterator<Item = (&'d Name, &'d Document)>,
) -> Vec<Displaced> {
    let mut anonymous = HashMap::<&Name, HashSet<_>>::default();
    let displaced = |(name, doc): (&'d Name, &'d Document)| {
        let rows = contents.get(name);
        let stored = rows.and_then(|rows| rows.get(doc.id_value()));
        let without_ids = || {
            rows.into_iter()
                .filter(|rows| rows.census.temporary > 0 || doc.has_temporary_id())
                .flat_map(|rows| rows.docs())
                .map(Document::root)
                .collect()
        };
        let is_there = stored.is_some_and(|row| row.doc == *doc)
            || anonymous.entry(name).or_insert_with(without_ids).contains(&doc.root());
        (!is_there).then(|| {
            Displaced::new(name, if stored.is_some() { "overwritten" } else { "removed" }, doc)
        })
    };
    versions.filter_map(displaced).collect()
}

/// The latest version of each document that the journal remembers writing, and that was not
/// displaced before, in the order of writing.
pub(super) fn remembered(history: &[Record]) -> Vec<(&Name, &Document)> {
    let mut versions = HashMap::default();
    let mut written = 0..;
    for record in history {
        let (entries, displaced) = match record {
            Record::Commit(entry) => (std::slice::from_ref(entry), &[][..]),
            Record::Rebase { entries, displaced, .. } => {
                (entries.as_deref().unwrap_or_default(), &displaced[..])
            }
            _ => continue,
        };
        displaced.iter().for_each(|gone| _ = versions.remove(gone));
        for edit in entries.iter().flat_map(|entry| &entry.edits) {
            edit.before.iter().for_each(|known| {
                _ = versions.remove(&fingerprint(&edit.collection, known.doc.root()))
            });
            versions.extend(edit.after.iter().map(|doc| {
                (fingerprint(&edit.collection, doc.root()), (written.next(), &edit.collection, doc))
            }));
        }
    }
    let mut versions: Vec<_> = versions.into_values().collect();
    versions.sort_unstable_by_key(|(order, ..)| *order);
    versions.into_iter().map(|(_, name, doc)| (name, doc)).collect()
}
