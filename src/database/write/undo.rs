//! Taking a commit back.

use super::transaction::Transaction;
use crate::commit::{Change, CollectionChange, Commit, Name, Row, VALUES};
use crate::document::{Builder, Document, merge_three};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;

fn changed_since(change: &Change, what: &str) -> Error {
    let place = match change.collection == VALUES {
        true => format!("the value {}", change.id_value()),
        false => format!("document {} of `{}`", change.id_value(), change.collection),
    };
    Error::new(ErrorKind::Conflict, format!("cannot revert: {place} {what} since"))
}

impl Transaction {
    /// As [`Database::revert`](crate::Database::revert).
    pub fn revert(&mut self, commit: &Commit) -> Result<()> {
        self.step(|transaction| {
            let mut changes: Vec<_> = commit.all_changes().iter().filter(|change| change.is_public() || change.collection == VALUES).collect();
            for change in commit.collections() {
                match change {
                    CollectionChange::Renamed { from, to } => {
                        let renamed = |doc: &Document| commit.changes().iter().any(|change| change.collection == *from && change.before().is_some_and(|old| old.is(doc)));
                        // Documents that only came along with the name go back with it.
                        if commit.changes().iter().filter(|change| change.collection == *to).take(64).all(|change| change.after().is_some_and(renamed)) {
                            transaction.rename_collection(to, from)?;
                            changes.retain(|change| change.collection != *from && change.collection != *to);
                        }
                    }
                    CollectionChange::Dropped(name) if !changes.iter().any(|change| change.collection == VALUES) => transaction.create_collection(name)?,
                    _ => {}
                }
            }
            // Values first, since one may hold the name of a collection that is coming back.
            changes.sort_by_key(|change| (change.collection != VALUES, change.before.is_some(), change.before.as_ref().map(|row| std::cmp::Reverse(row.order))));
            changes.into_iter().try_for_each(|change| transaction.take_back(change))?;
            for change in commit.collections() {
                if let CollectionChange::Created(name) | CollectionChange::Renamed { to: name, .. } = change
                    && transaction.stage.state().rows(name).is_some_and(|rows| rows.is_empty())
                {
                    transaction.drop_collection(name)?;
                }
            }
            Ok(())
        })
    }

    /// Rules are checked, but hooks, cascades and timestamps do not run: what they did is part of
    /// the commit, and is taken back with it.
    fn take_back(&mut self, change: &Change) -> Result<()> {
        let name: &Name = &change.collection;
        let is_value = name == VALUES;
        self.require(
            &change
                .id_value()
                .as_str()
                .filter(|_| is_value)
                .map_or_else(|| name.clone(), Name::from),
            &Node::ALWAYS,
        )?;
        let now = self.current(name, change.id_value());
        let restored = match (change.before(), change.after(), now.as_ref().map(|row| &row.doc)) {
            (_, Some(_), None) => return Err(changed_since(change, "was removed")),
            (_, None, Some(_)) => return Err(changed_since(change, "was inserted again")),
            (None, after, now) if after != now => return Err(changed_since(change, "was changed")),
            (Some(before), Some(after), Some(now)) => Builder::with(|out| {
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
        if !is_value {
            self.ensure_collection(name)?;
            restored.iter().try_for_each(|doc| self.admit(&self.target(name), doc))?;
            self.linked.extend(
                (!self.engine.config.models.is_empty()).then(|| (name.clone(), change.id())),
            );
        }
        let rows = &self.stage.state().table(name).rows;
        let old_order = change.before.as_ref().map_or(0, |row| row.order);
        let occupant =
            rows.iter_from(old_order).find(|row| row.doc.id_value() != change.id_value());
        let anchor = occupant.filter(|row| row.order == old_order).map(|row| row.doc.id());
        let order = match &now {
            Some(now) if !change.moved => now.order,
            _ if anchor.is_some() => rows.next_order(),
            _ => old_order,
        };
        let after = restored.map(|doc| Row { order, doc });
        let displaced = after.is_some() && (now.is_none() || change.moved) && anchor.is_some();
        if is_value {
            self.put_hidden(VALUES, now, after);
            return Ok(());
        }
        let moves = now.as_ref().is_some_and(|now| now.order != order);
        self.stage.put(name, now, after);
        if moves {
            // Only comparing whole tables tells a move from an update.
            self.stage.state();
        }
        if displaced { self.move_before(name, &change.id(), anchor.as_ref()) } else { Ok(()) }
    }
}
