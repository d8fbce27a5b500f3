//! Saving the commits that only add rows to a log, at the cost of those rows.

use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;

use super::choose::Appendable;
use super::session::{Attempt, Outcome, Session, failed};
use crate::document::Id;
use crate::error::Result;
use crate::storage::file::data_file::Health;
use crate::storage::file::edit::Depth;
use crate::storage::file::journal::{Action, Base, Edit, Entry, Place, Record, Saving, Way};
use crate::storage::file::reconcile::force;
use crate::storage::file::replica::Plan;
use crate::storage::file::source::hash_of;
use crate::storage::file::ways::STAGED;
use crate::storage::file::ways::append::{self, Appended};
use crate::storage::os::check_writable;
use crate::tables::{Contents, Rows};

/// The commits that insert rows at the end, or change only rows that those inserted. They may
/// overtake any other, as long as they touch none of its rows.
pub(super) struct NewRows {
    entries: Vec<Arc<Entry>>,
    /// The number of the first entry that is not among them.
    first_left: Option<u64>,
    /// The runs of them that follow it.
    later_runs: Vec<(u64, u64)>,
}

impl NewRows {
    /// `None` if there are none, or the file takes no more lines as it is.
    pub fn of(plan: &Plan) -> Option<Self> {
        plan.version
            .appendable()
            .filter(|_| plan.is_as_read && matches!(plan.health, Health::Good))?;
        let name = &plan.source.naming.name;
        let mut rows = Self { entries: Vec::new(), first_left: None, later_runs: Vec::new() };
        let (mut inserted, mut waiting) = (HashSet::<Id>::default(), HashSet::<Id>::default());
        let mut is_in_run = false;
        for entry in &plan.entries {
            let adds_a_line = |edit: &Edit| {
                let id = edit.action.row().id();
                let is_new_row = matches!(edit.action, Action::Insert(_)) || inserted.contains(&id);
                edit.collection == *name
                    && matches!(edit.place, Place::Usual)
                    && is_new_row
                    && !waiting.contains(&id)
            };
            if !entry.dropped.is_empty() {
                rows.first_left.get_or_insert(entry.number);
                break;
            }
            let ids = entry.edits.iter().map(|edit| edit.action.row().id());
            if !entry.edits.iter().all(adds_a_line) {
                waiting.extend(ids);
                rows.first_left.get_or_insert(entry.number);
                is_in_run = false;
                continue;
            }
            inserted.extend(ids);
            rows.entries.push(Arc::clone(entry));
            match rows.later_runs.last_mut() {
                Some((_, last)) if is_in_run => *last = entry.number,
                _ if rows.first_left.is_some() => {
                    rows.later_runs.push((entry.number, entry.number))
                }
                _ => {}
            }
            is_in_run = rows.first_left.is_some();
        }
        (!rows.entries.is_empty()).then_some(rows)
    }

    pub fn share(&self) -> Appendable {
        if self.first_left.is_none() { Appendable::All } else { Appendable::Some }
    }

    fn rows(&self, plan: &Plan) -> Rows {
        let name = &plan.source.naming.name;
        let none = plan.version.contents.get(name).map(Rows::emptied).unwrap_or_default();
        force(Contents::from([(name.clone(), none)]), &self.entries)
            .remove(name)
            .unwrap_or_default()
    }
}

pub(super) fn save(
    session: &Session<'_>,
    plan: &Plan,
    real: &Path,
    new: NewRows,
) -> Result<Outcome> {
    let context = session.context();
    let Some((log, stamp)) = plan.version.log.as_ref().zip(plan.seen.stamp()) else {
        return Ok((Attempt::Again, 0));
    };
    let lines = plan.source.render_lines(&plan.version, &new.rows(plan), &context.settings)?;
    check_writable(real).map_err(|error| failed(plan, error))?;
    session.clear_staged()?;
    context.hidden.write_new(STAGED, &lines)?;

    let offset = plan.version.size;
    let to = Base {
        hash: log.prefix.hash_with(&lines),
        size: Some(offset + lines.len() as u64),
        covers: new.first_left.map_or(plan.number, |first| first.saturating_sub(1)),
        empty: plan.base.empty && lines.is_empty(),
        ..plan.base.clone()
    };
    let share = new.share();
    let way = Way::Append { offset, hash: hash_of(&lines), also: new.later_runs };
    if !session.announce(plan, Saving { from: plan.version.hash, to: to.clone(), way }, &[])? {
        return Ok((Attempt::Again, 0));
    }
    let appended = append::run(context, &session.lock, real, stamp.identity, &log.prefix, &lines);
    match appended.map_err(|error| failed(plan, error))? {
        Appended::AsAnnounced => session.conclude(Record::Saved(None))?,
        Appended::Later { hash, size } => {
            session.conclude(Record::Saved(Some(Base {
                hash,
                size: Some(size),
                shared: true,
                ..to
            })))?;
        }
        Appended::Yielded => {
            session.conclude(Record::Abandoned)?;
            return Ok((Attempt::Overtaken, 0));
        }
    }
    // Our lines are read back as any others, which a watcher would do in a moment anyway.
    let _ = session.handle.refresh(&plan.name, Depth::Tail);
    Ok((if share == Appendable::All { Attempt::Saved } else { Attempt::Again }, lines.len() as u64))
}
