//! Refuses a sort such as `score desc`, which would leave the rows unsorted without a word.

use crate::document::Path;
use crate::error::Result;
use crate::plan::{Query, Step};
use crate::query::{Sort, SortKey, has_field};
use crate::tables::{Ranked, State};

/// Gives all rows of a query.
type Runner<'r> = &'r dyn Fn(&Query) -> Result<Vec<Ranked>>;

/// Checks the sort of each stage and each join.
#[inline]
pub(super) fn check_sorts(query: &Query, state: &State, run: Runner<'_>) -> Result<()> {
    for (position, step) in query.steps.iter().enumerate() {
        match step {
            Step::Join(link) => check_sorts(&link.partners, state, run)?,
            Step::Group(tail, _) if tail.sort.keys.iter().any(SortKey::may_be_misspelt) => {
                let mut stage = query.clone();
                stage.steps.truncate(position);
                stage.tail = (**tail).clone();
                check_last_sort(&stage, state, run)?;
            }
            _ => {}
        }
    }
    check_last_sort(query, state, run)
}

#[inline]
fn check_last_sort(query: &Query, state: &State, run: Runner<'_>) -> Result<()> {
    for key in query.tail.sort.keys.iter().filter(|key| key.may_be_misspelt()) {
        // All rows, since those that pass the filter may happen to lack a field that is real.
        let stored = &state.table(&query.collection).rows;
        let exists = |path: &Path| stored.iter().any(|row| has_field(row.doc.root(), path));
        if !stored.is_empty()
            && let Some(mistake) = key.mistake(exists)
            && !may_make(query, &key.path, run)?
        {
            return Err(mistake);
        }
    }
    Ok(())
}

/// Whether a step or the projection gives the rows this field. No rows prove nothing.
#[cold]
fn may_make(query: &Query, path: &Path, run: Runner<'_>) -> Result<bool> {
    let only_selects =
        query.steps.iter().all(|step| matches!(step, Step::Filter(_) | Step::Hide(_)));
    if only_selects && query.tail.project.is_none() {
        return Ok(false);
    }
    let has_it = |rows: &[Ranked]| rows.iter().any(|row| has_field(row.doc.root(), path));
    let mut whole = query.clone();
    whole.tail.sort = Sort::default();
    whole.tail.skip = 0;
    whole.tail.limit = usize::MAX;
    let rows = run(&whole)?;
    if rows.is_empty() || has_it(&rows) {
        return Ok(true);
    }
    // The projection may have dropped it.
    Ok(whole.tail.project.take().is_some() && has_it(&run(&whole)?))
}
