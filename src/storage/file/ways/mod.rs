//! The ways in which new bytes reach a data file, and how each is finished after a crash.
//!
//! Each follows one protocol. The bytes are staged in the hidden folder, a `saving` record announces
//! them, the way touches the data file, and a `saved` record gives the outcome. While that record is
//! missing, the staged files and the data file together show how far the save got.

pub(super) mod append;
pub(super) mod exchange;
pub(super) mod in_place;
mod relay;

use self::append::Announced;
use super::context::Context;
use super::journal::{Saving, Way};
use super::locks::SaveGuard;
use super::source::{Sample, Source};
use crate::error::{Error, Result};

/// The new text or lines. After an exchange, the old file is here instead.
pub(super) const STAGED: &str = "saving";
/// The old text, for the ways that would otherwise destroy it.
pub(super) const STAGED_OLD: &str = "saving-old";
/// A second name for the old file. It may linger, since Windows removes none while the file is held.
pub(super) const LINKED: &str = "saving-link";
/// The old file, in the middle of an exchange that takes several renames.
pub(super) const ASIDE: &str = "saving-aside";

/// What a reader is to make of a save whose saver died.
pub(super) struct Unfinished {
    /// The text to read in place of the data file.
    pub text: Option<Sample>,
    /// Whether it has the save's entries.
    pub is_saved: bool,
}

/// A save that was finished or undone on its saver's behalf.
pub(super) struct Recovered {
    pub is_saved: bool,
    /// Texts that are now nowhere else, and can no longer be merged.
    pub leftovers: Vec<Sample>,
}

/// It writes nothing.
pub(super) fn inspect(context: &Context, saving: &Saving, source: &Source) -> Result<Unfinished> {
    match saving.way {
        Way::Exchange => exchange::inspect(context, saving, source),
        Way::InPlace => in_place::inspect(context, saving, source),
        Way::Append { offset, hash, .. } => {
            append::inspect(context, Announced { from: saving.from, offset, hash }, source)
        }
    }
}

/// Leaves the data file, on the disk, as [`inspect`] shows it. It can itself be cut short.
pub(super) fn recover(
    context: &Context,
    lock: &SaveGuard<'_>,
    saving: &Saving,
    source: &Source,
) -> Result<Recovered> {
    let recovered = match saving.way {
        Way::Exchange => exchange::recover(context, lock, saving, source),
        Way::InPlace => in_place::recover(context, lock, saving, source),
        Way::Append { offset, hash, .. } => {
            append::recover(context, lock, Announced { from: saving.from, offset, hash }, source)
        }
    };
    let context = |error: Error| {
        error.within(format_args!("{}: cannot finish an interrupted save", source.shown.display()))
    };
    recovered.map_err(context)
}

fn staged(context: &Context, name: &str) -> Result<Sample> {
    Sample::at(&context.hidden.path(name), context.settings.max_file)
}
