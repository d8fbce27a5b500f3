//! The views of one collection, indexed by what a change must have to concern them.

use foldhash::HashMap;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::ViewId;
use super::intervals::Intervals;
use crate::commit::Change;
use crate::compact_sort::CompactSort;
use crate::document::{Document, Id, Key, Path, ValueRef};
use crate::live::sets::{Buckets, SmallSet, shrink};
use crate::query::{Collation, Node, Reads, Span, Term, keys_at};

/// A view, and the number of the join that listens if it is not the view's own filter.
pub(in crate::live) type Listener = (ViewId, Option<usize>);

/// One way to be told of a change.
#[derive(Clone)]
pub(in crate::live) enum Hook {
    Id(Id),
    /// The document has a key in this span, before or after.
    Keys(Path, Collation, Span),
    /// This field changed, or the document came, went or moved.
    Field(SmolStr),
    /// A document came, went or moved.
    Membership,
    Always,
}

struct OnPath {
    path: Path,
    collation: Collation,
    points: Buckets<Key, Listener>,
    ranges: Intervals,
}

#[derive(Default)]
pub(in crate::live) struct Listeners {
    by_id: Buckets<Id, ViewId>,
    /// By the path's first key.
    by_keys: HashMap<SmolStr, Vec<OnPath>>,
    by_field: Buckets<SmolStr, ViewId>,
    membership: SmallSet<ViewId>,
    always: SmallSet<ViewId>,
}

/// A bucket with more views than this is worth avoiding if the filter has a range too.
const CROWDED: usize = 8;

impl Listeners {
    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
            && self.by_keys.is_empty()
            && self.membership.is_empty()
            && self.always.is_empty()
            && self.by_field.is_empty()
    }

    /// Hooks that together catch every change to a document that passes `filter`.
    pub fn hooks_for(&self, filter: &Node, reads: &Reads) -> Vec<Hook> {
        match (self.hooks_by_value(filter), reads) {
            (Some((_, hooks)), _) => hooks,
            (None, Reads::Fields(fields)) => {
                fields.iter().cloned().map(Hook::Field).chain([Hook::Membership]).collect()
            }
            (None, Reads::Everything) => vec![Hook::Always],
        }
    }

    /// Of several conditions, the one that the fewest other views share, and how many do.
    fn hooks_by_value(&self, filter: &Node) -> Option<(usize, Vec<Hook>)> {
        let option = |node: &Node| match node {
            Node::Id(id) => Some((0, vec![Hook::Id(id.clone())])),
            Node::Any(branches) => {
                branches.iter().try_fold((0, Vec::new()), |(total, mut all), branch| {
                    let (crowd, hooks) = self.hooks_by_value(branch)?;
                    all.extend(hooks);
                    Some((total + crowd, all))
                })
            }
            _ => self.hooks_for_term(node.term()?, filter),
        };
        filter.conjuncts().iter().filter_map(option).min_by_key(|(crowd, _)| *crowd)
    }

    fn hooks_for_term(&self, term: Term<'_>, filter: &Node) -> Option<(usize, Vec<Hook>)> {
        // Null also matches a missing field, and we look only at the fields that a document has.
        let mut spans = term.spans().filter(|spans| !spans.iter().any(Span::contains_null))?;
        let crowd = if let [range @ Span::Range(..)] = &mut spans[..] {
            let others = filter
                .terms()
                .filter(|other| other.path == term.path && other.collation() == term.collation());
            *range = others
                .filter_map(Term::spans)
                .flatten()
                .fold(range.clone(), |range, other| range.narrowed(&other).unwrap_or(range));
            CROWDED
        } else {
            let known = self
                .by_keys
                .get(term.path.head())
                .and_then(|paths| paths.iter().find(|on| on.path == *term.path));
            let points = spans.iter().filter_map(|span| {
                if let Span::Point(key) = span { Some(known?.points.count(key)) } else { None }
            });
            points.sum()
        };
        Some((
            crowd,
            spans
                .into_iter()
                .map(|span| Hook::Keys(term.path.clone(), term.collation().clone(), span))
                .collect(),
        ))
    }

    pub fn set(&mut self, hook: Hook, listener: Listener, present: bool) {
        let view = listener.0;
        match hook {
            Hook::Id(id) => _ = self.by_id.set(id, view, present),
            Hook::Field(field) => _ = self.by_field.set(field, view, present),
            Hook::Membership => self.membership.set(view, present),
            Hook::Always => self.always.set(view, present),
            Hook::Keys(path, collation, span) => {
                let head = SmolStr::new(path.head());
                let paths = self.by_keys.entry(head.clone()).or_default();
                let at = paths
                    .iter()
                    .position(|on| on.path == path && on.collation == collation)
                    .unwrap_or_else(|| {
                        paths.push(OnPath {
                            path,
                            collation,
                            points: Buckets::default(),
                            ranges: Intervals::default(),
                        });
                        paths.len() - 1
                    });
                let on = &mut paths[at];
                match span {
                    Span::Point(key) => _ = on.points.set(key, listener, present),
                    Span::Range(start, end) if present => {
                        on.ranges.insert(Span::position(&start), Span::position(&end), view)
                    }
                    Span::Range(start, _) => on.ranges.remove(Span::position(&start), view),
                }
                if on.points.is_empty() && on.ranges.is_empty() {
                    paths.swap_remove(at);
                }
                if paths.is_empty() {
                    self.by_keys.remove(&head);
                    shrink(&mut self.by_keys);
                }
            }
        }
    }

    /// Visits, perhaps more than once, everyone whom the change may concern, with the key that a
    /// join was listening for.
    #[inline]
    pub fn each_concerned(&self, change: &Change, visit: &mut impl FnMut(Listener, &Key)) {
        let mut plain = |view: &ViewId| visit((*view, None), &Key::EMPTY);
        self.always.each(&mut plain);
        if !self.by_id.is_empty() {
            self.by_id.each(&change.id(), &mut plain);
        }
        match change.in_place() {
            _ if self.membership.is_empty() => {}
            Some((before, after)) => before
                .root()
                .each_difference(after.root(), |(field, ..)| self.by_field.each(field, &mut plain)),
            None => self.membership.each(&mut plain),
        }
        if self.by_keys.len() <= 16 {
            return self.by_keys.values().flatten().for_each(|on| on.each_concerned(change, visit));
        }
        let mut heads: SmallVec<[&str; 32]> = change
            .before()
            .into_iter()
            .chain(change.after())
            .flat_map(|doc| doc.root().fields())
            .map(|(key, _)| key)
            .collect();
        heads.compact_sort();
        heads.dedup();
        heads
            .into_iter()
            .filter_map(|head| self.by_keys.get(head))
            .flatten()
            .for_each(|on| on.each_concerned(change, visit));
    }
}

impl OnPath {
    #[inline]
    fn each_concerned<'c>(&self, change: &'c Change, visit: &mut impl FnMut(Listener, &Key)) {
        let mut visit_for = |keys: &[Key]| {
            keys.iter().for_each(|key| self.points.each(key, |listener| visit(*listener, key)));
            // Each bound of a range may be met by another item of an array.
            if let Some((lowest, highest)) = keys.first().zip(keys.last()) {
                self.ranges.each_overlapping(lowest, highest, &mut |view| {
                    visit((view, None), &Key::EMPTY)
                });
            }
        };
        let head =
            |doc: &'c Document| self.path.segments()[0].child_of(doc.root()).map(ValueRef::bytes);
        let is_untouched =
            change.before().zip(change.after()).is_some_and(|(a, b)| head(a) == head(b));
        for doc in [change.before().filter(|_| !is_untouched), change.after()].into_iter().flatten()
        {
            visit_for(&keys_at(doc.root(), &self.path, &self.collation));
        }
    }
}
