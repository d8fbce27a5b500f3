//! Adding and dropping indexes: the program's, a NeDB file's, and those for joins.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use serde_json::json;

use super::{Engine, Job};
use crate::commit::{Change, INDEXES, Name, Origin, Row};
use crate::document::Document;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Reference;
use crate::notice::{Notice, NoticeKind};
use crate::query::{Node, SortKey};
use crate::storage::{Label, MayWait};
use crate::tables::{Draft, Entries, IndexSpec, Owner, Stage, Table};

impl Engine {
    /// Builds on a snapshot, while writes go on, and catches up as it is installed.
    pub(super) fn install_index(
        &self,
        name: &Name,
        spec: IndexSpec,
        owner: Owner,
        accept: impl FnOnce(&Entries, &Table) -> Result<()>,
    ) -> Result<()> {
        let old = Arc::clone(self.snapshot().table(name));
        let mut entries = Entries::build(Arc::new(spec), owner, &old.rows);
        accept(&entries, &old)?;
        self.amend(|state| {
            let table = state.table_mut(name);
            entries.follow(&old.rows, &table.rows);
            if matches!(entries.owner, Owner::Program) {
                table.indexes.retain(|index| {
                    !index.spec.same_keys(&entries.spec) || matches!(index.owner, Owner::Joins(_))
                });
            }
            table.indexes.push(entries);
        });
        Ok(())
    }

    /// Declaring an index again with other rules replaces it. This may block.
    pub(in crate::database) fn create_index(
        self: &Arc<Self>,
        name: &Name,
        spec: IndexSpec,
    ) -> Result<()> {
        let is_there = |table: &Table| {
            table
                .indexes
                .iter()
                .any(|index| matches!(index.owner, Owner::Program) && *index.spec == spec)
        };
        if !is_there(self.snapshot().table(name)) {
            self.follow_for_good(name)?;
            // No write may slip in between the check for duplicates and the index that prevents them.
            let _guard = spec.unique.then(|| self.write_lock());
            if spec.unique || spec.lifetime.is_some() {
                self.snapshot_with(name, &Node::ALWAYS, MayWait::Yes)?;
            }
            self.install_index(name, spec.clone(), Owner::Program, |entries, table| {
                if let Some((doc, error)) =
                    spec.unique.then(|| entries.first_clash(&table.rows)).flatten()
                {
                    return Err(self.located(
                        error.within(format_args!(
                            "collection `{name}`: document {}",
                            doc.id_value()
                        )),
                        name,
                        &doc.id(),
                    ));
                }
                self.backend.iter().try_for_each(|backend| backend.set_index(name, &spec, true))
            })?;
            self.expiry.enable(spec.lifetime.is_some());
            self.plan_expiry();
        }
        self.record_index(&spec, true)
    }

    /// Builds the models' indexes, and one on each reference, which every removal looks up.
    pub(in crate::database) fn declare_indexes(self: &Arc<Self>) -> Result<()> {
        for (name, model) in &self.config.models {
            model.indexes.iter().try_for_each(|spec| self.create_index(name, spec.clone()))?;
            for Reference { path, .. } in &model.rules.references {
                let spec = IndexSpec::on(vec![SortKey { path: path.clone(), descending: false }]);
                if !model.indexes.iter().any(|declared| declared.same_keys(&spec)) {
                    self.install_index(name, spec, Owner::Automatic, |_, _| Ok(()))?;
                }
            }
        }
        Ok(())
    }

    pub(in crate::database) fn drop_index(
        self: &Arc<Self>,
        name: &Name,
        spec: &IndexSpec,
    ) -> Result<()> {
        let dropped = self.remove_index(name, spec).ok_or_else(|| {
            Error::new(ErrorKind::NotFound, format!("collection `{name}` has no index `{spec}`"))
        })?;
        self.backend
            .iter()
            .try_for_each(|backend| backend.set_index(name, &dropped.spec, false))?;
        self.record_index(spec, false)
    }

    fn remove_index(&self, name: &Name, spec: &IndexSpec) -> Option<Entries> {
        self.amend(|state| {
            let at = state.table(name).indexes.iter().position(|index| {
                index.spec.same_keys(spec) && !matches!(index.owner, Owner::Joins(_))
            })?;
            Some(state.table_mut(name).indexes.remove(at))
        })
    }

    /// Writes the index into a NeDB file, as far as NeDB can express it.
    fn record_index(self: &Arc<Self>, spec: &IndexSpec, present: bool) -> Result<()> {
        let records = self.backend.as_ref().is_some_and(|backend| backend.records_indexes())
            && !self.config.settings.read_only;
        if !records
            || spec.text.is_some()
            || !spec.collation.is_plain()
            || spec.columns.iter().any(|column| column.descending)
        {
            return Ok(());
        }
        let mut record =
            json!({"fieldName": spec.to_string(), "unique": spec.unique, "sparse": spec.sparse});
        if let Some(lifetime) = spec.lifetime {
            record["expireAfterSeconds"] = if lifetime.subsec_nanos() == 0 {
                json!(lifetime.as_secs())
            } else {
                json!(lifetime.as_secs_f64())
            };
        }
        let record = Document::try_from(record)?;
        let record = Document::with_id_field(record.root(), "fieldName").unwrap_or(record);
        let label = Label::of(Origin::Local);
        let written = self.write_at_front(Recording { record, present }, &label).now_or_never();
        written.expect("a write to a file blocks rather than pends")
    }

    /// Keeps the indexes in step with those that the file records.
    pub(super) fn follow_recorded_indexes(&self, changes: &[Change]) {
        let Some(name) = self.backend.as_ref().and_then(|backend| backend.stem()) else { return };
        for change in
            changes.iter().filter(|change| change.collection == INDEXES && change.kind.is_some())
        {
            if let Some(spec) = change.before().and_then(recorded_spec) {
                self.remove_index(&name, &spec);
            }
            let Some(spec) = change.after().and_then(recorded_spec) else { continue };
            self.expiry.enable(spec.lifetime.is_some());
            let _ = self.install_index(&name, spec, Owner::Program, |entries, table| {
                if let Some((doc, error)) =
                    entries.spec.unique.then(|| entries.first_clash(&table.rows)).flatten()
                {
                    self.bus.notify(
                        Notice::from_error(NoticeKind::Warning, error).about(&name, doc.id()),
                    );
                }
                Ok(())
            });
        }
    }

    /// Makes sure that an index serves a live join. The token keeps one that was made for it.
    pub(super) fn index_for_joins(&self, name: &Name, spec: IndexSpec) -> Option<Arc<()>> {
        for index in
            self.snapshot().table(name).indexes.iter().filter(|index| index.spec.same_keys(&spec))
        {
            match &index.owner {
                Owner::Joins(token) if token.strong_count() == 0 => {}
                Owner::Joins(token) => return token.upgrade(),
                Owner::Program | Owner::Automatic => return None,
            }
        }
        let token = Arc::new(());
        self.install_index(name, spec, Owner::Joins(Arc::downgrade(&token)), |_, _| Ok(()))
            .ok()
            .map(|()| token)
    }

    pub(super) fn drop_unused_indexes(&self) {
        let is_unused = |index: &Entries| matches!(&index.owner, Owner::Joins(token) if token.strong_count() == 0);
        self.amend(|state| {
            for table in
                state.tables.values_mut().filter(|table| table.indexes.iter().any(is_unused))
            {
                Arc::make_mut(table).indexes.retain(|index| !is_unused(index));
            }
        });
    }
}

/// The write that adds an index's record to the file, or takes it out.
struct Recording {
    record: Document,
    present: bool,
}

impl Job for Recording {
    type Output = ();

    fn stage(&mut self, engine: &Arc<Engine>) -> Result<((), Draft)> {
        let name = Name::from(INDEXES);
        let state = engine.snapshot();
        let table = Arc::clone(state.table(&name));
        let mut stage = Stage::new(state);
        let before = table.rows.get(self.record.id_value()).cloned();
        let order = before.as_ref().map_or(table.rows.next_order(), |row| row.order);
        let after = self.present.then(|| Row { order, doc: self.record.clone() });
        let spec_of = |row: &Option<Row>| row.as_ref().map(|row| recorded_spec(&row.doc));
        if spec_of(&before) != spec_of(&after) {
            if !table.exists {
                stage.replace(&name, Table { exists: true, ..Table::default() });
            }
            stage.put(&name, before, after);
        }
        Ok(((), stage.finish()))
    }
}

pub(in crate::database) fn recorded_spec(record: &Document) -> Option<IndexSpec> {
    let flag = |name| record.get(name).and_then(|value| value.as_bool()).unwrap_or(false);
    let columns = SortKey::parse_list(record.get("fieldName")?.as_str()?)
        .ok()
        .filter(|columns| !columns.is_empty())?;
    let lifetime = record
        .get("expireAfterSeconds")
        .and_then(|seconds| Duration::try_from_secs_f64(seconds.as_f64()?).ok());
    Some(IndexSpec {
        unique: flag("unique"),
        sparse: flag("sparse"),
        lifetime: lifetime.filter(|_| columns.len() == 1),
        ..IndexSpec::on(columns.into_vec())
    })
}
