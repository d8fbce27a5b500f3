//! Adding lines to the end of a file, in one write, as a logger that shares it does.

use std::fs::File;
use std::io::Seek;
use std::path::Path;

use super::{Recovered, STAGED, Unfinished, staged};
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::places::resolve;
use crate::storage::file::source::{Hash, Prefix, Sample, Source, hash_of};
use crate::storage::os::{self, Identity, Stamp, read_range, unless_missing};

pub(in crate::storage::file) enum Appended {
    /// Right after the text that we had read, or somewhere that must count as an edit.
    AsAnnounced,
    /// After another program's lines. This is the text up to the end of ours.
    Later { hash: Hash, size: u64 },
    /// It is no longer that text with whole lines after it, and was not touched.
    Yielded,
}

pub(in crate::storage::file) fn run(
    context: &Context,
    _: &SaveGuard<'_>,
    real: &Path,
    identity: Identity,
    known: &Prefix,
    lines: &[u8],
) -> Result<Appended> {
    if lines.is_empty() {
        return Ok(Appended::AsAnnounced);
    }
    let Some(mut file) =
        unless_missing(os::open_with(File::options().read(true).append(true), real))?
    else {
        return Ok(Appended::Yielded);
    };
    let stamp = Stamp::of(&file)?;
    let end = read_range(&file, known.last_part_start()..stamp.len)?;
    let are_whole_lines = |added: &[u8]| added.last().is_none_or(|last| *last == b'\n');
    if stamp.identity != identity
        || !known.rest_of(&end, known.last_part_start()).is_some_and(are_whole_lines)
    {
        return Ok(Appended::Yielded);
    }
    context.disk().append(&file, real, lines)?;
    let size = file.stream_position()?;
    context.disk().sync(&file, real)?;
    let added = read_range(&file, known.len()..size)?;
    Ok(match added.strip_suffix(lines) {
        Some(theirs) if !theirs.is_empty() && are_whole_lines(theirs) => {
            Appended::Later { hash: known.hash_with(&added), size }
        }
        _ => Appended::AsAnnounced,
    })
}

/// The first so many of our bytes stand at this place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Written {
    at: usize,
    len: usize,
}

/// Looks for our lines in what follows the announced offset. A part of a line counts only at the
/// very end, and only after a whole one if somebody else may be in the middle of writing it.
fn find(text: &[u8], lines: &[u8], has_other_writer: bool) -> Option<Written> {
    let starts = std::iter::once(0).chain(memchr::memchr_iter(b'\n', text).map(|end| end + 1));
    let written_at = |at: usize| {
        // After a power cut, a file can have its new length and zeros for its new bytes.
        let same = text[at..]
            .iter()
            .zip(lines)
            .take_while(|(found, ours)| found == ours || **found == 0)
            .count();
        let whole_lines =
            memchr::memrchr(b'\n', &lines[..same]).filter(|end| *end > 1).map_or(0, |end| end + 1);
        let may_finish_line = at + same == text.len() && (whole_lines > 0 || !has_other_writer);
        // In UTF-16 a line feed has two bytes.
        let whole_lines =
            whole_lines + usize::from(whole_lines > 0 && lines.get(whole_lines) == Some(&0));
        Written { at, len: if same == lines.len() || may_finish_line { same } else { whole_lines } }
    };
    let mut best: Option<Written> = None;
    for written in starts.map(written_at) {
        if written.len == lines.len() {
            return Some(written);
        }
        best = best.filter(|best| best.len >= written.len).or(Some(written));
    }
    best.filter(|best| best.len > 0)
}

/// What it takes to finish an append that had begun.
struct Repair {
    file: Sample,
    /// Written again where they are, since they may be zeros, or not on the disk.
    at: usize,
    again: Vec<u8>,
    missing: Vec<u8>,
}

/// Where lines were to go, as a `saving` record has it.
#[derive(Clone, Copy)]
pub(super) struct Announced {
    /// That of the text up to the offset.
    pub from: Hash,
    pub offset: u64,
    /// That of the lines.
    pub hash: Hash,
}

fn examine(context: &Context, announced: Announced, source: &Source) -> Result<Option<Repair>> {
    let (file, lines) = (source.sample(&context.settings)?, staged(context, STAGED)?);
    if lines.hash != announced.hash || file.stamp.is_none() {
        return Ok(None);
    }
    let has_other_writer = context.disk().holder(&resolve(&source.path)).is_some();
    let search = |offset: usize| {
        Some((offset, find(file.bytes.get(offset..)?, &lines.bytes, has_other_writer)?))
    };
    let offset = usize::try_from(announced.offset).unwrap_or(usize::MAX);
    // An edit before the offset has moved them, if they were written.
    let search_all = || {
        let is_edited =
            file.bytes.get(..offset).is_none_or(|start| hash_of(start) != announced.from);
        is_edited.then(|| search(0))?.filter(|(_, written)| written.len == lines.bytes.len())
    };
    let Some((offset, Written { at, len })) = search(offset).or_else(search_all) else {
        return Ok(None);
    };
    let text = &file.bytes[offset..];
    let (again, missing) = lines.bytes.split_at(len.min(lines.bytes.len()));
    let follows_a_torn_line =
        !missing.is_empty() && at + len < text.len() && !text.ends_with(b"\n");
    let missing = [if follows_a_torn_line { &b"\n"[..] } else { &[] }, missing].concat();
    Ok(Some(Repair { at: offset + at, again: again.to_vec(), missing, file }))
}

pub(super) fn inspect(
    context: &Context,
    announced: Announced,
    source: &Source,
) -> Result<Unfinished> {
    let Some(Repair { mut file, at, again, missing }) = examine(context, announced, source)? else {
        return Ok(Unfinished { text: None, is_saved: false });
    };
    file.bytes.splice(at..(at + again.len()).min(file.bytes.len()), again);
    file.bytes.extend(missing);
    Ok(Unfinished { text: Some(Sample { hash: hash_of(&file.bytes), ..file }), is_saved: true })
}

pub(super) fn recover(
    context: &Context,
    _: &SaveGuard<'_>,
    announced: Announced,
    source: &Source,
) -> Result<Recovered> {
    let repair = examine(context, announced, source)?;
    if let Some(Repair { at, again, missing, .. }) = &repair {
        let (disk, real) = (context.disk(), resolve(&source.path));
        disk.write_at(
            &os::open_with(File::options().write(true), &real)?,
            &real,
            *at as u64,
            again,
        )?;
        let file = os::open_with(File::options().append(true), &real)?;
        disk.append(&file, &real, missing)?;
        disk.sync(&file, &real)?;
    }
    Ok(Recovered { is_saved: repair.is_some(), leftovers: Vec::new() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_lines_are_found_among_a_loggers_however_far_they_got() {
        let ours = "{a}\n{b}\n";
        for (text, has_other_writer, expected) in [
            ("", false, None),
            ("{x}\n", true, None),
            ("{a}\n{b}\n", false, Some((0, 8))),
            ("{x}\n{a}\n{b}\n{y}\n", true, Some((4, 8))),
            ("{x}\n{a", false, Some((4, 2))),
            ("{x}\n{", true, None),
            ("{a}\n{b", true, Some((0, 6))),
            ("{a}\n{{y}\n", true, Some((0, 4))),
            ("{a\0\0\0\0\0\0", false, Some((0, 8))),
        ] {
            let found = find(text.as_bytes(), ours.as_bytes(), has_other_writer);
            assert_eq!(found, expected.map(|(at, len)| Written { at, len }), "{text:?}");
        }
    }
}
