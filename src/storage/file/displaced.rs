//! `displaced.jsonl`: the document versions that an outside edit or a conflict would have destroyed.

use foldhash::{HashMap, HashSet};

use super::Context;
use super::journal::{seal, unseal};
use super::record::Record;
use crate::commit::Name;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::storage::disk::{read_from, unless_missing};
use crate::storage::displaced::{Displaced, fingerprint};
use crate::store::Contents;

const FILE: &str = "displaced.jsonl";
const MAX_BYTES: u64 = 64 << 20;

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
