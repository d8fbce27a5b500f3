//! Several reads and writes as one commit.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

use parking_lot::{Mutex, ReentrantMutex};
use serde::Serialize;
use serde::de::DeserializeOwned;
use smol_str::SmolStr;

use super::closures::{IntoFilter, filter_parts};
use super::cursor::Cursor;
use super::engine::{Engine, Staged};
use super::raw_cursor::{RawCursor, Source};
use super::row_type::{RowType, documents};
use super::write::{RawTransaction, Scope, Target, Written};
use crate::commit::{Commit, Origin};
use crate::document::{Document, Id};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Filter, Update, write_changed};
use crate::storage::Label;

/// A private view of the database that sees its own writes; see
/// [`Database::transaction`](crate::Database::transaction).
///
/// A call that fails leaves nothing behind, so its error may be handled and the transaction go on.
/// A call from a closure that another of its calls is running fails with [`ErrorKind::Reentrant`].
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let db = Database::memory();
/// block_on(db.collection("inbox").insert(json!({"_id": 1, "subject": "Hello"})))?;
///
/// block_on(db.transaction(|tx| {
///     let (inbox, archive) = (tx.collection("inbox"), tx.collection("archive"));
///     archive.insert_many(inbox.find(json!({})).all()?)?;
///     inbox.clear()
/// }))?;
/// assert_eq!(db.collection("archive").get(1)?.unwrap()["subject"], "Hello");
/// assert_eq!(db.collection("inbox").find(json!({})).count()?, 0);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub struct Transaction {
    engine: Arc<Engine>,
    is_unruled: bool,
    tag: Mutex<Option<SmolStr>>,
    raw: ReentrantMutex<RefCell<RawTransaction>>,
}

/// Gives a raw transaction its state back, even after a panic, which the application may catch.
struct Loan<'r> {
    lender: &'r mut RawTransaction,
    transaction: Transaction,
}

impl Loan<'_> {
    fn swap(&mut self) {
        std::mem::swap(self.lender, self.transaction.raw.get_mut().get_mut());
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.swap();
        if let Some(tag) = self.transaction.tag.get_mut().take() {
            self.lender.tag = Some(tag);
        }
    }
}

/// The application's part of a transaction.
type Work<'w> = dyn FnMut(&mut Transaction) -> Result<()> + 'w;

impl Transaction {
    /// Lets the application work on `raw`.
    pub(super) fn lend(raw: &mut RawTransaction, work: &mut Work<'_>) -> Result<()> {
        let stand_in = RawTransaction::new(Arc::clone(&raw.engine));
        let transaction = Self {
            engine: Arc::clone(&raw.engine),
            is_unruled: raw.unruled,
            tag: Mutex::default(),
            raw: ReentrantMutex::new(RefCell::new(stand_in)),
        };
        let mut loan = Loan { lender: raw, transaction };
        loan.swap();
        work(&mut loan.transaction)
    }

    /// Runs `work` on the present state, and gives what it wrote. The write lock must be held.
    pub(super) fn stage(engine: &Arc<Engine>, work: &mut Work<'_>) -> Result<Staged> {
        let (tag, draft) =
            RawTransaction::stage(engine, |raw| Self::lend(raw, work).map(|()| raw.tag.take()))?;
        Ok(Staged { draft, label: Label { origin: Origin::Local, tag, indivisible: true } })
    }

    pub(super) fn with<R>(&self, call: impl FnOnce(&mut RawTransaction) -> Result<R>) -> Result<R> {
        let cell = self.raw.lock();
        let Ok(mut raw) = cell.try_borrow_mut() else {
            let message = "cannot use a transaction from a closure that it is running; read what the closure needs first";
            return Err(Error::new(ErrorKind::Reentrant, message));
        };
        call(&mut raw)
    }

    /// A collection, which need not exist yet. Any number can be held at once.
    pub fn collection(&self, name: &str) -> TransactionCollection<'_> {
        let target = Target::new(&self.engine, name);
        let target = if self.is_unruled { target.without_model() } else { target };
        TransactionCollection { transaction: self, target, row_type: RowType::DOCUMENT }
    }

    /// Creates an empty collection, unless it exists. An insert does this by itself.
    ///
    /// ```
    /// # use rilldb::{Database, block_on};
    /// let db = Database::memory();
    /// block_on(db.transaction(|tx| tx.create_collection("todos")))?;
    /// assert_eq!(db.collections()?, ["todos"]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn create_collection(&self, name: &str) -> Result<()> {
        self.with(|raw| raw.create_collection(name))
    }

    /// As [`Database::drop_collection`](crate::Database::drop_collection).
    pub fn drop_collection(&self, name: &str) -> Result<bool> {
        self.with(|raw| raw.drop_collection(name))
    }

    /// As [`Database::rename_collection`](crate::Database::rename_collection).
    pub fn rename_collection(&self, from: &str, to: &str) -> Result<()> {
        self.with(|raw| raw.rename_collection(from, to))
    }

    /// As [`Database::revert`](crate::Database::revert).
    pub fn revert(&self, commit: &Commit) -> Result<()> {
        self.with(|raw| raw.revert(commit))
    }

    /// As [`Write::tag`](crate::Write::tag).
    pub fn tag(&self, tag: &str) {
        *self.tag.lock() = Some(tag.into());
    }

    pub(crate) fn check_room(&self, what: &str) -> Result<()> {
        self.with(|raw| raw.check_room(what))
    }

    fn find(&self, target: &Target, filter: Filter) -> RawCursor {
        let staged = self.with(|raw| {
            let filter = filter.node?;
            raw.require(&target.name, &filter)?;
            raw.sync_places()?;
            Ok((Arc::clone(raw.stage.state()), filter))
        });
        let (state, filter) = match staged {
            Ok((state, filter)) => (state, Ok(filter)),
            Err(error) => (self.engine.snapshot(), Err(error)),
        };
        RawCursor::new(Source::Staged(Arc::clone(&self.engine), state), target, filter)
    }

    fn update(
        &self,
        target: &Target,
        filter: Filter,
        update: Update,
        reach: Reach,
    ) -> Result<Written> {
        let scope = if reach == Reach::All { Scope::All } else { Scope::First };
        let upsert = reach == Reach::FirstOrNew;
        self.with(|raw| raw.update(target, &filter.node?, &update.0?, scope, upsert))
    }

    fn insert(&self, target: &Target, doc: Document) -> Result<Id> {
        self.with(|raw| raw.insert_one(target, doc))
    }

    fn remove(&self, target: &Target, filter: Filter, scope: Scope) -> Result<Written> {
        self.with(|raw| raw.remove(target, &filter.node?, scope))
    }
}

/// Which documents an update is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    First,
    FirstOrNew,
    All,
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// A collection inside a [`Transaction`]. Its methods are those of
/// [`Collection`](crate::Collection), and return at once.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let stock = block_on(Database::memory().transaction(|tx| {
///     let stock = tx.collection("stock");
///     stock.insert(json!({"_id": "tea", "n": 3}))?;
///     stock.update_one("tea", json!({"$inc": {"n": -1}}))?;
///     stock.get("tea")
/// }))?;
/// assert_eq!(stock.unwrap()["n"], 2);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub struct TransactionCollection<'t, T = Document> {
    transaction: &'t Transaction,
    target: Target,
    row_type: RowType<T>,
}

impl<'t, T> TransactionCollection<'t, T> {
    /// As [`Collection::typed`](crate::Collection::typed).
    pub fn typed<U: Serialize + DeserializeOwned>(self) -> TransactionCollection<'t, U> {
        let row_type = RowType::typed();
        TransactionCollection {
            transaction: self.transaction,
            target: self.target.retyped(row_type.reread),
            row_type,
        }
    }

    /// As [`Collection::checked`](crate::Collection::checked).
    pub fn checked(self) -> Self {
        Self { target: self.target.checked_as(self.row_type.reread), ..self }
    }

    /// As [`Collection::with_hidden`](crate::Collection::with_hidden).
    pub fn with_hidden(self) -> Self {
        Self { target: self.target.revealed(), ..self }
    }

    /// The document with this id, as the transaction has left it.
    pub fn get(&self, id: impl Into<Id>) -> Result<Option<T>> {
        self.find_one(Filter::id(id))
    }

    /// A cursor on the transaction's state as it is now. It cannot go live.
    pub fn find<Form>(&self, filter: impl IntoFilter<T, Form>) -> Cursor<T> {
        let (filter, fitting) = filter_parts(filter);
        let mut raw = self.transaction.find(&self.target, filter);
        raw.fitting = fitting;
        Cursor::new(raw, self.row_type.decode)
    }

    /// The first match in file order.
    pub fn find_one<Form>(&self, filter: impl IntoFilter<T, Form>) -> Result<Option<T>> {
        self.find(filter).first()
    }

    /// Inserts a document, and gives its id.
    pub fn insert(&self, doc: impl Serialize) -> Result<Id> {
        self.transaction.insert(&self.target, Document::from_serialize(&doc)?)
    }

    /// Inserts all of the documents or none.
    pub fn insert_many(&self, docs: impl IntoIterator<Item = impl Serialize>) -> Result<Vec<Id>> {
        let docs = documents(docs)?;
        self.transaction.with(|raw| raw.insert_all(&self.target, &docs))
    }

    /// As [`Collection::save`](crate::Collection::save).
    pub fn save(&self, doc: impl Serialize) -> Result<Id> {
        let doc = Document::from_serialize(&doc)?;
        self.transaction.with(|raw| raw.save(&self.target, doc, self.row_type.reread))
    }

    /// Updates the first match.
    pub fn update_one(
        &self,
        filter: impl Into<Filter>,
        update: impl Into<Update>,
    ) -> Result<Written> {
        self.transaction.update(&self.target, filter.into(), update.into(), Reach::First)
    }

    /// Updates every match, or none.
    pub fn update_many(
        &self,
        filter: impl Into<Filter>,
        update: impl Into<Update>,
    ) -> Result<Written> {
        self.transaction.update(&self.target, filter.into(), update.into(), Reach::All)
    }

    /// Updates the first match, or inserts as [`UpdateWrite::upsert`](crate::UpdateWrite::upsert) does.
    pub fn upsert(&self, filter: impl Into<Filter>, update: impl Into<Update>) -> Result<Written> {
        self.transaction.update(&self.target, filter.into(), update.into(), Reach::FirstOrNew)
    }

    /// As [`Collection::modify`](crate::Collection::modify), with a closure that may borrow.
    ///
    /// ```
    /// # use rilldb::{Database, block_on, json};
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Account {
    ///     balance: i64,
    /// }
    ///
    /// let db = Database::memory();
    /// block_on(db.collection("accounts").insert_many([
    ///     json!({"_id": "ann", "balance": 50}),
    ///     json!({"_id": "bo", "balance": 0}),
    /// ]))?;
    ///
    /// let amount = 20;
    /// block_on(db.transaction(|tx| {
    ///     let accounts = tx.collection("accounts");
    ///     accounts.modify("ann", |from: &mut Account| from.balance -= amount)?;
    ///     accounts.modify("bo", |to: &mut Account| to.balance += amount)
    /// }))?;
    /// assert_eq!(db.collection("accounts").get("bo")?.unwrap()["balance"], 20);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// # Deadlock
    ///
    /// A transaction's calls take turns. So the closure must not wait for another thread that uses
    /// the transaction, since that thread waits for the closure.
    pub fn modify<U: Serialize + DeserializeOwned>(
        &self,
        filter: impl Into<Filter>,
        mut change: impl FnMut(&mut U),
    ) -> Result<Written> {
        let filter = filter.into().node?;
        self.transaction.with(|raw| {
            raw.modify(&self.target, &filter, &mut |doc, hidden, out| {
                write_changed(doc, hidden, &mut change, out)
            })
        })
    }

    /// Removes the first match.
    pub fn remove_one(&self, filter: impl Into<Filter>) -> Result<Written> {
        self.transaction.remove(&self.target, filter.into(), Scope::First)
    }

    /// Removes every match.
    pub fn remove_many(&self, filter: impl Into<Filter>) -> Result<Written> {
        self.transaction.remove(&self.target, filter.into(), Scope::All)
    }

    /// Removes every document. The collection stays.
    pub fn clear(&self) -> Result<Written> {
        self.remove_many(Filter::all())
    }

    /// As [`Collection::move_before`](crate::Collection::move_before).
    pub fn move_before(&self, id: impl Into<Id>, before: Option<Id>) -> Result<()> {
        let id = id.into();
        self.transaction.with(|raw| raw.move_before(&self.target.name, &id, before.as_ref()))
    }
}

impl<T> fmt::Debug for TransactionCollection<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TransactionCollection").field(&self.target.name).finish()
    }
}
