//! Making a written row one that the file's other readers can take.

use std::sync::Arc;

use super::target::Target;
use super::transaction::RawTransaction;
use crate::commit::{Name, is_hidden};
use crate::conventions::{LogOwner, LogSigns, Spelling, has_new_date, neighbours, respell_dates};
use crate::database::engine::recorded_spec;
use crate::document::Document;
use crate::error::Result;
use crate::tables::{Entries, IndexSpec, Owner, State, Table};

impl RawTransaction {
    /// `new` with its dates spelt as the file's are. It is refused if the file's owner could not
    /// load it. `old` is the version before.
    pub(super) fn conform(
        &mut self,
        target: &Target,
        old: Option<&Document>,
        mut new: Document,
    ) -> Result<Document> {
        let Some(files) = self.engine.data_files() else { return Ok(new) };
        let signs = files.log_signs(&target.name);
        if has_new_date(new.root(), old.map(Document::root)) {
            new = self.with_dates_respelt(target, old, &new, signs.as_ref());
        }
        let Some(signs) = signs else { return Ok(new) };
        // Whose the file is takes longer to tell than that a row suits anybody.
        if let Err(error) = signs.commands.unwrap_or(LogOwner::NeDb).check(&new)
            && let Some(owner) = signs.owner(&self.stage.origin().table(&target.name).rows)
            && old.is_none_or(|old| owner.check(old).is_ok())
        {
            return Err(error.within(format_args!("collection `{}`", target.name)));
        }
        let unique = signs.indexes.iter().filter_map(recorded_spec).filter(|spec| spec.unique);
        self.keep_unique(
            &target.name,
            unique.map(|spec| IndexSpec { lifetime: None, ..spec }).collect(),
        );
        Ok(new)
    }

    /// Only rows that were there before this commit count, so what is imported or copied into an
    /// empty file stays as it is.
    pub(super) fn with_dates_respelt(
        &self,
        target: &Target,
        old: Option<&Document>,
        new: &Document,
        signs: Option<&LogSigns>,
    ) -> Document {
        let state = self.stage.origin();
        let table = state.table(&target.name);
        let only_readable = signs.and_then(|signs| signs.spelling(&table.rows));
        let examples = || old.into_iter().chain(neighbours(&table.rows));
        // Only a date object expires.
        let may_be_plain = !table.indexes.iter().any(|index| index.spec.lifetime.is_some());
        respell_dates(new, old, &mut |keys, given| {
            let in_field = examples().find_map(|doc| Spelling::at(doc.root(), keys));
            let in_field = in_field.filter(|spelling| may_be_plain || !spelling.is_plain());
            if let Some(spelling) = only_readable {
                return Some(in_field.filter(|it| it.is_plain()).unwrap_or(spelling));
            }
            if is_spelt_by_model(target, keys) {
                return None;
            }
            if in_field.is_some() || given != Spelling::NeDb {
                return in_field;
            }
            // No reader of Extended JSON knows `$$date`.
            extended_among(examples()).or_else(|| extended_elsewhere(state))
        })
    }

    /// Makes the table's automatic unique indexes, which are only ever an owner's, just these.
    pub(super) fn keep_unique(&mut self, name: &Name, mut wanted: Vec<IndexSpec>) {
        let table = self.stage.state().table(name);
        let is_owners =
            |index: &Entries| index.spec.unique && matches!(index.owner, Owner::Automatic);
        let is_stale = |index: &Entries| is_owners(index) && !wanted.contains(&index.spec);
        let is_there = |spec: &IndexSpec| table.indexes.iter().any(|index| *index.spec == *spec);
        if wanted.iter().all(is_there) && !table.indexes.iter().any(is_stale) {
            return;
        }
        let mut indexed = Table::clone(table);
        indexed.indexes.retain(|index| !is_stale(index));
        wanted.retain(|spec| !is_there(spec));
        let build = |spec| Entries::build(Arc::new(spec), Owner::Automatic, &table.rows);
        indexed.indexes.extend(wanted.into_iter().map(build));
        self.stage.replace(name, indexed);
    }
}

/// Whether the keys lead to a timestamp whose form the model names.
fn is_spelt_by_model(target: &Target, keys: &[&str]) -> bool {
    let rules = target.rules().filter(|rules| rules.timestamp_form.is_some());
    let mut stamps = rules.into_iter().flat_map(|rules| rules.timestamps.iter().flatten());
    stamps.any(|path| path.segments().iter().map(|step| step.name()).eq(keys.iter().copied()))
}

fn extended_among<'d>(docs: impl Iterator<Item = &'d Document>) -> Option<Spelling> {
    let mut found = Vec::new();
    docs.for_each(|doc| Spelling::collect(doc.root(), &mut found));
    Spelling::extended(&found)
}

fn extended_elsewhere(state: &State) -> Option<Spelling> {
    let tables = state.tables.iter().filter(|(name, _)| !is_hidden(name)).take(16);
    extended_among(tables.filter_map(|(_, table)| neighbours(&table.rows).next()))
}
