//! Several reads and writes as one commit.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smol_str::SmolStr;

use super::matching::Found;
use super::places::Settling;
use super::target::{Scope, Target};
use super::written::Written;
use crate::budget::Budget;
use crate::commit::{Name, Origin};
use crate::database::cursor::{Cursor, Source};
use crate::database::engine::{Engine, Staged, referrers};
use crate::database::row_type::{RowType, documents};
use crate::document::{Document, Id};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Filter, Node, Update};
use crate::storage::Label;
use crate::tables::{Draft, Stage};

/// A private view of the database that sees its own writes; see
/// [`Database::transaction`](crate::Database::transaction).
///
/// A call that fails leaves nothing behind, so its error may be handled and the transaction go on.
///
/// ```
/// use rilldb::{Database, Error, block_on, json};
///
/// let db = Database::memory();
/// let outcome = block_on(db.transaction(|tx| {
///     let mut seats = tx.collection("seats");
///     seats.insert_many([json!({"guest": "Ann"}), json!({"guest": "Bo"})])?;
///     match seats.find(json!({})).count()? {
///         0..=1 => Ok(()),
///         _ => Err(Error::custom("there is only one seat")),
///     }
/// }));
/// assert!(outcome.is_err());
/// assert_eq!(db.collection("seats").find(json!({})).count()?, 0);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub struct Transaction {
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
    pub(super) settling: Settling,
}

impl Transaction {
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

    /// As [`Database::transaction`](crate::Database::transaction).
    pub(in crate::database) async fn run<R>(
        engine: &Arc<Engine>,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let stage = || {
            let mut label = Label { indivisible: true, ..Label::of(Origin::Local) };
            let (output, draft) = Self::stage(engine, |transaction| {
                work(transaction).inspect(|_| label.tag = transaction.tag.take())
            })?;
            Ok((output, Staged { draft, label }))
        };
        engine.transaction(stage).await
    }

    #[inline]
    fn new(engine: Arc<Engine>) -> Self {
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
            settling: Settling::AsWrites,
        }
    }

    /// A collection, which need not exist yet.
    pub fn collection(&mut self, name: &str) -> TransactionCollection<'_> {
        TransactionCollection {
            target: self.target(name),
            transaction: self,
            row_type: RowType::DOCUMENT,
        }
    }

    pub(super) fn target(&self, name: &str) -> Target {
        let target = Target::new(&self.engine, name);
        if self.unruled { target.without_model() } else { target }
    }

    /// As [`Write::tag`](crate::Write::tag).
    pub fn tag(&mut self, tag: &str) {
        self.tag = Some(tag.into());
    }

    /// Runs one all-or-nothing step.
    #[inline]
    pub(in crate::database) fn step<R>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        self.settle_places()?;
        let mark = self.stage.mark();
        self.open_marks += 1;
        let result = work(self).and_then(|result| {
            self.settle_places()?;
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
    #[inline]
    pub(in crate::database) fn require(&mut self, name: &Name, filter: &Node) -> Result<()> {
        match self.engine.member_around(name) {
            Some(member) => self.load(&member, &Node::ALWAYS)?,
            None => self.load(name, filter)?,
        }
        self.name_place(name)
    }

    /// Loads what the filter needs of a top-level key, where the storage is lazy.
    #[inline]
    pub(super) fn load(&mut self, name: &Name, filter: &Node) -> Result<()> {
        if self.engine.lazy().is_some() {
            self.pins.extend(self.engine.pin_tokens(name, filter));
            // Loading one collection may have evicted another since our snapshot.
            let is_loaded = self.engine.snapshot().table(name).coverage.covers(filter);
            let loaded = self.engine.load(name, filter, true)?;
            if !is_loaded || !self.stage.state().table(name).coverage.covers(filter) {
                for name in [name, &crate::commit::VALUES.into()] {
                    self.stage.admit(name, Arc::clone(loaded.table(name)));
                }
                if !loaded.places.is_empty() {
                    self.stage.admit_places(&loaded);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn finish(mut self) -> Result<Draft> {
        self.settle_places()?;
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

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// A collection inside a [`Transaction`]. Its methods are those of
/// [`Collection`](crate::Collection), and return at once.
pub struct TransactionCollection<'t, T = Document> {
    transaction: &'t mut Transaction,
    target: Target,
    row_type: RowType<T>,
}

impl<'t, T> TransactionCollection<'t, T> {
    /// As [`Collection::typed`](crate::Collection::typed).
    pub fn typed<U: Serialize + DeserializeOwned + Clone>(self) -> TransactionCollection<'t, U> {
        TransactionCollection {
            transaction: self.transaction,
            target: self.target,
            row_type: RowType::typed(),
        }
    }

    /// As [`Collection::with_hidden`](crate::Collection::with_hidden).
    pub fn with_hidden(self) -> Self {
        Self { target: self.target.revealed(), ..self }
    }

    /// The document with this id, as the transaction has left it.
    pub fn get(&mut self, id: impl Into<Id>) -> Result<Option<T>> {
        self.find(Filter::id(id)).first()
    }

    /// A cursor on the transaction's state as it is now. It cannot go live.
    pub fn find(&mut self, filter: impl Into<Filter>) -> Cursor<T> {
        let filter = filter.into().node.and_then(|filter| {
            self.transaction.require(&self.target.name, &filter)?;
            self.transaction.settle_places().map(|()| filter)
        });
        let source = Source::Staged(
            Arc::clone(&self.transaction.engine),
            Arc::clone(self.transaction.stage.state()),
        );
        Cursor::new(source, &self.target, filter, self.row_type.decode)
    }

    /// Inserts a document, and gives its id.
    pub fn insert(&mut self, doc: impl Serialize) -> Result<Id> {
        self.transaction.insert_one(&self.target, Document::from_serialize(&doc)?)
    }

    /// Inserts all of the documents or none.
    pub fn insert_many(
        &mut self,
        docs: impl IntoIterator<Item = impl Serialize>,
    ) -> Result<Vec<Id>> {
        self.transaction.insert_all(&self.target, &documents(docs)?)
    }

    /// As [`Collection::save`](crate::Collection::save).
    pub fn save(&mut self, doc: impl Serialize) -> Result<Id> {
        self.transaction.save(&self.target, Document::from_serialize(&doc)?, self.row_type.reread)
    }

    fn update(
        &mut self,
        filter: Filter,
        update: Update,
        scope: Scope,
        upsert: bool,
    ) -> Result<Written> {
        self.transaction.update(&self.target, &filter.node?, &update.0?, scope, upsert)
    }

    /// Updates the first match.
    pub fn update_one(
        &mut self,
        filter: impl Into<Filter>,
        update: impl Into<Update>,
    ) -> Result<Written> {
        self.update(filter.into(), update.into(), Scope::First, false)
    }

    /// Updates every match, or none.
    pub fn update_many(
        &mut self,
        filter: impl Into<Filter>,
        update: impl Into<Update>,
    ) -> Result<Written> {
        self.update(filter.into(), update.into(), Scope::All, false)
    }

    /// Updates the first match, or inserts as [`UpdateWrite::upsert`](crate::UpdateWrite::upsert) does.
    pub fn upsert(
        &mut self,
        filter: impl Into<Filter>,
        update: impl Into<Update>,
    ) -> Result<Written> {
        self.update(filter.into(), update.into(), Scope::First, true)
    }

    /// Removes the first match.
    pub fn remove_one(&mut self, filter: impl Into<Filter>) -> Result<Written> {
        self.transaction.remove(&self.target, &filter.into().node?, Scope::First)
    }

    /// Removes every match.
    pub fn remove_many(&mut self, filter: impl Into<Filter>) -> Result<Written> {
        self.transaction.remove(&self.target, &filter.into().node?, Scope::All)
    }

    /// As [`Collection::move_before`](crate::Collection::move_before).
    pub fn move_before(&mut self, id: impl Into<Id>, before: Option<Id>) -> Result<()> {
        self.transaction.move_before(&self.target.name, &id.into(), before.as_ref())
    }
}

impl<T> fmt::Debug for TransactionCollection<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TransactionCollection").field(&self.target.name).finish()
    }
}
