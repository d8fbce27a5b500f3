//! Taking a commit back.

use std::collections::BTreeMap;

use super::paths::with_rows_along;
use super::transaction::RawTransaction;
use crate::commit::{Change, CollectionChange, Commit, Name, Row, VALUES, is_hidden};
use crate::compact_sort::CompactSort;
use crate::document::{Builder, Document, OwnedValue, merge_three};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::{Displaced, DisplacedKind};
use crate::tables::nested::{Rebased, rebased, unmarked};
use crate::tables::{META_KEY, member, member_value};

fn changed_since(change: &Change, what: &str) -> Error {
    let place = match change.collection == VALUES {
        true => format!("the value {}", change.id_value()),
        false => format!("document {} of `{}`", change.id_value(), change.collection),
    };
    Error::new(ErrorKind::Conflict, format!("cannot revert: {place} {what} since"))
}

/// Whether the documents only came along with the name, so that they can go back with it.
fn only_renames(commit: &Commit, from: &str, to: &str) -> bool {
    let of = |name| commit.changes().iter().filter(move |change| change.collection == name);
    of(from).map(Change::before).eq(of(to).map(Change::after))
}

/// Id counters never go back, or an id would be used twice.
fn only_counts(change: &Change) -> bool {
    let rest = |doc: Option<&'_ Document>| {
        let fields = doc.into_iter().flat_map(|doc| member_value(doc).fields());
        fields.filter(|(key, _)| *key != "counters").map(|(_, value)| value.to_value()).collect()
    };
    let [before, after]: [Vec<_>; 2] = [change.before(), change.after()].map(rest);
    before == after
}

fn is_revertible(change: &Change) -> bool {
    match change.collection == VALUES {
        true => change.id_value().as_str() != Some(META_KEY) || !only_counts(change),
        false => !is_hidden(&change.collection) && !change.is_repeat(),
    }
}

impl RawTransaction {
    pub(in crate::database) fn restore(&mut self, displaced: &Displaced) -> Result<()> {
        if displaced.kind() == DisplacedKind::Corrupt {
            return Err(Error::document(
                "a corrupt line is no document; mend its text and insert that",
            ));
        }
        if displaced.collection != VALUES {
            self.require(&displaced.collection, &Node::ALWAYS)?;
            let rows = &self.stage.state().table(&displaced.collection).rows;
            let holder = displaced.doc.root().field(&rows.id_field).and_then(|id| rows.get(id));
            if let Some(holder) = holder.filter(|row| {
                displaced.kind() == DisplacedKind::Removed && row.doc != displaced.doc
            }) {
                let message = format!(
                    "another document has the id {} now; remove that one, or insert this version without its id",
                    holder.doc.id_value()
                );
                return Err(Error::new(ErrorKind::Duplicate, message));
            }
            return self
                .save(&self.target(&displaced.collection).revealed(), displaced.doc.clone(), None)
                .map(drop);
        }
        let key = displaced.doc.id_value().as_str().map(str::to_owned);
        self.require_path(key.as_slice())?;
        // Rows that were lifted out of it are no part of that version, and stay as they are.
        let present = self.read_path(key.as_slice());
        let value = unmarked(member_value(&displaced.doc), present.as_ref().map(OwnedValue::get));
        self.edit_path(key.as_slice(), &super::PathEdit::Set(value)).map(drop)
    }

    pub fn revert(&mut self, commit: &Commit) -> Result<()> {
        self.step_as_is(|transaction| transaction.take_all_back(commit))
    }

    fn take_all_back(&mut self, commit: &Commit) -> Result<()> {
        let mut changes: Vec<_> =
            commit.all_changes().iter().filter(|change| is_revertible(change)).collect();
        for change in commit.collections() {
            if let CollectionChange::Renamed { from, to } = change
                && only_renames(commit, from, to)
            {
                self.rename_collection(to, from)?;
                changes.retain(|change| change.collection != *from && change.collection != *to);
            }
        }
        // What the commit added goes first, since it may hold a name that is needed again.
        changes.compact_sort_by_key(|change| change.before.as_ref().map(|row| row.order));
        let (added, rest) = changes.split_at(changes.partition_point(|one| one.before.is_none()));
        added.iter().try_for_each(|change| self.take_back(change))?;
        for change in commit.collections() {
            if let CollectionChange::Created { name } | CollectionChange::Renamed { to: name, .. } =
                change
                && self.stage.state().collection(name).is_some_and(|rows| rows.is_empty())
            {
                self.drop_collection(name)?;
            }
        }
        for change in commit.collections() {
            if let CollectionChange::Dropped { name }
            | CollectionChange::Renamed { from: name, .. } = change
            {
                self.create_collection(name)?;
            }
        }
        let mut visible = rest.iter().filter(|change| change.kind.is_some());
        visible.try_for_each(|change| self.take_back(change))?;
        self.put_back_in_place(rest);
        Ok(())
    }

    /// Rows that were only renumbered go back too, or the others' old keys would mean nothing.
    fn put_back_in_place(&mut self, changes: &[&Change]) {
        let mut displaced = BTreeMap::<&Name, Vec<Row>>::new();
        for change in changes {
            let now = self.current(&change.collection, change.id_value());
            let (Some(before), Some(now)) = (&change.before, now) else { continue };
            let stayed_since = change.after.as_ref().is_none_or(|after| after.order == now.order);
            if before.order != now.order && (change.moved || stayed_since) {
                let row = Row { order: before.order, doc: now.doc };
                displaced.entry(&change.collection).or_default().push(row);
            }
        }
        for (name, returning) in displaced {
            let mut rows = self.stage.state().table(name).rows.clone();
            rows.restore(returning);
            rows.note_moves();
            self.set_rows(name, Some(rows));
        }
    }

    /// Rules are checked, but hooks, cascades and timestamps do not run: what they did is part of
    /// the commit, and is taken back with it.
    fn take_back(&mut self, change: &Change) -> Result<()> {
        let name: &Name = &change.collection;
        let is_value = name == VALUES;
        let key = change.id_value().as_str().filter(|_| is_value);
        match key {
            Some(key) => self.load(&key.into(), &Node::ALWAYS)?,
            None => self.require(name, &Node::ALWAYS)?,
        }
        let now = self.current(name, change.id_value());
        // Other rows may be lifted out of a value by now than were then.
        let whole = now.as_ref().map(|row| {
            let filled = key
                .and_then(|key| with_rows_along(self.stage.state(), &row.doc, &[key.to_owned()]));
            filled.map_or_else(|| row.doc.clone(), |value| member(row.doc.id_value(), value.get()))
        });
        let restored = match (change.before(), change.after(), whole.as_ref()) {
            (_, Some(_), None) => return Err(changed_since(change, "was removed")),
            (_, None, Some(_)) => return Err(changed_since(change, "was inserted again")),
            (None, after, now) if after != now => return Err(changed_since(change, "was changed")),
            (Some(before), Some(after), Some(now)) => Builder::with(|out| {
                let lists = change.nest.as_ref().map_or(&[][..], |nest| &nest.lists);
                let Rebased { before: after, after: before, .. } =
                    rebased(after, before, now, lists);
                let mut clash = None;
                merge_three(
                    after.root(),
                    before.root(),
                    now.root(),
                    out,
                    &mut |path, contested| {
                        clash = clash.take().or_else(|| contested.then(|| path.join(".")));
                        true
                    },
                );
                clash.map_or_else(
                    || Ok(Some(now.with_contents(out.value()))),
                    |field| Err(changed_since(change, &format!("had `{field}` changed"))),
                )
            })?,
            (before, ..) => before.cloned(),
        };
        if restored == whole {
            return Ok(());
        }
        let end = self.stage.state().table(name).rows.next_order();
        let after =
            restored.map(|doc| Row { order: now.as_ref().map_or(end, |now| now.order), doc });
        if is_value {
            if let Some(key) = key.filter(|_| now.is_none())
                && self.stage.state().collection(key).is_some()
            {
                return Err(changed_since(change, "became a collection"));
            }
            self.put_hidden(VALUES, now, after);
            return self.sync_places();
        }
        self.ensure_collection(name)?;
        if let Some(Row { doc, .. }) = &after {
            let target = self.target(name);
            if !doc.has_temporary_id() {
                self.adopt_id_field(&target, doc);
            }
            self.check_document(&target, doc)?;
        }
        self.linked
            .extend((!self.engine.config.models.is_empty()).then(|| (name.clone(), change.id())));
        self.stage.put(name, now, after);
        Ok(())
    }
}
