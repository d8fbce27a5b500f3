//! One data file: its bytes at a moment, what they hold, and the bytes that are to come next.
//! Nothing here writes, or knows of the journal.

mod prefix;
mod render;
mod sample;
mod version;

use std::path::PathBuf;

pub(super) use prefix::{Audit, Prefix, Progress};
pub(super) use render::Rendered;
pub(super) use sample::{Hash, MISSING, Sample, hash_of};
pub(super) use version::Version;

use super::names;
use crate::error::Result;
use crate::storage::os;
use crate::storage::settings::Settings;
use crate::storage::text::Naming;

/// Where a data file is, and what its name says.
#[derive(Debug)]
pub(super) struct Source {
    pub path: PathBuf,
    pub shown: PathBuf,
    pub naming: Naming,
    pub lookup: Lookup,
}

/// How we tell that the file is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lookup {
    ByPath,
    /// For a name that its folder did not list. Where case does not count, its path may lead to
    /// another collection's file.
    ByExactName,
}

impl Source {
    pub fn sample(&self, settings: &Settings) -> Result<Sample> {
        let sample = match self.is_anothers(settings) {
            true => Sample::of(None, 0),
            false => Sample::at(&self.path, settings.max_file),
        };
        sample.map_err(|error| error.within(format_args!("{}: cannot read", self.shown.display())))
    }

    pub fn file_name(&self) -> std::borrow::Cow<'_, str> {
        self.path.file_name().unwrap_or_default().to_string_lossy()
    }

    fn is_anothers(&self, settings: &Settings) -> bool {
        if self.lookup == Lookup::ByPath || !os::exists(&self.path) {
            return false;
        }
        let listed = self.path.parent().and_then(|folder| names::list(&settings.disk, folder).ok());
        listed
            .is_some_and(|listed| !listed.iter().any(|name| Some(&**name) == self.path.file_name()))
    }
}
