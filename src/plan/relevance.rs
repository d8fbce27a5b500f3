//! Tells a sort by `$relevance` which searches it ranks by.

use super::arrange::Op;
use super::query::{Query, Step};
use super::transform::Transform;
use crate::query::{Node, Reads, Search, Sort};

impl Query {
    /// Whether a filter of the last stage has a search.
    pub(super) fn has_search(&self) -> bool {
        for step in self.steps.iter().rev() {
            match step {
                Step::Filter(filter) if !filter.searches().is_empty() => return true,
                Step::Group(..) => return false,
                _ => {}
            }
        }
        !self.filter.searches().is_empty()
    }
}

/// `first` is the filter that the stage starts with, and `steps` run between that and the sort.
/// What a join or a computed field adds to the rows does not count for the searches before it.
pub(super) fn rank(sort: &mut Sort, first: &Node, steps: &[Op]) {
    if !sort.names_relevance() {
        return;
    }
    let mut searches: Vec<Search> = first.searches().into_iter().cloned().collect();
    for op in steps {
        let step = match op {
            Op::Unwind(_) => continue,
            Op::Each(Transform::Carry(carrying)) => &Op::Each(carrying.step.clone()),
            op => op,
        };
        if let Op::Each(Transform::Filter(filter)) = step {
            searches.extend(filter.searches().into_iter().cloned());
        } else if let Reads::Fields(added) = step.writes() {
            searches = searches.iter().map(|search| search.without(&added)).collect();
        }
    }
    sort.rank_by(searches);
}
