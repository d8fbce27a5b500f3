//! The database changed as one JSON value, by JSON Pointer.
//!
//! A top-level array of objects is a collection, and anything else is a hidden document. So a
//! change is made where it lands: in one document, or by giving a top-level key a new value,
//! which may turn it from one kind into the other. Nested collections then follow.

use foldhash::HashSet;

use super::identity::WithoutId;
use super::lookup::{lifted_along, member_names, position, read_path, row_at, stored_value};
use super::target::Target;
use super::transaction::RawTransaction;
use crate::commit::{Name, Row, VALUES, is_hidden};
use crate::document::{Builder, Document, Id, OwnedValue, STANDARD_ID_FIELDS, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Merging, Node, merge};
use crate::tables::nested::{check_value_size, filled, holds_rows};
use crate::tables::{Form, META_KEY, Rows, State, is_collection, member, member_value, root_key};

#[derive(Clone, Debug)]
pub(in crate::database) enum PathEdit {
    Set(OwnedValue),
    Merge(OwnedValue, Merging),
    Delete,
}

impl PathEdit {
    fn deletes(&self, tokens: &[String]) -> bool {
        tokens.is_empty() && matches!(self, Self::Delete)
    }

    /// Hands on what becomes of `old`; `None` if it is deleted.
    fn apply<R>(
        &self,
        old: Option<ValueRef<'_>>,
        tokens: &[String],
        store: impl FnOnce(Option<ValueRef<'_>>) -> Result<R>,
    ) -> Result<R> {
        if self.deletes(tokens) {
            return store(None);
        }
        Builder::with(|out| {
            out.reserve_for(old);
            self.write(old, tokens, out)?;
            store(Some(out.value()))
        })
    }

    /// Writes one value, in one pass however deep the path. Missing parents are made on the way.
    fn write(&self, old: Option<ValueRef<'_>>, tokens: &[String], out: &mut Builder) -> Result<()> {
        let [token, rest @ ..] = tokens else {
            match self {
                Self::Set(value) => out.copy(value.get()),
                Self::Merge(patch, merging) => merge(old, patch.get(), *merging, out),
                Self::Delete => out.null(),
            }
            return Ok(());
        };
        match old.filter(|old| !old.is_null()) {
            None if token == "-" => self.write_array(&[], token, rest, out),
            Some(old) if old.is_array() => {
                self.write_array(&old.items().collect::<Vec<_>>(), token, rest, out)
            }
            Some(old) if !old.is_object() => {
                Err(Error::document(format!("`{token}` cannot be put inside {}", old.described())))
            }
            old => self.write_object(old.unwrap_or(ValueRef::NULL), token, rest, out),
        }
    }

    fn write_array(
        &self,
        items: &[ValueRef<'_>],
        token: &str,
        rest: &[String],
        out: &mut Builder,
    ) -> Result<()> {
        let Some(at) = position(token, items.len()).filter(|at| *at <= items.len()) else {
            let message = format!(
                "`{token}` is no position in an array of {} items; use `-` to append",
                items.len()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        out.open();
        items[..at].iter().for_each(|item| out.copy(*item));
        if !self.deletes(rest) {
            self.write(items.get(at).copied(), rest, out)?;
        }
        items.iter().skip(at + 1).for_each(|item| out.copy(*item));
        out.close_array();
        Ok(())
    }

    fn write_object(
        &self,
        old: ValueRef<'_>,
        key: &str,
        rest: &[String],
        out: &mut Builder,
    ) -> Result<()> {
        out.open();
        if let Some(object) = old.object().filter(|_| !self.deletes(rest))
            && let Some(slot) = object.slot_of(key)
        {
            out.copy_values(object, 0..slot);
            self.write(Some(object.value_at(slot)), rest, out)?;
            out.copy_values(object, slot + 1..object.len());
            out.close_object_like(object);
            return Ok(());
        }
        for (other, value) in old.fields().filter(|(other, _)| *other != key) {
            out.field(other, value);
        }
        if !self.deletes(rest) {
            out.key(key);
            self.write(None, rest, out)?;
        }
        out.close_object();
        Ok(())
    }
}

/// A top-level value with those of its lifted rows that the path leads to; `None` if there are none.
pub(super) fn with_rows_along(
    state: &State,
    doc: &Document,
    tokens: &[String],
) -> Option<OwnedValue> {
    let mut tables = lifted_along(state, tokens).map(|(.., rows)| rows).peekable();
    tables.peek()?;
    Some(filled(member_value(doc), tokens.get(..1)?, tables))
}

impl RawTransaction {
    pub(in crate::database) fn require_path(&mut self, tokens: &[String]) -> Result<()> {
        let names =
            tokens.first().map_or_else(|| self.engine.members(), |name| Ok(vec![name.into()]))?;
        names.iter().try_for_each(|name| self.load(name, &Node::ALWAYS))
    }

    pub(in crate::database) fn read_path(&mut self, tokens: &[String]) -> Option<OwnedValue> {
        let hiding = if self.unruled { Vec::new() } else { Target::all_hiding(&self.engine) };
        read_path(&hiding, self.stage.state(), tokens)
    }

    /// Gives whether there was a value at the path before.
    pub(in crate::database) fn edit_path(
        &mut self,
        tokens: &[String],
        edit: &PathEdit,
    ) -> Result<bool> {
        self.require_path(tokens)?;
        self.name_owners_rows(tokens)?;
        self.sync_places()?;
        let (existed, state) = (self.read_path(tokens).is_some(), self.stage.state().clone());
        let only = state.only_collection().cloned();
        let is_single = only.is_some() || stored_value(&state, root_key().get()).is_some();
        drop(state);
        if !existed && matches!(edit, PathEdit::Delete) {
            return Ok(false);
        }
        let (name, rest) = match (only, tokens) {
            (Some(only), _) => (Some(only), tokens),
            (None, [name, rest @ ..]) if !is_single => (Some(Name::from(name)), rest),
            _ => (None, tokens),
        };
        self.step(|transaction| {
            if let (Some(name), [first, rest @ ..]) = (&name, rest)
                && transaction.edit_document(name, first, rest, edit)?
            {
                return Ok(());
            }
            if transaction.edit_lifted_row(tokens, edit)? {
                return Ok(());
            }
            // A value that is no collection is read where it lies, since it may be large.
            let key = name.as_deref().map_or_else(root_key, OwnedValue::string);
            let stored =
                stored_value(transaction.stage.state(), key.get()).map(|row| row.doc.clone());
            let top = &tokens[..tokens.len() - rest.len()];
            let copy = match &stored {
                Some(doc) => with_rows_along(transaction.stage.state(), doc, tokens),
                None => transaction.read_path(top),
            };
            let old = copy.as_ref().map(OwnedValue::get).or(stored.as_ref().map(member_value));
            edit.apply(old, rest, |new| match (&name, new) {
                (Some(name), new) if !is_single => transaction.set_member(name, new),
                (_, Some(new)) => transaction.set_root(new),
                (_, None) => {
                    Err(Error::query("the whole file cannot be deleted; set it to `{}` or `[]`"))
                }
            })
        })
        .map_err(|error| {
            error.within(format_args!(
                "path `{}`",
                tokens.iter().map(|token| format!("/{token}")).collect::<String>()
            ))
        })?;
        Ok(existed)
    }

    /// False unless the edit changes one lifted row and keeps its id. Any other is made to the
    /// value with the rows in it, and so does the same whether or not anybody has named them.
    fn edit_lifted_row(&mut self, tokens: &[String], edit: &PathEdit) -> Result<bool> {
        let state = self.stage.state().clone();
        let found = lifted_along(&state, tokens).find_map(|(name, path, rows)| {
            let (key, rest) = tokens.strip_prefix(path)?.split_first()?;
            Some((name, rows, row_at(rows, key)?, key, rest))
        });
        let Some((name, rows, old, key, rest)) = found else { return Ok(false) };
        let written = rows.as_written(&old.doc);
        let keeps_ids = |new: &ValueRef<'_>| {
            let mut fields = STANDARD_ID_FIELDS.into_iter().chain([&*rows.id_field]);
            new.is_object() && fields.all(|field| new.field(field) == written.root().field(field))
        };
        edit.apply(Some(written.root()), rest, |new| match new.filter(keeps_ids) {
            Some(new) => {
                let target = self.target(name);
                self.put_document(&target, rows, Some(old.clone()), key, new).map(|_| true)
            }
            None => Ok(false),
        })
    }

    /// False if the edit is not about one document of a collection.
    fn edit_document(
        &mut self,
        name: &Name,
        first: &str,
        rest: &[String],
        edit: &PathEdit,
    ) -> Result<bool> {
        let target = self.target(name);
        let Some(rows) = self.stage.state().collection(name).cloned() else {
            return Ok(false);
        };
        let old = row_at(&rows, first).cloned();
        if old.is_none()
            && rows.form == Form::List
            && position(first, rows.len()) != Some(rows.len())
        {
            return Ok(false);
        }
        // With its hidden fields, or an edit inside one would drop the rest of it.
        let written = old.as_ref().map(|row| rows.as_written(&row.doc));
        edit.apply(written.as_ref().map(Document::root), rest, |new| match (old, new) {
            (Some(old), None) => self.remove_row(name, old).map(|()| true),
            (None, None) => Ok(true),
            (None, Some(new)) if !new.is_object() && rows.is_empty() => Ok(false),
            (_, Some(new)) if !new.is_object() => Err(Error::document(format!(
                "collection `{name}` holds objects, not {}",
                new.described()
            ))),
            (old, Some(new)) => self.put_document(&target, &rows, old, first, new).map(|_| true),
        })
    }

    fn put_document(
        &mut self,
        target: &Target,
        rows: &Rows,
        old: Option<Row>,
        key: &str,
        new: ValueRef<'_>,
    ) -> Result<Document> {
        let doc = match (rows.form, new.field(&rows.id_field)) {
            (Form::Keyed { .. }, None) => Document::with_new_id(
                new,
                &rows.id_field,
                old.as_ref().map_or_else(|| key.into(), |old| old.doc.id()).get(),
            ),
            (Form::Keyed { .. }, Some(id)) if Id::from(id).to_string() != key => {
                return Err(Error::document(format!("the id {id} differs from the key `{key}`")));
            }
            _ => Document::loose(new),
        };
        let Some(old) = old else {
            return self.insert_row(target, doc, WithoutId::StaysSo).map(|row| row.doc);
        };
        let new = target.with_hidden_kept(&old.doc, old.doc.with_contents(doc.root()));
        self.update_row(target, old, new.clone()).map(|_| new)
    }

    pub(super) fn set_value(
        &mut self,
        key: ValueRef<'_>,
        value: Option<ValueRef<'_>>,
    ) -> Result<()> {
        let rows = &self.stage.state().table(VALUES).rows;
        let before = rows.get(key).cloned();
        let after = value.map(|value| Row {
            order: before.as_ref().map_or(rows.next_order(), |row| row.order),
            doc: member(key, value),
        });
        if before.as_ref().map(|row| &row.doc) != after.as_ref().map(|row| &row.doc) {
            if let Some(row) = &after {
                row.doc.check_limits(usize::MAX)?;
                check_value_size(member_value(&row.doc), self.engine.config.settings.max_document)?;
            }
            self.put_hidden(VALUES, before, after);
        }
        Ok(())
    }

    fn set_member(&mut self, name: &Name, value: Option<ValueRef<'_>>) -> Result<()> {
        let key = OwnedValue::string(name);
        let is_keyed = self.engine.config.settings.keyed.contains(name)
            || self.stage.state().collection(name).is_some_and(|rows| rows.form != Form::List);
        let fits = |value: &ValueRef<'_>| match is_keyed {
            true => value.is_object() && value.fields().all(|(_, item)| item.is_object()),
            false => {
                is_collection(*value) && !name.is_empty() && !is_hidden(name) && name != META_KEY
            }
        };
        match value.filter(fits) {
            Some(documents) => {
                self.set_value(key.get(), None)?;
                match self.stage.state().rows(name).cloned() {
                    Some(rows) if !rows.is_nested() => {}
                    // A list that has lost its last hole.
                    Some(mut rows) if rows.form == Form::List => {
                        rows.nesting = None;
                        self.set_rows(name, Some(rows));
                    }
                    _ => self.create_at_top(name)?,
                }
                self.set_documents(name, documents)
            }
            None if is_keyed && value.is_some() => Err(Error::document(format!(
                "the keyed collection `{name}` must be an object of objects"
            ))),
            None if value.is_some() && !self.unruled && self.engine.model(name).is_some() => {
                let is_at_top = self.stage.state().collection(name).is_some();
                if is_at_top || !value.is_some_and(holds_rows) {
                    let message =
                        format!("`{name}` has a model, so it must be an array of objects");
                    return Err(Error::new(ErrorKind::Validation, message));
                }
                self.name_place_now(name)?;
                self.set_value(key.get(), value)
            }
            None => {
                self.drop_at_top(self.target(name))?;
                self.set_value(key.get(), value)
            }
        }
    }

    /// Makes the collection hold just these, by ordinary writes, so that its model applies.
    pub(super) fn set_documents(&mut self, name: &Name, documents: ValueRef<'_>) -> Result<()> {
        let (target, rows) = (self.target(name), self.stage.state().table(name).rows.clone());
        let items = documents
            .fields()
            .chain(documents.items().filter(|item| !item.is_null()).map(|item| ("", item)));
        let mut kept = HashSet::default();
        let pairs: Vec<_> = (items.enumerate())
            .map(|(at, (key, new))| {
                let old = match (rows.form, new.field(&rows.id_field)) {
                    (Form::Keyed { .. }, _) => row_at(&rows, key),
                    (_, Some(id)) => rows.get(id),
                    (_, None) => {
                        rows.nth(at).filter(|row| row.doc.root().field(&rows.id_field).is_none())
                    }
                };
                (old.filter(|row| kept.insert(row.order)).cloned(), key, new)
            })
            .collect();
        rows.iter()
            .filter(|row| !kept.contains(&row.order))
            .try_for_each(|row| self.remove_row(name, row.clone()))?;
        let mut order = Vec::new();
        for (old, key, new) in pairs {
            let old = old.and_then(|old| self.current(name, old.doc.id_value()));
            order.push(self.put_document(&target, &rows, old, key, new)?);
        }
        self.reorder(name, order);
        Ok(())
    }

    fn set_root(&mut self, value: ValueRef<'_>) -> Result<()> {
        let state = self.stage.state().clone();
        let (only, members) = (state.only_collection(), member_names(&state));
        let was_value = stored_value(&state, root_key().get()).is_some();
        let form = only.map(|only| state.table(only).rows.form);
        match (only, form) {
            (Some(only), Some(Form::List)) if is_collection(value) => {
                return self.set_documents(only, value);
            }
            (Some(only), Some(Form::Keyed { .. })) => return self.set_member(only, Some(value)),
            (None, _) if value.is_object() => {
                self.set_value(root_key().get(), None)?;
                members
                    .iter()
                    .filter(|name| value.field(name).is_none())
                    .try_for_each(|name| self.set_member(name, None))?;
                return value
                    .fields()
                    .try_for_each(|(name, member)| self.set_member(&name.into(), Some(member)));
            }
            _ => {}
        }
        let is_empty = only
            .map_or(members.is_empty() && state.table(VALUES).rows.is_empty(), |only| {
                state.table(only).rows.is_empty()
            });
        if state.lazy || value.is_object() || !(was_value || is_empty) {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!(
                    "the file holds data of another form, which {} cannot replace",
                    value.described()
                ),
            ));
        }
        if let Some(only) = only {
            self.set_rows(only, None);
        }
        let Some(stem) = self
            .engine
            .backend
            .as_ref()
            .and_then(|backend| backend.stem())
            .filter(|_| is_collection(value))
        else {
            return self.set_value(root_key().get(), Some(value));
        };
        self.set_value(root_key().get(), None)?;
        let mut rows = Rows::default();
        rows.alone = true;
        self.set_rows(&stem, Some(rows));
        self.set_documents(&stem, value)
    }
}
