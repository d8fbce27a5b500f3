//! Holding data that did not come through a write to the same rules.

use super::Engine;
use crate::commit::{Change, Name};
use crate::document::{Document, Id, ValueRef};
use crate::error::{Error, Result, Violation, catch_panic};
use crate::model::Reference;
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::storage::Breach;
use crate::tables::{Draft, Entries, Owner, State, Table};

/// The filter for the documents whose reference names `id`.
pub(in crate::database) fn referrers(reference: &Reference, id: ValueRef<'_>) -> Node {
    Node::equal(reference.path.clone(), id.into())
}

impl Engine {
    /// The references, of any model, to this collection.
    pub(in crate::database) fn references_to(
        &self,
        target: &Name,
    ) -> impl Iterator<Item = (&Name, &Reference)> {
        let all = self.config.models.iter().flat_map(|(name, model)| {
            model.rules.references.iter().map(move |reference| (name, reference))
        });
        all.filter(move |(_, reference)| reference.target == *target)
    }

    /// Whether every id that the document refers to exists, as far as `state` has it loaded.
    pub(in crate::database) fn check_references(
        &self,
        name: &str,
        doc: &Document,
        state: &State,
    ) -> Result<()> {
        let mut violations = Vec::new();
        for reference in self.model(name).into_iter().flat_map(|model| &model.rules.references) {
            let target = state.table(&reference.target);
            let dangling = reference.ids_in(doc).into_iter().filter(|id| {
                target.coverage.covers(&Node::ALWAYS) && target.rows.get(*id).is_none()
            });
            violations.extend(dangling.map(|id| {
                Violation::new(
                    reference.path.to_string(),
                    format!("refers to {id}, which is not in `{}`", reference.target),
                )
            }));
        }
        Error::unless_empty(violations)
    }

    fn breach_by(
        &self,
        name: &Name,
        doc: &Document,
        table: &Table,
        state: &State,
    ) -> Option<Breach> {
        let by_model = self.model(name).map_or(Ok(()), |model| {
            catch_panic(|| model.rules.check(doc, &table.rows.id_field))
                .and_then(|()| self.check_references(name, doc, state))
        });
        let error = by_model.err().or_else(|| table.clash(doc))?;
        Some(Breach {
            collection: name.clone(),
            id: doc.id(),
            error: error.within(format_args!("collection `{name}`: document {}", doc.id_value())),
        })
    }

    /// Up to `most` documents that would break a rule after the draft.
    pub(super) fn breaches(&self, draft: &Draft, most: usize) -> Vec<Breach> {
        let mut state = State::clone(&self.snapshot());
        if self.config.models.is_empty()
            && !state.tables.values().any(|table| table.has_unique_index())
        {
            return Vec::new();
        }
        state
            .tables
            .extend(draft.tables.iter().map(|(name, _, after)| (name.clone(), after.clone())));
        let suspects = |change: &Change| -> Vec<(Name, Document)> {
            match change.after() {
                Some(doc) => vec![(change.collection.clone(), doc.clone())],
                None => (self.references_to(&change.collection))
                    .flat_map(|(name, reference)| {
                        state
                            .table(name)
                            .matches(&referrers(reference, change.id_value()), 1)
                            .into_iter()
                            .map(|row| (name.clone(), row.doc))
                    })
                    .collect(),
            }
        };
        let suspects = draft.changes.iter().filter(|change| change.is_public()).flat_map(suspects);
        suspects
            .filter_map(|(name, doc)| self.breach_by(&name, &doc, state.table(&name), &state))
            .take(most)
            .collect()
    }

    /// The errors, with their lines, of up to `most` stored documents that break their model.
    pub(in crate::database) fn audit(
        &self,
        names: impl Iterator<Item = Name>,
        most: usize,
    ) -> Vec<Error> {
        let state = &self.snapshot();
        let breaches = names.flat_map(|name| {
            let table = state.table(&name);
            table.rows.docs().filter_map(move |doc| self.breach_by(&name, doc, table, state))
        });
        breaches
            .take(most)
            .map(|breach| self.located(breach.error, &breach.collection, &breach.id))
            .collect()
    }

    /// Warns of the first document that breaks its model among those that were just loaded.
    /// Refusing them would leave no way to mend them, least of all on a server.
    pub(super) fn audit_loaded(&self, name: &Name, before: &Table) {
        let state = self.snapshot();
        let table = state.table(name);
        let mut new = table.rows.docs().filter(|doc| before.rows.get(doc.id_value()).is_none());
        if let Some(Breach { id, error, .. }) =
            new.find_map(|doc| self.breach_by(name, doc, table, &state))
        {
            let error = self.located(error.within("stored data breaks a rule"), name, &id);
            self.bus.notify(Notice::from_error(NoticeKind::Warning, error).about(name, id));
        }
    }

    /// Fails on the first document of `state` that breaks its model, unique indexes included.
    pub(in crate::database) fn audit_state(&self, state: &State) -> Result<()> {
        for (name, model) in &self.config.models {
            let mut table = Table::clone(state.table(name));
            let unique = model.indexes.iter().filter(|spec| spec.unique);
            table.indexes = unique
                .map(|spec| Entries::build(spec.clone().into(), Owner::Program, &table.rows))
                .collect();
            table
                .rows
                .docs()
                .find_map(|doc| self.breach_by(name, doc, &table, state))
                .map_or(Ok(()), |breach| Err(breach.error))?;
        }
        Ok(())
    }

    pub(super) fn located(&self, error: Error, collection: &str, id: &Id) -> Error {
        match self.backend.as_ref().and_then(|backend| backend.locate(collection, id)) {
            Some(location) => error.at(location),
            None => error,
        }
    }
}
