//! The seam between the engine and whatever keeps the data.

use std::path::Path;
use std::sync::{Arc, Weak};

use smol_str::SmolStr;

use super::feed::Feeds;
use super::status::Status;
use crate::commit::{Name, Origin, VALUES};
use crate::document::Id;
use crate::error::{Error, ErrorKind, Location, Result};
use crate::notice::Notice;
use crate::query::Node;
use crate::tables::{Contents, Draft, IndexSpec, State, Table};

/// What a commit says about itself.
#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub origin: Origin,
    pub tag: Option<SmolStr>,
    /// An explicit transaction, which a merge keeps or displaces whole.
    pub indivisible: bool,
}

impl Label {
    #[inline]
    pub fn of(origin: Origin) -> Self {
        Self { origin, tag: None, indivisible: false }
    }
}

/// A document that breaks a schema, a reference or a unique index.
#[derive(Debug)]
pub(crate) struct Breach {
    pub collection: Name,
    pub id: Id,
    pub error: Error,
}

/// The right to publish, which one thread holds at a time.
pub(crate) trait WriteGuard {
    /// Drop it before publishing a single change, or that change must copy what it touches.
    fn state(&self) -> Arc<State>;

    /// The first rule that the draft would break.
    fn breach(&self, draft: &Draft) -> Option<Breach>;

    /// Makes the draft, which must be based on the present state, the next commit.
    fn publish(&mut self, draft: Draft, label: Label);

    /// Sets the first state, which is no commit.
    fn seed(&mut self, contents: Contents);

    /// Swaps a table without a commit, because part of it was loaded or evicted.
    fn install(&mut self, name: &Name, table: Table);

    /// Whether a live cursor depends on the collection.
    fn is_pinned(&self, name: &str) -> bool;

    fn notify(&self, notice: Notice);
}

/// The engine, for a backend's own threads.
pub(crate) trait Host: Send + Sync {
    /// Waits for the write lock. Take no lock of the backend's before this.
    fn run_locked(&self, work: &mut dyn FnMut(&mut dyn WriteGuard));

    #[cfg_attr(not(feature = "mongodb"), allow(dead_code))]
    fn snapshot(&self) -> Arc<State>;

    fn notify(&self, notice: Notice);

    /// Members that are not loaded may have come.
    fn follow_members(&self);
}

impl dyn Host + '_ {
    pub fn with_write_lock<R>(
        &self,
        work: impl FnOnce(&mut dyn WriteGuard) -> Result<R>,
    ) -> Result<R> {
        let (mut work, mut result) = (Some(work), None);
        self.run_locked(&mut |guard| result = work.take().map(|work| work(guard)));
        result.unwrap_or_else(|| Err(Error::new(ErrorKind::Closed, "the database is closed")))
    }
}

/// Whether the calling thread may wait for a lock, a disk or a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MayWait {
    Yes,
    No,
}

/// A write is `begin`, then `append` if it changed anything, then `end`, all under one hold of the write lock.
/// Every method may block, except `begin` when told not to, and the `append` that follows it.
pub(crate) trait Backend: Send + Sync {
    /// Publishes what is stored, or for a lazy backend nothing, and starts any background work.
    fn start(self: Arc<Self>, host: Weak<dyn Host>, guard: &mut dyn WriteGuard) -> Result<()>;

    /// Called before the write lock is taken for a write that may wait, to let background work catch up.
    fn wait_for_room(&self) {}

    /// Locks out other writers and publishes what they did. Unless `may_wait`, it gives `false`
    /// rather than wait for a lock, a large read or a network.
    fn begin(&self, guard: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool>;

    /// The draft as the storage will give it back, where that has only one way to write a value.
    fn respell(&self, _before: &State, draft: Draft) -> Result<Draft> {
        Ok(draft)
    }

    /// Stores a draft on top of `before`. After [`ErrorKind::Conflict`] the write may be staged anew.
    fn append(&self, before: &State, draft: &Draft, label: &Label) -> Result<()>;

    fn end(&self);

    /// Whether it takes changes to rows that were [lifted](crate::tables::nested) out of a value.
    fn takes_lifted_rows(&self) -> bool {
        false
    }

    /// Whether a write must wait for `sync` before it returns.
    fn needs_sync(&self) -> bool {
        false
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn save(&self, host: &dyn Host) -> Result<()>;

    /// The last save, which nobody asked for by name. A mere reader has nothing of its own to write.
    fn save_on_close(&self, host: &dyn Host) -> Result<()> {
        self.save(host)
    }

    fn reload(&self, host: &dyn Host) -> Result<()>;

    fn compact(&self, host: &dyn Host) -> Result<()> {
        self.save(host)
    }

    /// Writes `contents` to a file of their own; with no path, to a place of the backend's choice
    /// that `label` names. It takes no write lock, so a transaction may call it.
    fn backup(&self, contents: &Contents, to: Option<&Path>, label: &str) -> Result<()>;

    /// Whether commits are lost unless they are saved on request.
    fn saves_manually(&self) -> bool {
        false
    }

    /// A close is waiting for the work at hand, which should not sit out an outage.
    fn expect_close(&self) {}

    /// Stops background work. The engine has saved by now, if it is going to.
    fn stop(&self);

    fn status(&self) -> Status;

    /// Whether nothing was stored when it was opened.
    fn is_new(&self) -> bool;

    /// Where a document stands in the file.
    fn locate(&self, _collection: &str, _id: &Id) -> Option<Location> {
        None
    }

    /// What a collection that is the whole file would be called.
    fn stem(&self) -> Option<Name> {
        None
    }

    /// Whether indexes are kept in the hidden [`INDEXES`](crate::commit::INDEXES) collection.
    fn records_indexes(&self) -> bool {
        false
    }

    /// Told before an index is added or after it is dropped, for a server that enforces its own.
    fn set_index(&self, _collection: &str, _spec: &IndexSpec, _present: bool) -> Result<()> {
        Ok(())
    }

    fn layout(&self) -> Option<super::Layout> {
        None
    }

    fn displaced(&self) -> Result<Vec<super::Displaced>> {
        Ok(Vec::new())
    }

    fn purge_displaced(&self, _host: &dyn Host) -> Result<()> {
        Ok(())
    }

    fn data_files(&self) -> Option<&dyn super::DataFiles> {
        None
    }

    fn feeds(&self) -> Option<&dyn Feeds> {
        None
    }

    fn lazy(&self) -> Option<&dyn Lazy> {
        None
    }

    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    fn as_indexed_db(&self) -> Option<&super::IndexedDb> {
        None
    }
}

/// A backend whose collections are read in when they are first used.
pub(crate) trait Lazy {
    /// The names of all collections and top-level values that are stored.
    fn members(&self) -> Result<Vec<Name>>;

    /// Installs enough of the collection to cover the filter.
    fn load(&self, guard: &mut dyn WriteGuard, name: &Name, filter: &Node) -> Result<()>;

    /// Notes a use, so that idle collections are evicted first.
    fn touch(&self, _name: &str) {}

    /// Whether loading goes over a network, for which a synchronous read must not wait.
    fn is_remote(&self) -> bool {
        false
    }

    /// The files that the filter needs, if the collection is split and these are not all. They are
    /// pinned and touched under these names.
    fn parts(&self, _name: &str, _filter: &Node) -> Option<Vec<Name>> {
        None
    }

    /// The field by which the collection is split into files.
    fn partition_key(&self, _name: &str) -> Option<crate::document::Path> {
        None
    }
}

/// For a backend that has only named members.
pub(super) fn refuse_single_value(draft: &Draft) -> Result<()> {
    let mut values = draft.changes.iter().filter(|change| change.collection == VALUES);
    let is_single = values.any(|change| change.id_value().as_str().is_none())
        || draft.tables.iter().any(|(.., table)| table.exists && table.rows.alone);
    if is_single {
        return Err(Error::new(
            ErrorKind::Unsupported,
            "in this storage the root must be an object",
        ));
    }
    Ok(())
}
