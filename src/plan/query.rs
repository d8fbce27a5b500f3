//! A query as its cursor was built, step by step.

use std::sync::Arc;

use serde_json::Value;
use smol_str::SmolStr;

use super::comparator::Comparator;
use super::joining::{Keys, RowFilter};
use crate::commit::Name;
use crate::document::{Document, Path};
use crate::query::{Closure, Collation, Formula, Grouping, Node, Projection, Sort};

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub collection: Name,
    pub filter: Node,
    pub steps: Vec<Step>,
    pub tail: Tail,
}

#[derive(Clone, Debug)]
pub(crate) enum Step {
    Filter(Node),
    Compute(Path, Formula),
    Map(Closure<dyn Fn(&Document) -> Value + Send + Sync>),
    Hide(Arc<[SmolStr]>),
    Join(Box<Link>),
    Unwind(Path),
    Compare(Comparator),
    /// With the tail of the stage that it ends.
    Group(Box<Tail>, Grouping),
}

/// What applies at the end of a stage, in this order, whenever it was asked for.
#[derive(Clone, Debug)]
pub(crate) struct Tail {
    pub sort: Sort,
    /// How many steps of the stage were called before the sort was.
    pub steps_before_sort: usize,
    pub skip: usize,
    pub limit: usize,
    pub project: Option<Projection>,
}

impl Default for Tail {
    #[inline]
    fn default() -> Self {
        Self {
            sort: Sort::default(),
            steps_before_sort: 0,
            skip: 0,
            limit: usize::MAX,
            project: None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub partners: Query,
    /// A partner must satisfy whichever of these two there are.
    pub keys: Option<Keys>,
    pub row_filter: Option<RowFilter>,
    pub into: Path,
    pub fan: Fan,
}

/// What a join puts in its field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fan {
    One,
    Many,
    /// One for a single id, and for an array of ids their documents in that order. The
    /// foreign field is whichever holds the partners' ids when the query runs.
    AsListed,
}

impl Query {
    #[inline]
    pub fn new(collection: Name, filter: Node) -> Self {
        Self { collection, filter, steps: Vec::new(), tail: Tail::default() }
    }

    /// Whether its rows are the collection's documents as they are, and its sort needs no plan.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.steps.is_empty() && self.tail.project.is_none() && !self.tail.sort.names_relevance()
    }

    /// The sort, to be set now: after the steps so far, and before any that follow.
    #[inline]
    pub fn sort_here(&mut self) -> &mut Sort {
        let last_group = self.steps.iter().rposition(|step| matches!(step, Step::Group(..)));
        let start = last_group.map_or(0, |at| at + 1);
        if let Some(at) = self.steps[start..].iter().position(|it| matches!(it, Step::Compare(_))) {
            self.steps.remove(start + at);
        }
        self.tail.steps_before_sort = self.steps.len() - start;
        &mut self.tail.sort
    }

    /// Applies to the sort and the filters of the last stage.
    pub fn collate(&mut self, collation: &Collation) {
        self.tail.sort.collation = collation.clone();
        for step in self.steps.iter_mut().rev() {
            match step {
                Step::Filter(filter) => filter.collate(collation),
                Step::Group(..) => return,
                _ => {}
            }
        }
        self.filter.collate(collation);
    }

    pub fn group(&mut self, grouping: Grouping) {
        self.steps.push(Step::Group(Box::new(std::mem::take(&mut self.tail)), grouping));
    }

    /// How many joins lie inside one another.
    pub fn depth(&self) -> usize {
        let links = self
            .steps
            .iter()
            .filter_map(|step| if let Step::Join(link) = step { Some(link) } else { None });
        links.map(|link| 1 + link.partners.depth()).max().unwrap_or(0)
    }
}
