//! Giving a new document its id.

use super::target::Target;
use super::transaction::RawTransaction;
use crate::commit::{Name, VALUES};
use crate::conventions::{IdForm, twin_of};
use crate::document::{Document, Id, STANDARD_ID_FIELDS, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Ids;
use crate::query::Node;
use crate::tables::nested::is_marker;
use crate::tables::{Form, Rows, State, Table, member_value};

/// What becomes of a document without an id, in an empty collection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WithoutId {
    GetsOne,
    StaysSo,
}

impl RawTransaction {
    /// The document under its own id or a new one.
    pub(super) fn identify(
        &mut self,
        target: &Target,
        doc: Document,
        without_id: WithoutId,
    ) -> Result<Document> {
        let name = &target.name;
        let rows = &self.stage.state().table(name).rows;
        if rows.is_empty() && rows.last_removed.is_none() {
            self.recall_last_row(name);
        }
        self.adopt_id_field(target, &doc);
        let has_own_ids = target.rules().is_some_and(|rules| rules.ids.is_some());
        let rows = &self.stage.state().table(name).rows;
        let field = &rows.id_field;
        let doc = match doc.root().field(field).filter(|id| !id.is_null()) {
            Some(id) if std::ptr::eq(id.bytes(), doc.id_value().bytes()) => doc,
            Some(id) => Document::with_id_field(doc.root(), field).ok_or_else(|| {
                Error::document(format!(
                    "`{field}` cannot be an id, because it holds {id:.60}; name another field with `Options::id_field`",
                    id = id.to_string()
                ))
            })?,
            None if !has_own_ids
                && rows.form == Form::List
                && rows.census.temporary == rows.len()
                && (without_id == WithoutId::StaysSo || !rows.is_empty()) =>
            {
                Document::with_temporary_id(doc.root())
            }
            None => self.with_new_id(target, &doc)?,
        };
        check_key(name, self.stage.state(), doc.id_value())?;
        self.count_past(target, doc.id_value())?;
        Ok(doc)
    }

    #[inline]
    fn with_new_id(&mut self, target: &Target, doc: &Document) -> Result<Document> {
        let name = &target.name;
        let rows = &self.stage.state().table(name).rows;
        let has_no_past = rows.is_empty() && rows.last_removed.is_none();
        let sibling = if has_no_past { self.sibling(name) } else { None };
        if let Some(sibling) = &sibling {
            match sibling.form {
                Form::List => self.set_id_field(name, &sibling.id_field),
                Form::Keyed { implicit: false }
                    if self.stage.state().table(name).rows.is_nested() =>
                {
                    self.repeat_keys_in(name, &sibling.id_field);
                }
                Form::Keyed { .. } => {}
            }
        }
        let id = match target.rules().and_then(|rules| rules.ids.as_ref()) {
            Some(ids) => {
                let counter = if ids.counts() { self.counter(name)? } else { None };
                ids.make(doc, self.highest_id(name).max(counter))?
            }
            None => match self.id_like_the_others(name, sibling.as_ref())? {
                Some(id) => id,
                None => Ids::uuid().make(doc, None)?,
            },
        };
        if !Id::accepts(id.get()) || id.is_temporary() {
            return Err(Error::document(format!(
                "the id closure returned {id:?}, which cannot be an id"
            )));
        }
        let field = &self.stage.state().table(name).rows.id_field;
        Ok(Document::with_new_id(doc.root(), field, id.get()))
    }

    /// The ids of the inserts whose hooks are running.
    #[inline]
    fn reserved_ids(&self, name: &Name) -> impl Iterator<Item = &Id> {
        self.hooked.iter().filter(move |(of, _)| of == name).filter_map(|(_, id)| id.as_ref())
    }

    fn highest_id(&mut self, name: &Name) -> Option<i128> {
        let reserved = self.reserved_ids(name).filter_map(|id| id.get().whole()).max();
        self.stage.state().table(name).rows.census.highest.max(reserved)
    }

    /// `None` where a UUID will do.
    #[inline]
    fn id_like_the_others(&mut self, name: &Name, sibling: Option<&Rows>) -> Result<Option<Id>> {
        let highest = self.highest_id(name);
        let rows = &self.stage.state().table(name).rows;
        if rows.census.integers + rows.census.temporary == rows.len() && highest.is_some() {
            return Ids::after(highest).map(Some);
        }
        if IdForm::is_plainly_uuid(rows) {
            return Ok(None);
        }
        let form = match sibling {
            _ if is_tiny_db(name, rows) => Some(IdForm::DIGITS),
            Some(sibling) => IdForm::lent_by(sibling),
            None => IdForm::of(rows),
        };
        let form = match form {
            None => return Ok(None),
            Some(IdForm::Integer) if rows.form == (Form::Keyed { implicit: true }) => {
                IdForm::DIGITS
            }
            Some(form) => form,
        };
        if form.needs_all_rows() {
            self.require(name, &Node::ALWAYS)?;
        }
        if form == IdForm::Integer {
            return Ids::after(self.highest_id(name)).map(Some);
        }
        let reserved: Vec<Id> = self.reserved_ids(name).cloned().collect();
        let rows = &self.stage.state().table(name).rows;
        Ok(form.make(sibling.unwrap_or(rows), rows, &reserved))
    }

    fn set_id_field(&mut self, name: &Name, field: &str) {
        let table = self.stage.state().table(name);
        if table.rows.id_field != field {
            let mut table = Table::clone(table);
            table.rows.id_field = field.into();
            self.stage.replace(name, table);
        }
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
            && table.coverage.covers(&Node::ALWAYS);
        if !undecided || self.engine.config.settings.id_field_of(&target.name).is_some() {
            return;
        }
        let usable = |field: &&str| {
            doc.root().field(field).is_some_and(|id| id.is_null() || Id::accepts(id))
        };
        let Some(field) = STANDARD_ID_FIELDS.into_iter().find(usable) else { return };
        let signs = self.engine.data_files().and_then(|files| files.log_signs(&target.name));
        // NeDB and leaf-db know only `_id`.
        if signs.is_none_or(|signs| signs.owner(&table.rows).is_none()) {
            self.set_id_field(&target.name, field);
        }
    }

    /// Refuses to give a row a field that might be taken for the id field when the file is next
    /// read. One that was pasted into the file may stay.
    #[inline]
    pub(super) fn check_id_field(&self, name: &str, rows: &Rows, doc: &Document) -> Result<()> {
        let has = |doc: &Document, field: &str| doc.root().field(field).is_some_and(Id::accepts);
        let is_new = |field| rows.get(doc.id_value()).is_none_or(|old| !has(&old.doc, field));
        let mut rivals = STANDARD_ID_FIELDS
            .into_iter()
            .take_while(|field| doc.has_temporary_id() || *field != rows.id_field);
        match rivals.find(|field| *field != rows.id_field && has(doc, field) && is_new(field)) {
            Some(rival) if self.engine.config.settings.id_field_of(name).is_none() => {
                Err(Error::document(format!(
                    "collection `{name}`: a field `{rival}` could be taken for the id when the file is next read; to store it, name the real id field with `Options::id_field`"
                )))
            }
            _ => Ok(()),
        }
    }
}

/// Whether the collection may be one of TinyDB's tables: the file is nothing but objects of objects,
/// whose keys are numbers.
fn is_in_tiny_db(name: &str, state: &State) -> bool {
    let rows = &state.table(name).rows;
    let is_table = |value: ValueRef<'_>| {
        let is_row =
            |(key, row): (&str, ValueRef<'_>)| row.is_object() && Id::integer(key).is_some();
        is_marker(value) || (value.is_object() && value.fields().take(8).all(is_row))
    };
    let is_named_table = || {
        !name.starts_with('/')
            && !state.lazy
            && rows.form == Form::Keyed { implicit: true }
            && IdForm::of(rows) == Some(IdForm::DIGITS)
            && state.collections().next().is_none()
            && state.table(VALUES).rows.docs().map(member_value).all(is_table)
    };
    rows.is_nested() && (is_tiny_db(name, rows) || is_named_table())
}

/// TinyDB's first table, whose keys it reads as integers.
pub(super) fn is_tiny_db(name: &str, rows: &Rows) -> bool {
    let has_its_keys = || rows.is_empty() || IdForm::of(rows) == Some(IdForm::DIGITS);
    rows.form == Form::Keyed { implicit: true } && name == "_default" && has_its_keys()
}

/// An id must be no other's twin, and in a keyed collection it must survive being written as a key.
#[inline]
fn check_key(name: &str, state: &State, id: ValueRef<'_>) -> Result<()> {
    let rows = &state.table(name).rows;
    if let Some(twin) = twin_of(id, rows) {
        let message = format!("collection `{name}` already has the id {id}, spelt {twin:?}");
        return Err(Error::new(ErrorKind::Duplicate, message));
    }
    let Form::Keyed { implicit } = rows.form else { return Ok(()) };
    let twin = match id.as_str() {
        Some(text) if Id::integer(text).is_none() && is_in_tiny_db(name, state) => {
            return Err(Error::document(format!(
                "the file is like TinyDB's, which cannot load the key {id}; leave the id out, give digits, or if it is not, name the collection with `Options::keyed`"
            )));
        }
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
