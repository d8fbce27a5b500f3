//! Giving a new document its id.

use std::sync::Arc;

use super::target::Target;
use super::transaction::Transaction;
use crate::document::{Document, Id, STANDARD_ID_FIELDS, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Ids;
use crate::tables::{Form, Rows, Table};

impl Transaction {
    /// The document under its own id or a new one. With `as_is`, a collection that has no ids
    /// yet gets none.
    #[inline]
    pub(super) fn identify(
        &mut self,
        target: &Target,
        doc: Document,
        as_is: bool,
    ) -> Result<Document> {
        self.adopt_id_field(target, &doc);
        let ids = target.rules().and_then(|rules| rules.ids.as_ref());
        let counter = if ids.is_some_and(Ids::counts) { self.counter(&target.name)? } else { None };
        let rows = &self.stage.state().table(&target.name).rows;
        let spoken_for = (self.hooked.iter().filter(|(name, _)| *name == target.name))
            .filter_map(|(_, id)| id.as_ref()?.get().whole());
        let (field, census) = (&rows.id_field, rows.census);
        let highest = census.highest.max(counter).max(spoken_for.max());
        let doc = match doc.root().field(field).filter(|id| !id.is_null()) {
            Some(id) if std::ptr::eq(id.bytes(), doc.id_value().bytes()) => doc,
            Some(id) => Document::with_id_field(doc.root(), field).ok_or_else(|| {
                Error::document(format!(
                    "`{field}` cannot be an id, because it holds {id:.60}",
                    id = id.to_string()
                ))
            })?,
            None if ids.is_none()
                && rows.form == Form::List
                && census.temporary == rows.len()
                && (as_is || !rows.is_empty()) =>
            {
                Document::with_temporary_id(doc.root())
            }
            None => {
                let id = match ids {
                    Some(ids) => ids.make(&doc, highest)?,
                    None if census.integers + census.temporary == rows.len()
                        && highest.is_some() =>
                    {
                        Ids::after(highest)?
                    }
                    None => Ids::uuid().make(&doc, None)?,
                };
                if !Id::accepts(id.get()) || id.is_temporary() {
                    return Err(Error::document(format!(
                        "the id closure returned {id:?}, which cannot be an id"
                    )));
                }
                Document::with_new_id(doc.root(), field, id.get())
            }
        };
        check_key(rows, doc.id_value())?;
        self.count_past(target, doc.id_value())?;
        Ok(doc)
    }

    /// Under counting ids, makes sure that this one is never given out. A removal needs that too,
    /// since its document may have come by an edit, or from before the model.
    #[inline]
    pub(super) fn count_past(&mut self, target: &Target, id: ValueRef<'_>) -> Result<()> {
        let counts = target.rules().and_then(|rules| rules.ids.as_ref()).is_some_and(Ids::counts);
        if counts && id.is_number() && id.whole() > self.counter(&target.name)? {
            return self.set_counter(&target.name, &id.into());
        }
        Ok(())
    }

    /// A collection that has no ids yet takes the id field of the first document that brings one,
    /// as it would on reading the file.
    #[inline]
    pub(super) fn adopt_id_field(&mut self, target: &Target, doc: &Document) {
        let table = self.stage.state().table(&target.name);
        let undecided = table.rows.census.temporary == table.rows.len()
            && table.rows.form == Form::List
            && table.coverage.covers(&crate::query::Node::ALWAYS);
        if !undecided || self.engine.config.settings.id_field_of(&target.name).is_some() {
            return;
        }
        let usable = |field: &&str| {
            doc.root().field(field).is_some_and(|id| id.is_null() || Id::accepts(id))
        };
        if let Some(field) = STANDARD_ID_FIELDS
            .into_iter()
            .find(usable)
            .filter(|field| *field != table.rows.id_field)
        {
            let mut table = Table::clone(Arc::as_ref(table));
            table.rows.id_field = field.into();
            self.stage.replace(&target.name, table);
        }
    }

    /// Refuses a field that would be taken for the id field when the file is next read.
    #[inline]
    pub(super) fn check_id_field(&self, name: &str, rows: &Rows, doc: &Document) -> Result<()> {
        let undecided = doc.has_temporary_id() && rows.census.temporary == rows.len();
        let mut rivals =
            STANDARD_ID_FIELDS.into_iter().take_while(|field| undecided || *field != rows.id_field);
        match rivals.find(|field| {
            *field != rows.id_field && doc.root().field(field).is_some_and(Id::accepts)
        }) {
            Some(rival) if self.engine.config.settings.id_field_of(name).is_none() => {
                Err(Error::document(format!(
                    "collection `{name}`: a field `{rival}` would become the id when the file is next read; to store it, name the real id field with `Options::id_field`"
                )))
            }
            _ => Ok(()),
        }
    }
}

/// In a keyed collection an id must survive being written as a key.
#[inline]
fn check_key(rows: &Rows, id: ValueRef<'_>) -> Result<()> {
    let Form::Keyed { implicit } = rows.form else { return Ok(()) };
    let twin = match id.as_str() {
        Some(text) => Id::integer(text),
        None if !implicit && let Some(digits) = id.integer_digits() => Some(digits.into()),
        _ => {
            return Err(Error::document(format!(
                "the ids of this collection are its keys, so {id} must be a string"
            )));
        }
    };
    match twin.filter(|twin| rows.get(twin.get()).is_some()) {
        Some(twin) => Err(Error::new(
            ErrorKind::Duplicate,
            format!("the ids {id} and {twin:?} would be the same key"),
        )),
        None => Ok(()),
    }
}
