//! The write guard that the folder is given.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Split;
use super::union::{Shown, check_fit};
use crate::commit::{Name, Origin};
use crate::document::Key;
use crate::error::{Error, Result};
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::storage::backend::{Backend, Breach, Label, Lazy, WriteGuard};
use crate::storage::drafts::{renames, state_after};
use crate::tables::{Coverage, Draft, State, Table};

struct Waiting {
    state: Arc<State>,
    renames: Vec<(Name, Name)>,
    label: Label,
}

/// Commits wait here until the folder's call is over, because one of them may have begun a new
/// part, which can only be loaded then.
pub(super) struct Inner<'t> {
    split: &'t Split,
    pub outer: &'t mut dyn WriteGuard,
    waiting: Vec<Waiting>,
    /// Whether eviction must wait.
    is_frozen: bool,
    /// Parts, or whole collections, that count as pinned.
    pub keep: Vec<Name>,
}

impl<'t> Inner<'t> {
    pub fn new(split: &'t Split, outer: &'t mut dyn WriteGuard) -> Self {
        Self { split, outer, waiting: Vec::new(), is_frozen: false, keep: Vec::new() }
    }

    pub fn flush(&mut self) {
        for Waiting { state, renames, label } in std::mem::take(&mut self.waiting) {
            let (old, mut union) = (self.outer.state(), self.split.union.lock());
            let new = union.outer(&old, &state, &self.split.settings);
            union.note_in_step(&state);
            drop(union);
            self.outer.publish(Draft::between(&old, &new, &renames), label);
        }
    }

    /// Reads a part, and checks that it can join the others.
    pub fn read(&mut self, part: &Name) -> Result<()> {
        let was_frozen = std::mem::replace(&mut self.is_frozen, true);
        let loaded = self.split.folder.load(self, part, &Node::ALWAYS);
        self.is_frozen = was_frozen;
        loaded?;
        self.split.has_grown.store(true, Relaxed);
        let (outer, inner) = (self.outer.state(), self.state());
        inner.table(part).rows.docs().try_for_each(|doc| {
            check_fit(doc, part, &outer, &inner, &self.split.settings).map_err(|error| {
                match self.split.folder.locate(part, &doc.id()) {
                    Some(location) => error.at(location),
                    None => error,
                }
            })
        })
    }

    /// Adds a part to the engine's table, which is no commit.
    pub fn show(&mut self, whole: &Name, part: &Name, key: Option<Key>) -> Result<()> {
        if let Some(shown) = self.split.union.lock().shown.get_mut(part) {
            shown.key = key.or(shown.key.take());
            return Ok(());
        }
        self.read(part)?;
        self.flush();
        let (outer, inner) = (self.outer.state(), self.state());
        let mut union = self.split.union.lock();
        union.shown.insert(part.clone(), Shown { table: Arc::default(), key });
        let next =
            inner.table(part).exists.then(|| union.outer(&outer, &inner, &self.split.settings));
        union.note_in_step(&inner);
        drop(union);
        if let Some(next) = next {
            self.outer.install(whole, Table::clone(next.table(whole)));
        }
        Ok(())
    }

    /// Takes in the parts that others have begun, where a query counts on seeing them. Then publishes.
    pub fn finish(mut self) {
        let wanted = self.split.union.lock().open_ended.clone();
        let members = if wanted.is_empty() {
            Vec::new()
        } else {
            self.split.folder.members().unwrap_or_default()
        };
        let mut has_more = false;
        for part in members {
            let Some(whole) =
                self.split.settings.whole_of(&part).filter(|whole| wanted.contains(*whole))
            else {
                continue;
            };
            let is_expected =
                matches!(self.outer.state().table(whole).coverage, Coverage::Everything)
                    || self.outer.is_pinned(&part);
            if !is_expected || self.split.union.lock().shown.contains_key(&part) {
                continue;
            }
            match self.read(&part) {
                Ok(()) => {
                    self.split
                        .union
                        .lock()
                        .shown
                        .insert(part, Shown { table: Arc::default(), key: None });
                    has_more = true;
                }
                Err(error) => self.report(error),
            }
        }
        if has_more {
            // The new part is as of now, so the earlier commits cannot be shown one by one.
            let state = self.state();
            let label = self.waiting.pop().map_or(Label::of(Origin::Process), |last| last.label);
            self.waiting = vec![Waiting { state, renames: Vec::new(), label }];
        }
        self.flush();
    }

    fn report(&self, error: Error) {
        if self.split.union.lock().reported.insert(error.to_string()) {
            self.outer.notify(Notice::from_error(NoticeKind::InvalidFile, error));
        }
    }

    fn hide(&mut self, whole: &Name, part: &Name) {
        let mut union = self.split.union.lock();
        union.parts.remove(part);
        let Some(shown) = union.shown.remove(part) else { return };
        let coverage = union.coverage(whole, &self.split.settings.splits[whole]);
        drop(union);
        let old = Arc::clone(self.outer.state().table(whole));
        let mut rows = old.rows.clone();
        shown.table.rows.docs().for_each(|doc| _ = rows.remove(doc.id_value()));
        let table =
            old.with_rows(old.exists.then(|| if rows.is_empty() { rows.emptied() } else { rows }));
        self.outer.install(whole, Table { coverage, ..table });
    }
}

impl WriteGuard for Inner<'_> {
    fn state(&self) -> Arc<State> {
        match self.waiting.last() {
            Some(last) => Arc::clone(&last.state),
            None => {
                Arc::new(self.split.union.lock().inner(&self.outer.state(), &self.split.settings))
            }
        }
    }

    fn breach(&self, draft: &Draft) -> Option<Breach> {
        let (outer, settings) = (self.outer.state(), &self.split.settings);
        let inner = state_after(&self.state(), draft);
        let misfit = draft.changes.iter().find_map(|change| {
            let error =
                check_fit(change.after()?, &change.collection, &outer, &inner, settings).err()?;
            Some(Breach { collection: change.collection.clone(), id: change.id(), error })
        });
        misfit.or_else(|| {
            let next = self.split.union.lock().outer(&outer, &inner, settings);
            let breach = self.outer.breach(&Draft::between(&outer, &next, &[]))?;
            let holds_it = |(name, _): &(&Name, &Arc<Table>)| {
                settings.whole_of(name) == Some(&breach.collection)
                    && inner.table(name).rows.get(breach.id.get()).is_some()
            };
            let part = inner.tables.iter().find(holds_it).map(|(name, _)| name.clone());
            Some(Breach { collection: part.unwrap_or(breach.collection), ..breach })
        })
    }

    fn publish(&mut self, draft: Draft, label: Label) {
        let state = Arc::new(state_after(&self.state(), &draft));
        self.split.keep_parts(&state);
        self.waiting.push(Waiting { state, renames: renames(&draft), label });
    }

    fn seed(&mut self, contents: crate::tables::Contents) {
        self.outer.seed(contents);
    }

    fn install(&mut self, name: &Name, table: Table) {
        match self.split.settings.whole_of(name) {
            Some(whole) if matches!(table.coverage, Coverage::Nothing) => {
                self.flush();
                self.hide(whole, name);
            }
            Some(_) => {
                let table = Arc::new(table);
                if let Some(last) = self.waiting.last_mut() {
                    Arc::make_mut(&mut last.state).tables.insert(name.clone(), Arc::clone(&table));
                }
                self.split.union.lock().parts.insert(name.clone(), table);
            }
            None => {
                self.flush();
                self.outer.install(name, table);
            }
        }
    }

    fn is_pinned(&self, name: &str) -> bool {
        let Some(whole) = self.split.settings.whole_of(name) else {
            return self.is_frozen || self.outer.is_pinned(name);
        };
        // A write's private table would bring an evicted part back.
        self.is_frozen
            || self.split.is_writing.load(Relaxed)
            || [name, whole]
                .iter()
                .any(|name| self.outer.is_pinned(name) || self.keep.iter().any(|kept| kept == name))
    }

    fn notify(&self, notice: Notice) {
        self.outer.notify(notice);
    }
}
