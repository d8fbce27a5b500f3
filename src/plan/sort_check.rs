//! Refuses a sort such as `score desc`, which would leave the rows unsorted without a word.

use std::sync::Arc;

use super::arrange::Plan;
use super::query::{Query, Step};
use super::run::Run;
use crate::budget::Meter;
use crate::document::Path;
use crate::error::Result;
use crate::query::{Closure, Sort, SortKey, has_field};
use crate::tables::{Ranked, State};

/// Gives all rows of a query.
type Runner<'r> = &'r dyn Fn(&Query) -> Result<Vec<Ranked>>;

/// What is known of sorts that were not refused. Of several, the greatest holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verdict {
    Sound,
    /// It looks misspelt, and there are no rows yet to tell by.
    Undecided,
}

/// A query that went live while its sorts were [undecided](Verdict::Undecided).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DoubtfulSorts(Closure<CheckFn>);

type CheckFn = dyn Fn(&State, &Meter) -> Result<Verdict> + Send + Sync;

impl DoubtfulSorts {
    pub fn of(query: Query, max_joined: usize) -> Self {
        Self(Closure(Arc::new(move |state: &State, meter: &Meter| {
            let run = |query: &Query| Run::all(&Plan::new(query, state, max_joined)?, state, meter);
            check_sorts(&query, state, &run)
        })))
    }

    pub fn check(&self, state: &State, meter: &Meter) -> Result<Verdict> {
        self.0.0(state, meter)
    }
}

/// Checks the sort of each stage and each join.
pub(crate) fn check_sorts(query: &Query, state: &State, run: Runner<'_>) -> Result<Verdict> {
    let mut verdict = Verdict::Sound;
    for (position, step) in query.steps.iter().enumerate() {
        match step {
            Step::Join(link) => verdict = verdict.max(check_sorts(&link.partners, state, run)?),
            Step::Group(tail, _) if tail.sort.keys.iter().any(SortKey::may_be_misspelt) => {
                let mut stage = query.clone();
                stage.steps.truncate(position);
                stage.tail = (**tail).clone();
                verdict = verdict.max(check_last_sort(&stage, state, run)?);
            }
            _ => {}
        }
    }
    Ok(verdict.max(check_last_sort(query, state, run)?))
}

fn check_last_sort(query: &Query, state: &State, run: Runner<'_>) -> Result<Verdict> {
    let keys = &query.tail.sort.keys;
    for (position, key) in keys.iter().enumerate().filter(|(_, key)| key.may_be_misspelt()) {
        if key.is_relevance() && query.has_search() {
            continue;
        }
        // All rows, since those that pass the filter may happen to lack a field that is real.
        let stored = &state.table(&query.collection).rows;
        if stored.is_empty() {
            return Ok(Verdict::Undecided);
        }
        let exists = |path: &Path| stored.iter().any(|row| has_field(row.doc.root(), path));
        let Some(mistake) = key.mistake(keys[..position].last(), exists) else { continue };
        match makes_field(query, &key.path, run)? {
            Some(true) => {}
            Some(false) => return Err(mistake),
            None => return Ok(Verdict::Undecided),
        }
    }
    Ok(Verdict::Sound)
}

/// Whether a step or the projection gives the rows this field. `None` if there are no rows.
#[cold]
fn makes_field(query: &Query, path: &Path, run: Runner<'_>) -> Result<Option<bool>> {
    let only_selects =
        query.steps.iter().all(|step| matches!(step, Step::Filter(_) | Step::Hide(_)));
    if only_selects && query.tail.project.is_none() {
        return Ok(Some(false));
    }
    let has_it = |rows: &[Ranked]| rows.iter().any(|row| has_field(row.doc.root(), path));
    let mut whole = query.clone();
    whole.tail.sort = Sort::default();
    whole.tail.skip = 0;
    whole.tail.limit = usize::MAX;
    let rows = run(&whole)?;
    if rows.is_empty() {
        return Ok(None);
    }
    if has_it(&rows) {
        return Ok(Some(true));
    }
    // The projection may have dropped it.
    Ok(Some(whole.tail.project.take().is_some() && has_it(&run(&whole)?)))
}
