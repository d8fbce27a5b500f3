//! Putting a new file in the place of the old one, without destroying an edit that came in between.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::relay::{self, Finished};
use super::{LINKED, Recovered, STAGED, Unfinished, staged};
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::journal::Saving;
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::places::resolve;
use crate::storage::file::source::{Hash, MISSING, Sample, Source, hash_of};
use crate::storage::os::{self, Access, Stamp, read_from};

/// The text that the new one was made from.
#[derive(Clone, Copy)]
pub(in crate::storage::file) struct Original {
    pub hash: Hash,
    /// `None` if there was no file.
    pub stamp: Option<Stamp>,
    /// Whether an equal stamp proves equal contents.
    pub is_settled: bool,
    /// Whether programs may add lines to it, and make it if they find none.
    pub is_log: bool,
}

pub(in crate::storage::file) enum Exchanged {
    /// With the name in the hidden folder of the file that was replaced, if we still have it.
    Done(Option<&'static str>),
    /// Somebody else's text is in place. These stood there on the way, oldest first.
    Yielded(Vec<Sample>),
    /// The file cannot be replaced, and was not touched.
    Refused,
}

/// Moves the staged file into place, or with `MISSING` for `to` moves the old one out.
pub(in crate::storage::file) fn run(
    context: &Context,
    lock: &SaveGuard<'_>,
    real: &Path,
    old: Original,
    to: Hash,
) -> Result<Exchanged> {
    let (disk, staged_path) = (context.disk(), context.hidden.path(STAGED));
    let Some(stamp) = old.stamp else {
        return match disk.rename_if_free(&staged_path, real) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                Ok(Exchanged::Yielded(Vec::new()))
            }
            renamed => {
                Ok(renamed.and_then(|()| disk.sync_parent(real)).map(|()| Exchanged::Done(None))?)
            }
        };
    };
    let ours = Stamp::at(&staged_path)?;
    if !is_untouched(real, stamp)? {
        return Ok(Exchanged::Yielded(Vec::new()));
    }
    let moved = if to == MISSING {
        disk.rename(real, &staged_path)
    } else {
        disk.exchange(&staged_path, real)
    };
    match moved {
        Ok(()) => {}
        Err(error) if error.kind() == ErrorKind::NotFound && !os::exists(real) => {
            return Ok(Exchanged::Yielded(Vec::new()));
        }
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            return without_exchange(context, lock, real, old, to);
        }
        Err(error) if to != MISSING && is_refusal(&error) => return Ok(Exchanged::Refused),
        Err(error) => return Err(error.into()),
    }
    // A look at the stamp first, so that nobody has time to read a text that lacks their edit.
    if is_untouched(&staged_path, stamp)? {
        disk.sync_parent(real)?;
        if old.is_settled
            || (staged(context, STAGED)?.hash == old.hash && is_untouched(&staged_path, stamp)?)
        {
            return Ok(Exchanged::Done(Some(STAGED)));
        }
    }
    let edits = swap_back(context, lock, real, ours, to)?;
    disk.sync_parent(real)?;
    Ok(Exchanged::Yielded(edits))
}

fn is_untouched(path: &Path, stamp: Stamp) -> io::Result<bool> {
    Ok(Stamp::again(path, Some(stamp))?.is_some_and(|now| now.is_unwritten(&stamp)))
}

fn is_refusal(error: &io::Error) -> bool {
    os::is_refusal(error)
        || matches!(error.kind(), ErrorKind::CrossesDevices | ErrorKind::ReadOnlyFilesystem)
}

/// A log is not relayed, since a logger would start a new one in the moment that it is gone.
fn without_exchange(
    context: &Context,
    lock: &SaveGuard<'_>,
    real: &Path,
    old: Original,
    to: Hash,
) -> Result<Exchanged> {
    if old.is_log {
        return Ok(rename_over(context, lock, real, old)?);
    }
    match relay::swap(context, lock, real) {
        Ok(()) => {
            let edits = relay::return_edits(context, lock, real, old.hash, to)?;
            context.disk().sync_parent(real)?;
            Ok(if edits.is_empty() {
                Exchanged::Done(Some(STAGED))
            } else {
                Exchanged::Yielded(edits)
            })
        }
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            Ok(rename_over(context, lock, real, old)?)
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Exchanged::Yielded(Vec::new())),
        Err(error) if is_refusal(&error) => Ok(Exchanged::Refused),
        Err(error) => Err(error.into()),
    }
}

/// A second name keeps the old file for whoever writes to it. The one
/// gap is a file that somebody renames into place between our check and our own rename.
fn rename_over(
    context: &Context,
    _: &SaveGuard<'_>,
    real: &Path,
    old: Original,
) -> io::Result<Exchanged> {
    let (disk, hidden) = (context.disk(), &context.hidden);
    let access = Access::of(real);
    let is_kept = disk.link(real, &hidden.path(LINKED)).is_ok();
    let renamed = os::outlasting_refusals(|| {
        let is_same_text = old.is_settled || hash_of(&read_from(&os::open(real)?, 0)?) == old.hash;
        if !is_same_text || !old.stamp.map_or(Ok(false), |stamp| is_untouched(real, stamp))? {
            return Ok(Exchanged::Yielded(Vec::new()));
        }
        disk.rename_once(&hidden.path(STAGED), real)?;
        if let Some(access) = &access {
            access.restore(real);
        }
        Ok(Exchanged::Done(is_kept.then_some(LINKED)))
    });
    match renamed {
        Err(error) if is_refusal(&error) => Ok(Exchanged::Refused),
        Err(error) if error.kind() == ErrorKind::NotFound && !os::exists(real) => {
            Ok(Exchanged::Yielded(Vec::new()))
        }
        Ok(done @ Exchanged::Done(_)) => disk.sync_parent(real).map(|()| done),
        other => other,
    }
}

/// Returns the staged file, which is somebody's edit, to its place, where `placed` should be. If
/// something newer comes out instead, that goes back in its turn. Gives them all, oldest first.
fn swap_back(
    context: &Context,
    lock: &SaveGuard<'_>,
    real: &Path,
    mut placed: Option<Stamp>,
    placed_hash: Hash,
) -> Result<Vec<Sample>> {
    let (disk, staged_path) = (context.disk(), context.hidden.path(STAGED));
    let mut edits = Vec::new();
    loop {
        let edit = os::open(&staged_path)?;
        let returning = Stamp::of(&edit)?;
        edits.push(edit);
        match disk.exchange(&staged_path, real) {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                drop(edits);
                // With no text expected, the staged one goes back.
                return relay::return_edits(context, lock, real, MISSING, placed_hash);
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                disk.rename_if_free(&staged_path, real)?;
                break;
            }
            exchanged => exchanged?,
        }
        // An edit that is merely being written in place is the same file as before, and no newer.
        let is_expected = |(out, placed): (Stamp, Stamp)| match edits.len() {
            1 => out.is_unwritten(&placed),
            _ => out.identity == placed.identity,
        };
        if Stamp::at(&staged_path)?.zip(placed).is_some_and(is_expected) {
            break;
        }
        placed = Some(returning);
    }
    edits.into_iter().map(|file| Sample::of(Some(file), context.settings.max_file)).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    NotDone,
    Done,
    /// The exchange took out an edit that was saved just before it.
    TookOutAnEdit,
    /// The same, and the file has been edited again since.
    EditOvertaken,
}

/// From the hashes of the data file and of the staged one. After a power cut, one of their
/// folders may show the exchange and the other not.
fn progress(from: Hash, to: Hash, file: Hash, staged: Hash) -> Progress {
    let is_ours_or_gone = [from, to, MISSING].contains(&staged);
    if is_ours_or_gone && file == to {
        Progress::Done
    } else if is_ours_or_gone && (file == from || staged == to) {
        Progress::NotDone
    } else if is_ours_or_gone {
        // The file was edited afterwards. A plain rename leaves nothing staged.
        Progress::Done
    } else if file == to {
        Progress::TookOutAnEdit
    } else {
        Progress::EditOvertaken
    }
}

fn examine(context: &Context, saving: &Saving, source: &Source) -> Result<(Progress, Finished)> {
    let file = source.sample(&context.settings)?;
    let files = relay::as_if_finished(context, &file)?;
    let in_place = files.arriving.as_ref().unwrap_or(&file).hash;
    Ok((progress(saving.from, saving.to.hash, in_place, files.staged.hash), files))
}

pub(super) fn inspect(context: &Context, saving: &Saving, source: &Source) -> Result<Unfinished> {
    let (progress, Finished { arriving, staged }) = examine(context, saving, source)?;
    Ok(Unfinished {
        text: if progress == Progress::TookOutAnEdit { Some(staged) } else { arriving },
        is_saved: progress == Progress::Done,
    })
}

pub(super) fn recover(
    context: &Context,
    lock: &SaveGuard<'_>,
    saving: &Saving,
    source: &Source,
) -> Result<Recovered> {
    let real = resolve(&source.path);
    relay::finish(context, lock, &real)?;
    let (progress, Finished { staged, .. }) = examine(context, saving, source)?;
    let leftovers = match progress {
        Progress::Done | Progress::NotDone => Vec::new(),
        Progress::EditOvertaken => vec![staged],
        Progress::TookOutAnEdit => {
            let mut edits = swap_back(context, lock, &real, Stamp::at(&real)?, saving.to.hash)?;
            // The last one is in place.
            edits.pop();
            edits
        }
    };
    context.disk().sync_parent(&real)?;
    Ok(Recovered { is_saved: progress == Progress::Done, leftovers })
}

#[cfg(test)]
mod tests {
    use super::Progress::*;
    use super::*;

    #[test]
    fn the_two_files_show_how_far_an_exchange_got() {
        const OLD: Hash = 1;
        const NEW: Hash = 2;
        const EDIT: Hash = 3;
        const LATER: Hash = 4;
        for (file, staged, expected) in [
            (OLD, NEW, NotDone),
            (EDIT, NEW, NotDone),
            (OLD, MISSING, NotDone),
            (OLD, OLD, NotDone),
            (NEW, OLD, Done),
            (NEW, NEW, Done),
            (NEW, MISSING, Done),
            (LATER, OLD, Done),
            (LATER, MISSING, Done),
            (NEW, EDIT, TookOutAnEdit),
            (LATER, EDIT, EditOvertaken),
        ] {
            assert_eq!(progress(OLD, NEW, file, staged), expected, "{file} and {staged}");
        }
    }
}
