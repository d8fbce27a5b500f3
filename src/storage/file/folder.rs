//! A folder's collections come into memory when they are used, and leave when it runs short.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use dashmap::DashMap;

use super::{FileStore, Sheet};
use crate::commit::{Name, VALUES};
use crate::document::OwnedValue;
use crate::error::Result;
use crate::query::Node;
use crate::storage::Settings;
use crate::storage::backend::{Lazy, Turn};
use crate::storage::cipher::{Cipher, is_sealed};
use crate::store::{Coverage, State, Table};

/// What a row costs beside its document: the allocation's headers, and its slot, id, order and
/// place in the text.
const ROW_OVERHEAD: usize = 128;
const INDEX_ENTRY: usize = 48;
/// A row of a split collection is in a second table, whose indexes we cannot see and take to be one.
const UNION_OVERHEAD: usize = 64 + INDEX_ENTRY;
/// How many times its text a file takes while it is saved: the old text, the new, and the outlines.
const WHILE_SAVED: usize = 3;
/// Enough of a file to tell whether it is encrypted.
const HEAD: u64 = 16;
/// The longest that a write waits for a save to free memory.
const PATIENCE: Duration = Duration::from_secs(2);

/// When each collection was last used, by a counter.
#[derive(Default)]
pub(super) struct Usage {
    last: DashMap<Name, u64>,
    clock: AtomicU64,
    /// Whether unsaved files hold us above the budget.
    is_crowded: AtomicBool,
}

impl Usage {
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.is_crowded.load(Relaxed)
    }
}

fn footprint(state: &State, name: &Name, sheet: &Sheet, settings: &Settings) -> usize {
    let table = state.table(name);
    let per_row = ROW_OVERHEAD + settings.whole_of(name).map_or(0, |_| UNION_OVERHEAD);
    let value = sheet.floor.get(VALUES).map_or(0, |values| values.census.bytes);
    value
        + table.rows.census.bytes
        + table.rows.len() * per_row
        + table.indexes.iter().map(|index| index.len() * INDEX_ENTRY).sum::<usize>()
}

impl FileStore {
    /// Without a journal to try the key on, tries it on the smallest encrypted file, or else on a
    /// plain one. A wrong key, or none, would otherwise pass, and be used for new files.
    pub(super) fn check_key(&self) -> Result<()> {
        if self.shared.lock().journal.number > 0 {
            return Ok(());
        }
        let (places, settings) = (&self.context.places, &self.context.settings);
        // A file that cannot be read says so when it is used.
        let read = |path: &Path, most| {
            let mut bytes = Vec::new();
            File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)).ok()?;
            (!bytes.is_empty()).then_some(bytes)
        };
        let candidates = places.files()?.into_iter().filter_map(|(_, file)| {
            let path = places.path.join(file);
            let len = path.metadata().ok().filter(|found| found.is_file())?.len();
            Some((!is_sealed(&read(&path, HEAD)?), len, path))
        });
        let Some((.., path)) = candidates.min() else { return Ok(()) };
        let enough = if settings.cipher.is_some() { settings.max_file } else { HEAD };
        let Some(bytes) = read(&path, enough) else { return Ok(()) };
        let opened = Cipher::open(settings.cipher.as_deref(), &bytes);
        opened.map(drop).map_err(|error| error.within(path.display()))
    }

    /// A collection whose file is missing may have come back under another extension.
    pub(super) fn follow_to_other_file(
        &self,
        shared: &mut super::Shared,
        name: &Name,
    ) -> Result<()> {
        let (places, settings) = (&self.context.places, &self.context.settings);
        let Some(sheet) = shared
            .sheets
            .get_mut(name)
            .filter(|sheet| places.is_folder && !sheet.source.path.exists())
        else {
            return Ok(());
        };
        let source = places.source(name, settings)?;
        if source.path != sheet.source.path && source.path.exists() {
            let (blank, _) =
                source.read(&[], super::sample::MISSING, None, &Default::default(), settings)?;
            (sheet.source, sheet.version) = (Arc::new(source), Arc::new(blank));
        }
        Ok(())
    }

    /// Writes can dirty files faster than they are saved, and only a saved file can be let go.
    pub(super) fn wait_for_eviction(&self) {
        if !self.usage.is_crowded() {
            return;
        }
        self.saver.hurry();
        let deadline = Instant::now() + PATIENCE;
        let is_saving =
            || self.unsaved.load(Relaxed) > 0 && self.status.lock().last_error.is_none();
        while self.usage.is_crowded() && is_saving() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
        self.usage.is_crowded.store(false, Relaxed);
    }

    /// Lets go of the idlest collections until the rest fit the budget. Those with a live cursor,
    /// a running query or unsaved writes stay.
    pub(in crate::storage) fn evict(&self, turn: &mut dyn Turn, keep: Option<&Name>) {
        let Some(budget) =
            self.context.settings.memory_budget.filter(|_| self.context.places.is_folder)
        else {
            return;
        };
        let (shared, state, places) =
            (&mut *self.shared.lock(), turn.state(), &self.context.places);
        // Capped, or one large file would be let go after each use.
        let largest = shared.sheets.values().map(|sheet| sheet.version.len).max().unwrap_or(0);
        let budget = budget - (largest * WHILE_SAVED).min(budget / 4);
        let mut total: usize = shared
            .sheets
            .iter()
            .map(|(name, sheet)| footprint(&state, name, sheet, &self.context.settings))
            .sum();
        if total <= budget {
            return self.usage.is_crowded.store(false, Relaxed);
        }
        let mut dirty = shared.ledger.dirty_sheets(places);
        dirty.extend(shared.local.iter().flat_map(|entry| entry.sheets(places)));
        let is_idle = |(name, sheet): &(&Name, &Sheet)| {
            let is_needed = keep == Some(name) || dirty.contains(*name) || turn.is_pinned(name);
            !is_needed && sheet.problem.is_none() && !sheet.floor.contains_key(VALUES)
        };
        let mut idle: Vec<Name> =
            shared.sheets.iter().filter(is_idle).map(|(name, _)| name.clone()).collect();
        idle.sort_by_cached_key(|name| {
            std::cmp::Reverse(self.usage.last.get(name).map(|tick| *tick))
        });
        while let Some((name, sheet)) =
            idle.pop().filter(|_| total > budget).and_then(|name| shared.sheets.remove_entry(&name))
        {
            total -= footprint(&state, &name, &sheet, &self.context.settings);
            self.usage.last.remove(&name);
            turn.install(
                &name,
                Table { coverage: Coverage::Nothing, ..state.table(&name).with_rows(None) },
            );
        }
        // Saving one file again and again would only slow its writer down.
        let is_crowded = total > budget && dirty.len() > 1 && !self.context.is_manual();
        self.usage.is_crowded.store(is_crowded, Relaxed);
        if total > budget {
            self.saver.hurry();
        }
    }
}

impl Lazy for FileStore {
    fn members(&self) -> Result<Vec<Name>> {
        let places = &self.context.places;
        let mut names: BTreeSet<Name> = places.files()?.into_iter().map(|(name, _)| name).collect();
        if self.unsaved.load(Relaxed) > 0 {
            let shared = self.shared.lock();
            for entry in shared.ledger.unsaved.iter().chain(&shared.local) {
                names.extend(entry.sheets(places));
                entry.dropped.iter().for_each(|name| _ = names.remove(name));
            }
        }
        Ok(names.into_iter().collect())
    }

    fn load(&self, turn: &mut dyn Turn, name: &Name, _: &Node) -> Result<()> {
        if self.shared.lock().sheets.contains_key(name) {
            return Ok(());
        }
        let contents = self.load_sheets(turn, name)?;
        let state = turn.state();
        let arrived: Vec<Name> = self
            .shared
            .lock()
            .sheets
            .keys()
            .filter(|name| matches!(state.table(name).coverage, Coverage::Nothing))
            .cloned()
            .collect();
        let mut values = Arc::clone(state.table(VALUES));
        for name in &arrived {
            // The value first, so that whoever finds the name loaded finds its value too.
            if let Some(row) =
                contents.get(VALUES).and_then(|values| values.get(OwnedValue::string(name).get()))
            {
                let table = Arc::make_mut(&mut values);
                table.exists = true;
                table.rows.store(row.doc.clone());
                turn.install(&VALUES.into(), table.clone());
            }
            turn.install(
                name,
                Table {
                    coverage: Coverage::Everything,
                    ..state.table(name).with_rows(contents.get(name).cloned())
                },
            );
            self.touch(name);
        }
        drop((state, contents));
        self.evict(turn, Some(name));
        Ok(())
    }

    fn touch(&self, name: &str) {
        if self.context.settings.memory_budget.is_some() {
            self.usage.last.insert(name.into(), self.usage.clock.fetch_add(1, Relaxed));
        }
    }
}
