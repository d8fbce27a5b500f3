//! An exchange in three renames, as Windows allows it: the old file goes aside, the new one takes
//! its name, and the old one takes the new one's.
//!
//! As in an atomic exchange, whatever was in place comes out and can be looked at, so no edit is
//! destroyed. But for a moment there is no data file. A crash then is told by the file that is aside.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::{ASIDE, STAGED, staged};
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::source::{Hash, Sample};
use crate::storage::os;

/// Swaps the staged file and the data file, or fails with `Unsupported`. After a refusal both are
/// as they were.
pub(super) fn swap(context: &Context, lock: &SaveGuard<'_>, real: &Path) -> io::Result<()> {
    let (disk, hidden) = (context.disk(), &context.hidden);
    let aside = hidden.path(ASIDE);
    os::outlasting_refusals(|| match disk.replace(real, &hidden.path(STAGED), &aside) {
        Err(_) if aside.exists() => Ok(()),
        replaced => replaced,
    })?;
    finish(context, lock, real).map_err(io::Error::other)
}

/// Takes the steps that are left of a swap, if one has begun.
pub(super) fn finish(context: &Context, _: &SaveGuard<'_>, real: &Path) -> io::Result<()> {
    let (disk, hidden) = (context.disk(), &context.hidden);
    let (new, aside) = (hidden.path(STAGED), hidden.path(ASIDE));
    if !aside.try_exists()? {
        return Ok(());
    }
    if new.try_exists()? {
        match disk.rename_if_free(&new, real) {
            // Somebody saved in the gap, which is as if they had saved over ours.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            renamed => renamed?,
        }
    }
    disk.rename(&aside, &new)
}

/// The files as [`finish`] would leave them.
pub(super) struct Finished {
    /// The text that would fill the gap, if there is one.
    pub arriving: Option<Sample>,
    pub staged: Sample,
}

pub(super) fn as_if_finished(context: &Context, file: &Sample) -> Result<Finished> {
    let (new, aside) = (staged(context, STAGED)?, staged(context, ASIDE)?);
    Ok(match aside.stamp {
        None => Finished { arriving: None, staged: new },
        Some(_) => Finished { arriving: file.stamp.is_none().then_some(new), staged: aside },
    })
}

/// After a swap that put in the text of `placed` and should have taken out that of `expected`.
/// Anything else is an edit, and goes back. Gives those edits, oldest first; the last is in place.
/// Hashes decide, since these renames may change a file's id and times.
pub(super) fn return_edits(
    context: &Context,
    lock: &SaveGuard<'_>,
    real: &Path,
    mut expected: Hash,
    mut placed: Hash,
) -> Result<Vec<Sample>> {
    let mut edits = Vec::new();
    loop {
        let out = staged(context, STAGED)?;
        if out.hash == expected {
            return Ok(edits);
        }
        (expected, placed) = (placed, out.hash);
        edits.push(out);
        match swap(context, lock, real) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Unsupported) => {
                context.disk().rename_if_free(&context.hidden.path(STAGED), real)?;
                return Ok(edits);
            }
            swapped => swapped?,
        }
    }
}
