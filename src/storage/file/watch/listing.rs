//! Telling of a folder's files that came or went. A loaded one is followed as a data file as well.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::commit::Name;
use crate::notice::{Notice, NoticeKind};
use crate::storage::file::context::Context;
use crate::storage::file::handle::{Handle, Shared};

#[derive(Default)]
pub(super) struct KnownFiles {
    members: BTreeSet<Name>,
    copies: BTreeSet<PathBuf>,
}

/// The notice for a sync client's copy.
pub(in crate::storage::file) fn left_out(context: &Context, file: &Path) -> Notice {
    let message = format!(
        "{}: this is a sync client's copy of a file that two machines changed, so it is left out; merge it or delete it",
        context.places.shown.join(file).display()
    );
    Notice::new(NoticeKind::Warning, message)
}

impl KnownFiles {
    pub fn new(shared: &Shared) -> Self {
        Self::list(shared).unwrap_or_default()
    }

    fn list(shared: &Shared) -> Option<Self> {
        let listing = shared.context.places.list().ok()?;
        let copies = listing.copies.into_iter().map(|(_, file)| file).collect();
        Some(Self { members: shared.members(listing.files), copies })
    }

    pub fn look(&mut self, handle: Handle<'_>) {
        let Some(now) = Self::list(handle.shared) else { return };
        let context = handle.context();
        let come = now.members.difference(&self.members).map(|name| (name, "appeared"));
        let gone = self.members.difference(&now.members).map(|name| (name, "is gone"));
        for (name, what) in come.chain(gone) {
            if !handle.shared.replica.lock().files().contains_key(name) {
                let message = format!("{}: `{name}` {what}", context.places.shown.display());
                handle.host.notify(Notice::new(NoticeKind::Reloaded, message));
            }
        }
        for file in now.copies.difference(&self.copies) {
            handle.host.notify(left_out(context, file));
        }
        *self = now;
        handle.host.follow_members();
    }
}
