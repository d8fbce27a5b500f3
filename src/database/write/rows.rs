//! Inserting, updating and removing documents. Every road in ends at `insert_row`, `update_row`
//! or `remove_row`, which is where a model's rules and hooks apply, unless `bulk.rs` can take it.

use std::sync::Arc;

use super::identity::WithoutId;
use super::places::check_depth;
use super::target::{Scope, Target};
use super::transaction::RawTransaction;
use super::written::Written;
use crate::budget::Meter;
use crate::commit::{ChangeList, ChangeSet, Name, Row};
use crate::database::engine::referrers;
use crate::database::model::PendingWrite;
use crate::document::{
    Builder, Document, Id, OwnedValue, Reread, STANDARD_ID_FIELDS, ValueRef, Versions,
    aliased_id_key, merge_three, write_back,
};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Ids, OnDelete};
use crate::query::{self, Node, Rewrite};
use crate::tables::{Form, Rows};

/// How deeply hooks may set off other hooks.
const MAX_HOOK_DEPTH: usize = 32;

impl RawTransaction {
    pub(super) fn current(&mut self, name: &Name, id: ValueRef<'_>) -> Option<Row> {
        self.stage.state().table(name).rows.get(id).cloned()
    }

    #[inline]
    pub(in crate::database) fn insert_one(&mut self, target: &Target, doc: Document) -> Result<Id> {
        self.step(|transaction| transaction.insert_row(target, doc, WithoutId::GetsOne))
            .map(|row| row.doc.id())
    }

    pub(in crate::database) fn insert_all(
        &mut self,
        target: &Target,
        docs: &[Document],
    ) -> Result<Vec<Id>> {
        self.step(|transaction| {
            let insert = |(at, doc): (usize, &Document)| match transaction.insert_row(
                target,
                doc.clone(),
                WithoutId::GetsOne,
            ) {
                Ok(row) => Ok(row.doc.id()),
                Err(error) => Err(error.within(format_args!("item {} of {}", at + 1, docs.len()))),
            };
            docs.iter().enumerate().map(insert).collect()
        })
    }

    pub(in crate::database) fn save(
        &mut self,
        target: &Target,
        doc: Document,
        reread: Option<Reread>,
    ) -> Result<Id> {
        self.require(&target.name, &Node::ALWAYS)?;
        let identified = match reread {
            Some(reread) => self.with_id_in_id_field(&target.name, &doc, reread),
            None => doc.clone(),
        };
        let rows = &self.stage.state().table(&target.name).rows;
        let Some(old) =
            identified.root().field(&rows.id_field).and_then(|id| rows.get(id)).cloned()
        else {
            return self.insert_one(target, identified);
        };
        let new = match reread {
            Some(reread) => {
                let seen = target.concealed(&old.doc);
                let known = reread(seen.root()).ok();
                let known = known.as_ref().map_or(ValueRef::NULL, OwnedValue::get);
                let versions = Versions { stored: seen.root(), known, new: doc.root() };
                old.doc.with_contents(write_back(versions, reread).get())
            }
            None => old.doc.with_contents(doc.root()),
        };
        let (id, new) = (old.doc.id(), target.with_hidden_kept(&old.doc, new));
        self.step(|transaction| transaction.update_row(target, old, new)).map(|_| id)
    }

    /// A type may read the collection's id field as an alias, and write the id under another key.
    fn with_id_in_id_field(&mut self, name: &Name, doc: &Document, reread: Reread) -> Document {
        let id_field = self.id_field(name);
        if doc.root().field(&id_field).is_some() {
            return doc.clone();
        }
        let Some(id_key) = aliased_id_key(doc.root(), &id_field, reread) else {
            return doc.clone();
        };
        if self.may_choose_id_field(name) && STANDARD_ID_FIELDS.contains(&id_key) {
            return doc.clone();
        }
        Builder::with(|out| {
            let renamed = |key| if key == id_key { id_field.as_str() } else { key };
            out.object(doc.root().fields().map(|(key, value)| (renamed(key), value)));
            Document::loose(out.value())
        })
    }

    #[inline]
    pub(in crate::database) fn update(
        &mut self,
        target: &Target,
        filter: &Node,
        rewrite: &Rewrite,
        scope: Scope,
        upsert: bool,
    ) -> Result<Written> {
        if scope == Scope::All && rewrite.is_replacement() {
            return Err(Error::query(
                "update: one document cannot replace many; to change some fields, put them under `$set`",
            ));
        }
        target.check_visible(rewrite.probed_fields())?;
        self.step(|transaction| {
            let rows = transaction.find_matches(target, filter, scope)?;
            let id_field = match rows.is_empty() && upsert {
                true => transaction.id_field_for_upsert(&target.name, filter),
                false => transaction.id_field(&target.name),
            };
            let inserting = rows.is_empty();
            let hiding = target.hiding().filter(|_| !inserting);
            let hidden = hiding.map_or(&[][..], |rules| &rules.hidden);
            let context = query::Target { filter, id_field: &id_field, inserting, hidden };
            let meter = Meter::start(transaction.budget.as_ref()).at(transaction.matched_at);
            let matched = rows.len();
            let changes = if inserting && upsert {
                let doc = upserted(rewrite, context, &meter)?;
                let row = transaction.insert_row(target, doc, WithoutId::GetsOne)?;
                target.report(None, Some(row)).into()
            } else if transaction.can_write_in_bulk(target, matched) {
                transaction.update_in_bulk(target, rows.into_vec(), rewrite, context, &meter)?
            } else {
                transaction.update_one_by_one(target, rows, rewrite, context, meter)?
            };
            Ok(Written { matched, changes })
        })
    }

    #[inline]
    fn update_one_by_one(
        &mut self,
        target: &Target,
        matches: impl IntoIterator<Item = Row>,
        rewrite: &Rewrite,
        context: query::Target<'_>,
        mut meter: Meter,
    ) -> Result<ChangeSet> {
        let mut changes = ChangeList::new();
        let is_whole = target.hiding().is_some() && rewrite.is_whole();
        for mut old in matches {
            meter.check()?;
            // A hook for an earlier match may have changed this one.
            if target.model.is_some() {
                let Some(current) = self.current(&target.name, old.doc.id_value()) else {
                    continue;
                };
                old = current;
            }
            let seen = if is_whole { &target.concealed(&old.doc) } else { &old.doc };
            let new = Builder::with(|out| {
                rewrite.apply_within(seen, context, &meter, out)?;
                Result::<_>::Ok(old.doc.with_contents(out.value()))
            })?;
            let new = if is_whole { target.with_hidden_kept(&old.doc, new) } else { new };
            if let Some(new) = meter.uncharged(|| self.update_row(target, old.clone(), new))? {
                changes.push(target.report(Some(old), Some(new)));
            }
        }
        Ok(changes.into())
    }

    #[inline]
    pub(in crate::database) fn remove(
        &mut self,
        target: &Target,
        filter: &Node,
        scope: Scope,
    ) -> Result<Written> {
        self.step(|transaction| {
            let rows = transaction.find_matches(target, filter, scope)?;
            let mut written = Written { matched: rows.len(), ..Written::default() };
            if transaction.can_write_in_bulk(target, rows.len()) {
                written.changes = transaction.remove_in_bulk(&target.name, rows.into_vec())?;
                return Ok(written);
            }
            for row in rows {
                written.changes.push(target.report(Some(row.clone()), None));
                transaction.remove_row(&target.name, row)?;
            }
            Ok(written)
        })
    }

    fn id_field(&mut self, name: &Name) -> smol_str::SmolStr {
        let configured = self.engine.config.settings.id_field_of(name);
        configured.map_or_else(|| self.stage.state().table(name).rows.id_field.clone(), Into::into)
    }

    fn may_choose_id_field(&mut self, name: &Name) -> bool {
        self.engine.config.settings.id_field_of(name).is_none()
            && self.stage.state().table(name).rows.is_empty()
    }

    /// An empty collection has yet to choose its id field, so the filter may name it.
    fn id_field_for_upsert(&mut self, name: &Name, filter: &Node) -> smol_str::SmolStr {
        let undecided = self.may_choose_id_field(name);
        let is_named =
            |field: &&str| undecided && filter.terms().any(|term| term.path.is_key(field));
        STANDARD_ID_FIELDS
            .into_iter()
            .find(is_named)
            .map_or_else(|| self.id_field(name), Into::into)
    }

    #[inline]
    pub(super) fn insert_row(
        &mut self,
        target: &Target,
        mut doc: Document,
        mut without_id: WithoutId,
    ) -> Result<Row> {
        let name = &target.name;
        if let Some(model) = &target.model {
            doc = model.rules.complete(doc)?;
            model.check_id_is_not_nested(&doc)?;
        }
        self.require_for(target, &doc, true)?;
        self.ensure_collection(name)?;
        if let Some(completed) = self.with_owners_fields(name, None, &doc)? {
            doc = completed;
            without_id = WithoutId::StaysSo;
        }
        doc = self.identify(target, doc, without_id)?;
        if let Some(changed) = self.run_hooks(target, None, Some(&doc))? {
            self.require_for(target, &changed, changed.id_value() != doc.id_value())?;
            doc = self.identify(target, changed, without_id)?;
        }
        doc = self.conform(target, None, doc)?;
        self.check_document(target, &doc)?;
        let rows = &self.stage.state().table(name).rows;
        if rows.get(doc.id_value()).is_some() {
            return Err(Error::new(
                ErrorKind::Duplicate,
                format!(
                    "collection `{name}` already has a document with the id {}",
                    doc.id_value()
                ),
            ));
        }
        let row = Row { order: rows.next_order(), doc };
        self.stage.put(name, None, Some(row.clone()));
        Ok(row)
    }

    /// Loads the file that a document belongs in, and all of them if its id or a unique key must
    /// be checked against the others.
    fn require_for(&mut self, target: &Target, doc: &Document, is_new: bool) -> Result<()> {
        let Some(lazy) = self.engine.lazy() else { return Ok(()) };
        let own_file = lazy.partition_key(&target.name).map(|path| {
            let key = path.get(doc.root()).unwrap_or(ValueRef::NULL).into();
            Node::equal(path, key)
        });
        self.require(&target.name, own_file.as_ref().unwrap_or(&Node::ALWAYS))?;
        let table = self.stage.state().table(&target.name);
        let ids = target.rules().and_then(|rules| rules.ids.as_ref());
        let counts = table.rows.census.integers > 0
            || table.rows.census.temporary > 0
            || ids.is_some_and(Ids::may_repeat);
        if table.has_unique_index()
            || (is_new
                && (counts
                    || !doc.id_value().is_null()
                    || doc.root().field(&table.rows.id_field).is_some()))
        {
            self.require(&target.name, &Node::ALWAYS)?;
        }
        Ok(())
    }

    /// `None` if it comes to no change.
    pub(super) fn update_row(
        &mut self,
        target: &Target,
        mut old: Row,
        mut new: Document,
    ) -> Result<Option<Row>> {
        let name = &target.name;
        if let Some(rules) = target.rules() {
            new = rules.stamp(&old.doc, new)?;
            if new != old.doc {
                new = self
                    .run_hooks(target, Some(&old.doc), Some(&new))?
                    .map_or(new, |changed| old.doc.with_contents(changed.root()));
                let Some(current) = self.current(name, old.doc.id_value()) else { return Ok(None) };
                if current.doc != old.doc {
                    // The hook wrote this very document. Our change goes on top of that.
                    new = Builder::with(|out| {
                        let (was, now) = (old.doc.root(), current.doc.root());
                        merge_three(was, new.root(), now, out, &mut |_, _| true);
                        new.with_contents(out.value())
                    });
                }
                old = current;
            }
        }
        new = self.with_owners_fields(name, Some(&old.doc), &new)?.unwrap_or(new);
        new = self.conform(target, Some(&old.doc), new)?;
        if new == old.doc {
            return Ok(None);
        }
        self.require_for(target, &new, false)?;
        if self.engine.lazy().is_some() {
            old = self.current(name, old.doc.id_value()).unwrap_or(old);
        }
        check_id_is_kept(&self.stage.state().table(name).rows, &old.doc, &new)?;
        self.check_document(target, &new)?;
        let row = Row { order: old.order, doc: new };
        self.stage.put(name, Some(old), Some(row.clone()));
        Ok(Some(row))
    }

    /// Cascades go through a list rather than the stack, since a chain of replies can be long.
    pub(in crate::database) fn remove_row(&mut self, name: &Name, row: Row) -> Result<()> {
        if self.engine.config.models.is_empty() && self.stage.mark() == 0 {
            self.stage.put(name, Some(row), None);
            return Ok(());
        }
        let engine = Arc::clone(&self.engine);
        let mut doomed = vec![(name.clone(), row.doc.id())];
        while let Some((name, id)) = doomed.pop() {
            let Some(row) = self.current(&name, id.get()) else { continue };
            let target = self.target(&name);
            self.run_hooks(&target, Some(&row.doc), None)?;
            self.count_past(&target, id.get())?;
            if let Some(row) = self.current(&name, id.get()) {
                self.stage.put(&name, Some(row), None);
            }
            let unruled = self.unruled;
            for (source, reference) in engine.references_to(&name).filter(|_| !unruled) {
                self.linked.push((name.clone(), id.clone()));
                if reference.on_delete == OnDelete::Restrict {
                    continue;
                }
                let source = Target::new(&engine, source).revealed();
                for row in
                    self.find_matches(&source, &referrers(reference, id.get()), Scope::All)?
                {
                    if reference.on_delete == OnDelete::Cascade {
                        doomed.push((source.name.clone(), row.doc.id()));
                        continue;
                    }
                    let new = reference.cleared(&row.doc, id.get());
                    self.update_row(&source, row, new)?;
                }
            }
        }
        Ok(())
    }

    /// Gives the new version if a hook changed it.
    fn run_hooks(
        &mut self,
        target: &Target,
        before: Option<&Document>,
        after: Option<&Document>,
    ) -> Result<Option<Document>> {
        let Some(model) = target.model.as_ref().filter(|model| !model.hooks.is_empty()) else {
            return Ok(None);
        };
        if self.hooked.len() >= MAX_HOOK_DEPTH {
            return Err(Error::new(
                ErrorKind::Limit,
                format!(
                    "the write hooks of `{}` set one another off more than {MAX_HOOK_DEPTH} times",
                    target.name
                ),
            ));
        }
        let mut write =
            PendingWrite::new(before.cloned(), after.cloned(), self.id_field(&target.name));
        self.hooked.push((target.name.clone(), after.map(Document::id)));
        let outcome = model.hooks.iter().try_for_each(|hook| hook.0(&mut write, self));
        self.hooked.pop();
        outcome.map(|()| {
            write.into_after().filter(|changed| after.is_some_and(|after| !after.is(changed)))
        })
    }

    /// The limits, and the model's demands.
    pub(super) fn check_document(&mut self, target: &Target, doc: &Document) -> Result<()> {
        let name = &target.name;
        self.stage.state();
        let rows = &self.stage.tables().table(name).rows;
        self.check_fits(name, rows, doc)?;
        if let Some(rules) = target.rules() {
            rules.check(doc, &rows.id_field).map_err(|error| about(name, doc, error))?;
            self.linked.extend((!rules.references.is_empty()).then(|| (name.clone(), doc.id())));
        }
        target.check_type(doc).map_err(|error| about(name, doc, error))
    }

    /// What goes for any document among these rows, with or without a model.
    pub(super) fn check_fits(&self, name: &Name, rows: &Rows, doc: &Document) -> Result<()> {
        let limits = self.check_limits(doc).and_then(|()| check_depth(rows, doc));
        limits.map_err(|error| about(name, doc, error))?;
        // The keys of a nested object stay its ids, whatever fields its rows have.
        if rows.form == Form::List || !rows.is_nested() {
            self.check_id_field(name, rows, doc)?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn check_limits(&self, doc: &Document) -> Result<()> {
        doc.check_limits(self.engine.config.settings.max_document)
    }
}

/// The document that an upsert inserts.
fn upserted(rewrite: &Rewrite, context: query::Target<'_>, meter: &Meter) -> Result<Document> {
    let (seed, id_field) = (rewrite.seed(context)?, context.id_field);
    let doc = Builder::with(|out| {
        rewrite.apply_within(&seed, context, meter, out).map(|()| Document::loose(out.value()))
    })?;
    if seed.root().field(id_field).is_some_and(|id| doc.root().field(id_field) != Some(id)) {
        return Err(Error::document(format!(
            "upsert: the update gives another `{id_field}` than the filter does"
        )));
    }
    Ok(doc)
}

pub(super) fn about(name: &Name, doc: &Document, error: Error) -> Error {
    error.within(format_args!("collection `{name}`: document {}", doc.id_value()))
}

pub(super) fn check_id_is_kept(rows: &Rows, old: &Document, new: &Document) -> Result<()> {
    let id_field = &rows.id_field;
    if old.root().field(id_field) == new.root().field(id_field) {
        return Ok(());
    }
    Err(Error::document(format!(
        "document {}: the id field `{id_field}` cannot be changed; if it holds no ids, name the field that does with `Options::id_field`",
        old.id_value()
    )))
}
