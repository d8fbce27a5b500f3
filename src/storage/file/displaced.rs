//! What is kept rather than lost: documents in `displaced.jsonl`, and whole texts beside it.

use std::path::PathBuf;

use super::context::Context;
use super::journal::{seal, unseal};
use super::locks::JournalGuard;
use super::reconcile::{Loss, absent_from};
use super::source::{Hash, Sample, Source, Version};
use crate::error::{Error, Result};
use crate::storage::displaced::Displaced;
use crate::storage::os::{open, read_from, unless_missing};
use crate::tables::Contents;

const FILE: &str = "displaced.jsonl";
const LAST_GOOD: &str = "last-good-";
const MAX_BYTES: u64 = 64 << 20;

/// Old lines go when the file is too large, but never these.
pub(super) fn append(context: &Context, _: &JournalGuard, versions: &[Displaced]) -> Result<()> {
    if versions.is_empty() {
        return Ok(());
    }
    let mut lines = Vec::new();
    for version in versions {
        let start = lines.len();
        serde_json::to_writer(&mut lines, version).map_err(Error::custom)?;
        seal(context.settings.cipher.as_deref(), &mut lines, start)?;
        lines.push(b'\n');
    }
    let (hidden, disk) = (&context.hidden, context.disk());
    let (path, file) = (hidden.path(FILE), hidden.open(FILE)?);
    let failed = |error| Error::io("write", &path, error);
    let len = file.metadata().map_err(failed)?.len();
    if read_from(&file, len.saturating_sub(1))
        .map_err(failed)?
        .last()
        .is_some_and(|last| *last != b'\n')
    {
        lines.insert(0, b'\n');
    }
    if len > 0 && len + lines.len() as u64 > MAX_BYTES {
        // Well below the limit, so that the next edit does not rewrite it all again.
        let room = (MAX_BYTES * 3 / 4).saturating_sub(lines.len() as u64);
        let old = read_from(&file, len.saturating_sub(room + 1)).map_err(failed)?;
        let first = if len <= room {
            0
        } else {
            memchr::memchr(b'\n', &old).map_or(old.len(), |end| end + 1)
        };
        drop(file);
        return hidden.replace(FILE, &[&old[first..], &lines].concat()).map(drop);
    }
    let written = disk.append(&file, &path, &lines).and_then(|()| disk.sync(&file, &path));
    if let Err(error) = written {
        // They will be written again, and these may never reach the disk.
        let _ = disk.truncate(&path, len);
        return Err(failed(error));
    }
    hidden.sync()
}

/// Oldest first. A line that a crash cut short is passed over.
pub(super) fn read(context: &Context) -> Result<Vec<Displaced>> {
    let path = context.hidden.path(FILE);
    let bytes = unless_missing(open(&path).and_then(|file| read_from(&file, 0)))
        .map_err(|error| Error::io("read", &path, error))?;
    let version = |line| Displaced::read(&unseal(context.settings.cipher.as_deref(), line).ok()?);
    Ok(String::from_utf8_lossy(&bytes.unwrap_or_default()).lines().filter_map(version).collect())
}

pub(super) fn purge(context: &Context, _: &JournalGuard) -> Result<()> {
    context.hidden.remove(FILE)
}

/// Keeps a whole text that is about to be lost, and gives its path.
pub(super) fn keep_text(context: &Context, label: Hash, bytes: &[u8]) -> Result<PathBuf> {
    context.hidden.replace(&text_name(label), bytes)
}

fn text_name(label: Hash) -> String {
    format!("displaced-{label:016x}")
}

/// Keeps what is in a text that can no longer be merged: its documents that `data` lacks, and the
/// text itself. It takes the place of an earlier one with this label.
pub(super) fn salvage(
    context: &Context,
    lock: &JournalGuard,
    source: &Source,
    label: Hash,
    text: &Sample,
    data: &Contents,
) -> Result<PathBuf> {
    let contents_of = |text: &Sample| parse(context, source, text).unwrap_or_default();
    let contents = contents_of(text);
    let docs =
        contents.iter().flat_map(|(name, rows)| rows.docs().map(|doc| (name.clone(), doc.clone())));
    let earlier = Sample::at(&context.hidden.path(&text_name(label)), context.settings.max_file)?;
    let new = absent_from(&contents_of(&earlier), docs).into_iter().filter_map(Loss::into_version);
    let lost: Vec<_> = absent_from(data, new).iter().filter_map(Loss::displaced).collect();
    append(context, lock, &lost)?;
    keep_text(context, label, &text.bytes)
}

fn last_good_name(source: &Source) -> String {
    format!("{LAST_GOOD}{}", source.file_name())
}

/// Writes what a file held before it was emptied, broken or deleted. Unsaved commits are left
/// out, since the journal adds them once it is copied back.
pub(super) fn keep_last_good(
    context: &Context,
    source: &Source,
    like: &Version,
    saved: &Contents,
) -> Result<()> {
    match source.render_afresh(Some(like), saved, &context.settings)?.bytes {
        Some(bytes) => context.hidden.replace_unlocked(&last_good_name(source), &bytes).map(drop),
        None => Ok(()),
    }
}

/// Keeps the data file's very bytes, if they have this hash.
pub(super) fn copy_last_good(context: &Context, source: &Source, hash: Hash) -> Result<()> {
    let text = source.sample(&context.settings)?;
    if text.hash == hash {
        context.hidden.replace_unlocked(&last_good_name(source), &text.bytes)?;
    }
    Ok(())
}

/// What that copy holds, if it has this hash.
pub(super) fn read_last_good(context: &Context, source: &Source, hash: Hash) -> Option<Contents> {
    let path = context.hidden.path(&last_good_name(source));
    let text =
        Sample::at(&path, context.settings.max_file).ok().filter(|text| text.hash == hash)?;
    parse(context, source, &text)
}

/// What a text of that data file holds, if it is valid.
fn parse(context: &Context, source: &Source, text: &Sample) -> Option<Contents> {
    let read = source.read(&text.bytes, text.hash, None, &Contents::new(), &context.settings);
    read.ok().map(|(version, _)| version.contents)
}

/// Adds how to get the last good contents back, if they were kept.
pub(super) fn with_way_back(context: &Context, source: &Source, problem: Error) -> Error {
    let path = context.hidden.path(&last_good_name(source));
    let Some(written) = path.metadata().and_then(|found| found.modified()).ok() else {
        return problem;
    };
    let time = jiff::Timestamp::try_from(written).unwrap_or_default();
    problem.followed_by(&format!(
        "; if it cannot be mended, copy {} over it, which has its last good contents as of {time:.0}",
        path.display()
    ))
}

/// Whether the problem has a place in a file that is still mostly there. Copying the last good
/// contents over such a file would throw away the rest of the edit.
pub(super) fn looks_like_typo(source: &Source, last_good: &Version, problem: &Error) -> bool {
    let size = source.path.metadata().map_or(0, |found| found.len());
    problem.location().is_some() && size > last_good.size / 2
}
