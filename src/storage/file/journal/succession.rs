//! Giving the journal's name to its successor while other processes have the old file open.
//!
//! Windows before 10, FAT and many shares refuse to rename over an open file, though they let it be
//! renamed away. So there the successor becomes the heir, the old file retires, and the heir takes
//! the name. While the name is free, even after a crash, the heir is the journal.

use std::fs::{File, OpenOptions};
use std::io;

use crate::error::{Error, Result};
use crate::storage::file::context::Context;
use crate::storage::file::locks::JournalGuard;
use crate::storage::os::{self, unless_missing};

const JOURNAL: &str = "journal";
const HEIR: &str = "journal.next";
/// Such a file lingers until the last process has closed it, so each needs a name of its own.
const RETIRED: &str = "journal.retired-";

/// `None` if there is no journal.
pub(super) fn open(context: &Context, options: &OpenOptions) -> io::Result<Option<File>> {
    // The heir may take the name between the first two looks.
    for name in [JOURNAL, HEIR, JOURNAL] {
        if let Some(file) = unless_missing(os::open_with(options, &context.hidden.path(name)))? {
            return Ok(Some(file));
        }
    }
    Ok(None)
}

/// For when the name has just been found free.
pub(super) fn is_under_way(context: &Context) -> bool {
    [HEIR, JOURNAL].into_iter().any(|name| context.hidden.path(name).exists())
}

/// Makes the file of this name the journal.
pub(super) fn install(context: &Context, lock: &JournalGuard, name: &str) -> Result<()> {
    let (hidden, journal) = (&context.hidden, &context.places.journal);
    match hidden.disk.rename_once(&hidden.path(name), journal) {
        Err(error) if os::is_refusal(&error) => {}
        renamed => return renamed.map_err(|error| Error::io("write", journal, error)),
    }
    hidden.rename(name, HEIR)?;
    hidden.sync()?;
    hidden.rename(JOURNAL, &format!("{RETIRED}{}", uuid::Uuid::new_v4().simple()))?;
    finish_or_forget(context, lock)
}

/// Finishes a succession, or forgets one that stopped before the old file retired.
pub(super) fn finish_or_forget(context: &Context, _: &JournalGuard) -> Result<()> {
    let hidden = &context.hidden;
    if !hidden.path(HEIR).exists() {
        return Ok(());
    }
    let journal = &context.places.journal;
    if journal.try_exists().map_err(|error| Error::io("open", journal, error))? {
        return hidden.remove(HEIR);
    }
    hidden.rename(HEIR, JOURNAL)?;
    for name in hidden.names_with(RETIRED) {
        // One that was removed before, and still lingers, refuses. It is harmless.
        let _ = hidden.disk.remove_once(&hidden.path(&name));
    }
    hidden.sync()
}
