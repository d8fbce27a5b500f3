//! The changes that a write has made so far, on a state of its own.

use std::sync::Arc;

use smol_str::SmolStr;

use super::matching::Found;
use super::places::PlaceSync;
use super::target::Target;
use crate::budget::Budget;
use crate::commit::Name;
use crate::database::engine::{Engine, referrers};
use crate::document::Id;
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::MayWait;
use crate::tables::{Draft, Stage};

/// What every write works on. The application sees it as a [`Transaction`](crate::Transaction).
pub(in crate::database) struct RawTransaction {
    pub(in crate::database) engine: Arc<Engine>,
    pub(in crate::database) stage: Stage,
    pub(in crate::database) tag: Option<SmolStr>,
    /// The writes whose hooks are running inside one another, each with the id that it will store.
    pub(super) hooked: Vec<(Name, Option<Id>)>,
    /// Documents that refer to others, or were referred to. They are checked at the end, so that
    /// the order of a transaction's writes does not matter.
    pub(super) linked: Vec<(Name, Id)>,
    /// Keep lazily loaded collections in memory.
    pins: std::collections::BTreeMap<Name, Arc<()>>,
    /// In a migration, models do not apply.
    pub(in crate::database) unruled: bool,
    /// How many callers may yet roll back to a mark.
    pub(super) open_marks: usize,
    /// What finding matches and applying an update draw on.
    pub(super) budget: Option<Budget>,
    /// What the first search found before the write lock was taken.
    pub(super) found_early: Option<Box<Found>>,
    /// What `$now` stood for in the latest search, so that an update's `$` finds the same item.
    pub(super) matched_at: Option<crate::runtime::Moment>,
    pub(super) place_sync: PlaceSync,
}

impl RawTransaction {
    /// Runs `work` on the present state, and gives what it wrote. The write lock must be held.
    #[inline]
    pub(in crate::database) fn stage<R>(
        engine: &Arc<Engine>,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<(R, Draft)> {
        let mut transaction = Self::new(Arc::clone(engine));
        let result = work(&mut transaction)?;
        Ok((result, transaction.finish()?))
    }

    pub(in crate::database) fn new(engine: Arc<Engine>) -> Self {
        Self {
            stage: Stage::new(engine.snapshot()),
            engine,
            tag: None,
            hooked: Vec::new(),
            linked: Vec::new(),
            pins: Default::default(),
            unruled: false,
            open_marks: 0,
            budget: None,
            found_early: None,
            matched_at: None,
            place_sync: PlaceSync::AsWrites,
        }
    }

    pub(in crate::database) fn target(&self, name: &str) -> Target {
        let target = Target::new(&self.engine, name);
        if self.unruled { target.without_model() } else { target }
    }

    /// Runs one all-or-nothing step.
    #[inline]
    pub(in crate::database) fn step<R>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        self.sync_places()?;
        let mark = self.stage.mark();
        self.open_marks += 1;
        let result = work(self).and_then(|result| {
            self.sync_places()?;
            self.stage.check_unique(mark).map(|()| result)
        });
        self.open_marks -= 1;
        if result.is_err() {
            self.stage.roll_back(mark);
        } else if self.open_marks == 0 {
            self.stage.forget_marks();
        }
        result
    }

    /// Makes the collection's table cover the filter, wherever its rows lie.
    pub(in crate::database) fn require(&mut self, name: &Name, filter: &Node) -> Result<()> {
        match self.engine.member_around(name) {
            Some(member) => self.load(&member, &Node::ALWAYS)?,
            None => self.load(name, filter)?,
        }
        self.name_place(name)
    }

    /// Loads what the filter needs of a top-level key, where the storage is lazy.
    pub(super) fn load(&mut self, name: &Name, filter: &Node) -> Result<()> {
        if self.engine.lazy().is_some() {
            self.pins.extend(self.engine.pin_tokens(name, filter));
            // Loading one collection may have evicted another since our snapshot.
            let is_loaded = self.engine.snapshot().table(name).coverage.covers(filter);
            let loaded = self.engine.load(name, filter, MayWait::Yes)?;
            if !is_loaded || !self.stage.state().table(name).coverage.covers(filter) {
                for name in [name, &crate::commit::VALUES.into()] {
                    self.stage.add_loaded(name, Arc::clone(loaded.table(name)));
                }
                if !loaded.places.is_empty() {
                    self.stage.add_named_places(&loaded);
                }
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Draft> {
        self.sync_places()?;
        self.keep_books()?;
        for (name, id) in std::mem::take(&mut self.linked) {
            self.check_links(&name, &id).map_err(|error| {
                error.within(format_args!("collection `{name}`: document {id:?}"))
            })?;
        }
        Ok(self.stage.finish())
    }

    fn check_links(&mut self, name: &Name, id: &Id) -> Result<()> {
        let engine = Arc::clone(&self.engine);
        if let Some(row) = self.stage.state().table(name).rows.get(id.get()).cloned() {
            for reference in
                engine.model(name).into_iter().flat_map(|model| &model.rules.references)
            {
                self.require(&reference.target, &Node::ALWAYS)?;
            }
            return engine.check_references(name, &row.doc, self.stage.state());
        }
        for (source, reference) in engine.references_to(name) {
            self.require(source, &Node::ALWAYS)?;
            if let Some(row) =
                self.stage.state().table(source).matches(&referrers(reference, id.get()), 1).pop()
            {
                let message = format!(
                    "cannot be removed, because `{}` of document {} in `{source}` refers to it",
                    reference.path,
                    row.doc.id_value()
                );
                return Err(Error::new(ErrorKind::Validation, message));
            }
        }
        Ok(())
    }
}
