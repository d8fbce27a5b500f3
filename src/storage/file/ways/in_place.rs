//! Writing the new text over the old one, for a file that cannot or must not be replaced.
//!
//! Both texts are staged first. So after a crash, a mixture of the two can be told from somebody's
//! edit, and finished.

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;

use super::{Recovered, STAGED, STAGED_OLD, Unfinished, staged};
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::journal::Saving;
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::places::resolve;
use crate::storage::file::source::{Sample, Source, hash_of};
use crate::storage::os::{self, Stamp, read_from, read_range, unless_missing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Overwritten {
    Done,
    /// The file had changed, and was not touched.
    Yielded,
    /// Somebody else wrote to it at the same time, so it takes a recovery to tell.
    Crossed,
}

pub(in crate::storage::file) fn run(
    context: &Context,
    lock: &SaveGuard<'_>,
    real: &Path,
    old: &Sample,
    new: &[u8],
) -> Result<Overwritten> {
    let Some(file) = unless_missing(os::open_with(File::options().read(true).write(true), real))?
    else {
        return Ok(Overwritten::Yielded);
    };
    let is_same_text = old.is_settled || read_from(&file, 0)? == old.bytes;
    let stamp = Stamp::of(&file)?;
    if !is_same_text || !old.stamp.is_some_and(|old| stamp.is_unwritten(&old)) {
        return Ok(Overwritten::Yielded);
    }
    let same = old.bytes.iter().zip(new).take_while(|(a, b)| a == b).count();
    overwrite(context, lock, &file, real, new, same..old.bytes.len())?;
    drop(file);
    let now = Sample::at(real, context.settings.max_file)?;
    Ok(if now.bytes == new { Overwritten::Done } else { Overwritten::Crossed })
}

/// `wrong` starts at the first byte that differs, and ends where the file did when we looked.
/// What somebody has appended since ends up after the new text.
fn overwrite(
    context: &Context,
    _: &SaveGuard<'_>,
    file: &File,
    path: &Path,
    new: &[u8],
    wrong: std::ops::Range<usize>,
) -> io::Result<()> {
    let (disk, end) = (context.disk(), wrong.end as u64);
    let (within, beyond) = new.split_at(wrong.end.min(new.len()));
    // The part that needs room goes first, so that a full disk leaves the old text whole.
    if !beyond.is_empty() {
        grow(context, file, path, end, beyond)?;
    }
    disk.write_at(file, path, wrong.start as u64, &within[wrong.start..])?;
    if new.len() < wrong.end {
        let theirs = read_from(file, end)?;
        if !theirs.is_empty() {
            disk.write_at(file, path, new.len() as u64, &theirs)?;
        }
        disk.truncate(path, (new.len() + theirs.len()) as u64)?;
    }
    disk.sync(file, path)
}

/// Puts the bytes at `end`. They are appended, which overwrites nobody's, and then moved if need be.
fn grow(context: &Context, file: &File, path: &Path, end: u64, ours: &[u8]) -> io::Result<()> {
    let disk = context.disk();
    let mut appender = os::open_with(File::options().read(true).append(true), path)?;
    if let Err(error) = disk.append(&appender, path, ours) {
        if read_from(file, end).is_ok_and(|written| ours.starts_with(&written)) {
            let _ = disk.truncate(path, end);
        }
        return Err(error);
    }
    let start = appender.stream_position()?.saturating_sub(ours.len() as u64);
    if start > end {
        disk.write_at(file, path, end, &[ours, &read_range(file, end..start)?].concat())?;
    }
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    NotDone,
    /// Each byte is the old one or the new one, or was never written. Lines may follow them.
    Torn,
    /// Lines may have been added since.
    Done,
    /// There is no telling what somebody's edit was based on.
    Edited,
}

fn progress(old: &[u8], new: &[u8], file: &[u8]) -> Progress {
    let ours = &file[..file.len().min(old.len().max(new.len()))];
    let is_either = |(at, byte): (usize, &u8)| {
        old.get(at) == Some(byte) || new.get(at) == Some(byte) || (*byte == 0 && at >= old.len())
    };
    let longer_start =
        [old, new].into_iter().filter(|text| file.starts_with(text)).max_by_key(|text| text.len());
    if ours == old {
        Progress::NotDone
    } else if ours != new
        && ours.len() >= old.len().min(new.len())
        && ours.iter().enumerate().all(is_either)
    {
        Progress::Torn
    } else {
        match longer_start {
            Some(text) if text == new && (file == new || !new.is_empty()) => Progress::Done,
            Some(text) if text == old => Progress::NotDone,
            _ => Progress::Edited,
        }
    }
}

struct Examined {
    progress: Progress,
    new: Sample,
    /// How much of the file the two texts account for, and what follows that.
    size: usize,
    added: Vec<u8>,
}

fn examine(context: &Context, saving: &Saving, source: &Source) -> Result<Examined> {
    let mut file = source.sample(&context.settings)?;
    let (old, new) = (staged(context, STAGED_OLD)?, staged(context, STAGED)?);
    let progress = match new.hash == saving.to.hash && old.hash == saving.from {
        true if file.stamp.is_some() => progress(&old.bytes, &new.bytes, &file.bytes),
        // The hidden folder was restored without them.
        _ if file.hash == saving.to.hash => {
            return Ok(Examined {
                progress: Progress::Done,
                new: file,
                size: 0,
                added: Vec::new(),
            });
        }
        _ => Progress::NotDone,
    };
    let size = file.bytes.len().min(old.bytes.len().max(new.bytes.len()));
    Ok(Examined { progress, new, size, added: file.bytes.split_off(size) })
}

pub(super) fn inspect(context: &Context, saving: &Saving, source: &Source) -> Result<Unfinished> {
    let Examined { progress, mut new, added, .. } = examine(context, saving, source)?;
    let text = (progress == Progress::Torn).then(|| {
        new.bytes.extend(added);
        Sample { hash: hash_of(&new.bytes), ..new }
    });
    Ok(Unfinished { text, is_saved: matches!(progress, Progress::Torn | Progress::Done) })
}

pub(super) fn recover(
    context: &Context,
    lock: &SaveGuard<'_>,
    saving: &Saving,
    source: &Source,
) -> Result<Recovered> {
    let Examined { progress, new, size, .. } = examine(context, saving, source)?;
    let end = match progress {
        Progress::NotDone => return Ok(Recovered { is_saved: false, leftovers: Vec::new() }),
        Progress::Edited => return Ok(Recovered { is_saved: false, leftovers: vec![new] }),
        Progress::Torn => size,
        Progress::Done => new.bytes.len(),
    };
    // All of it, since what reads right may not be on the disk after a failed sync.
    let real = resolve(&source.path);
    overwrite(
        context,
        lock,
        &os::open_with(File::options().read(true).write(true), &real)?,
        &real,
        &new.bytes,
        0..end,
    )?;
    Ok(Recovered { is_saved: true, leftovers: Vec::new() })
}

#[cfg(test)]
mod tests {
    use super::Progress::*;
    use super::*;

    #[test]
    fn a_mixture_of_the_two_texts_is_told_from_an_edit() {
        for (old, new, file, expected) in [
            ("[1,2]", "[1,3,4]", "[1,2]", NotDone),
            ("[1,2]", "[1,3,4]", "[1,3,4]", Done),
            ("[1,2]", "[1,3,4]", "[1,2]4", Torn),
            ("[1,2]", "[1,3,4]", "[1,3]\0\0", Torn),
            ("[1,3,4]", "[1,2]", "[1,2]4]", Torn),
            ("[1,2]", "[1,3,4]", "[1,5]", Edited),
            ("[1,2]", "[1,3,4]", "", Edited),
            ("a\nb\n", "a\n", "a\nb\nc\n", NotDone),
            ("a\nb\n", "a\n", "a\nc\n", Done),
            ("a\nb\n", "", "c\n", Edited),
            ("a\nb\n", "b\n", "b\nb\nc\n", Torn),
            ("a\nb\n", "aa\nb\n", "a\nb\n\nc\n", Torn),
            ("a\nb\n", "aa\nb\n", "a\nb\nccc\n", NotDone),
        ] {
            assert_eq!(
                progress(old.as_bytes(), new.as_bytes(), file.as_bytes()),
                expected,
                "{file:?}"
            );
        }
    }
}
