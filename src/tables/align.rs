//! Turns a freshly read list of documents into the next version of a collection, keeping the
//! identity and the order key of every row that is still there.

use std::borrow::Cow;
use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::diff::longest_rising;
use super::rows::Rows;
use crate::commit::Row;
use crate::document::{Document, Id, ValueRef};

pub(crate) struct Aligned {
    pub rows: Rows,
    /// How many documents repeat an earlier one's id, and the ranks of the first such pair.
    pub repeats: Option<(usize, [usize; 2])>,
}

fn id_in<'d>(doc: &'d Document, field: &str) -> Option<ValueRef<'d>> {
    doc.root().field(field).filter(|id| Id::accepts(*id))
}

/// The document under the id in `field`, or else under a temporary one.
fn stamped(doc: Cow<'_, Document>, field: &str) -> Document {
    match id_in(&doc, field) {
        Some(id) if std::ptr::eq(id.bytes(), doc.id_value().bytes()) => doc.into_owned(),
        None if doc.has_temporary_id() && matches!(doc, Cow::Owned(_)) => doc.into_owned(),
        _ => Document::with_id_field(doc.root(), field)
            .unwrap_or_else(|| Document::with_temporary_id(doc.root())),
    }
}

/// For each document, the rank of the old row that it continues.
struct Matching<'r> {
    old: Vec<&'r Row>,
    origins: Vec<Option<usize>>,
    taken: Vec<bool>,
}

impl Matching<'_> {
    fn link(&mut self, at: usize, rank: usize) {
        self.origins[at] = Some(rank);
        self.taken[rank] = true;
    }

    fn unmatched(&self) -> Vec<usize> {
        (0..self.origins.len()).filter(|at| self.origins[*at].is_none()).collect()
    }

    fn free_temporary(&self, rank: usize) -> bool {
        !self.taken[rank] && self.old[rank].doc.has_temporary_id()
    }

    /// Unchanged rows are the same allocation, and nearly always next in line.
    fn link_identical(&mut self, rows: &Rows, docs: &[Cow<'_, Document>]) {
        let mut next = 0;
        for (at, doc) in docs.iter().enumerate() {
            let nearby =
                (next..self.old.len().min(next + 4)).find(|rank| self.old[*rank].doc.is(doc));
            let anywhere = || {
                rows.get(doc.id_value()).filter(|row| row.doc.is(doc)).map(|row| self.rank_of(row))
            };
            if let Some(rank) = nearby.or_else(anywhere).filter(|rank| !self.taken[*rank]) {
                self.link(at, rank);
                next = rank + 1;
            }
        }
    }

    fn rank_of(&self, row: &Row) -> usize {
        self.old.partition_point(|other| other.order < row.order)
    }

    /// Rows without ids are recognised by their contents, and failing that by standing in the
    /// same gap between recognised rows, if that gap holds as many as it did.
    fn link_anonymous(&mut self, docs: &[Cow<'_, Document>], anonymous: &[usize]) {
        let mut by_contents = HashMap::<_, VecDeque<usize>>::default();
        for rank in (0..self.old.len()).filter(|rank| self.free_temporary(*rank)) {
            by_contents.entry(self.old[rank].doc.root()).or_default().push_back(rank);
        }
        let mut gaps: Vec<(usize, Vec<usize>)> = Vec::new();
        let mut changed = Vec::new();
        for &at in anonymous {
            match by_contents.get_mut(&docs[at].root()).and_then(VecDeque::pop_front) {
                Some(rank) => self.link(at, rank),
                None => changed.push(at),
            }
        }
        let (mut start, mut scanned) = (0, 0);
        for at in changed {
            start = self.origins[scanned..at]
                .iter()
                .rev()
                .flatten()
                .next()
                .map_or(start, |rank| rank + 1);
            scanned = at;
            match gaps.last_mut() {
                Some((gap, members)) if *gap == start => members.push(at),
                _ => gaps.push((start, vec![at])),
            }
        }
        for (start, members) in gaps {
            let ranks: Vec<_> = (start..self.old.len())
                .take_while(|rank| !self.taken[*rank])
                .filter(|rank| self.free_temporary(*rank))
                .collect();
            if ranks.len() == members.len() {
                members.into_iter().zip(ranks).for_each(|(at, rank)| self.link(at, rank));
            }
        }
    }

    /// Twins cannot be told apart by their text, so one may have been taken for the other. In a
    /// list that reads as it did, none has moved.
    fn keep_twins_in_place(&mut self, docs: &[Cow<'_, Document>]) {
        let is_temporary = |rank: usize| self.old[rank].doc.has_temporary_id();
        let origins = || self.origins.iter().copied().enumerate();
        let is_unchanged = docs.len() == self.old.len()
            && origins().any(|(at, origin)| origin != Some(at))
            && origins().all(|(at, origin)| {
                origin.is_some_and(|rank| rank == at || (is_temporary(rank) && is_temporary(at)))
                    && self.old[at].doc == *docs[at]
            });
        if is_unchanged {
            (0..docs.len()).for_each(|at| self.link(at, at));
        }
    }
}

impl Rows {
    /// The next version, which holds `docs`. A borrowed document is one that the reader knew to
    /// be unchanged. `id_field` overrides the search for a standard one.
    pub fn aligned(&self, docs: Vec<Cow<'_, Document>>, id_field: Option<&str>) -> Aligned {
        let mut matching = Matching {
            old: self.iter().collect(),
            origins: vec![None; docs.len()],
            taken: vec![false; self.len()],
        };
        if !self.is_empty() {
            matching.link_identical(self, &docs);
        }
        let mut unmatched = matching.unmatched();
        let field = id_field.unwrap_or_else(|| self.id_field_among(&docs));
        let mut rows = self.clone();
        rows.id_field = field.into();
        let mut repeats: Option<(usize, [usize; 2])> = None;
        let mut repeated = |first, second| repeats.get_or_insert((0, [first, second])).0 += 1;
        if self.is_empty() || field != self.id_field {
            rows.fill(docs.into_iter().map(|doc| stamped(doc, field)).collect(), repeated);
            return Aligned { rows, repeats };
        }

        // An id belongs to the first document that has it, so with repeats all must be visited.
        let owner = |at: usize| self.get(id_in(&docs[at], field)?).map(|row| matching.rank_of(row));
        let had_repeats = self.census.temporary > 0 && !self.is_anonymous();
        if had_repeats
            || unmatched.iter().any(|at| owner(*at).is_some_and(|rank| matching.taken[rank]))
        {
            for (at, doc) in docs.iter().enumerate() {
                if let Some(rank) = matching.origins[at].take_if(|_| id_in(doc, field).is_some()) {
                    matching.taken[rank] = false;
                }
            }
            unmatched = matching.unmatched();
        }
        let (mut firsts, mut anonymous) = (HashMap::default(), Vec::new());
        for &at in &unmatched {
            let Some(id) = id_in(&docs[at], field) else {
                anonymous.push(at);
                continue;
            };
            let first = *firsts.entry(id).or_insert(at);
            if first != at {
                repeated(first, at);
                anonymous.push(at);
            } else if let Some(row) = self.get(id) {
                matching.link(at, matching.rank_of(row));
            }
        }
        if !anonymous.is_empty() {
            matching.link_anonymous(&docs, &anonymous);
        }
        matching.keep_twins_in_place(&docs);
        rows.follow(&matching, docs, &anonymous.into_iter().collect());
        Aligned { rows, repeats }
    }

    /// Whether no row has an id field, not even one that another had first.
    fn is_anonymous(&self) -> bool {
        self.census.temporary == self.len()
            && !self.docs().any(|doc| id_in(doc, &self.id_field).is_some())
    }

    fn follow(
        &mut self,
        matching: &Matching<'_>,
        docs: Vec<Cow<'_, Document>>,
        anonymous: &HashSet<usize>,
    ) {
        for (row, _) in matching.old.iter().zip(&matching.taken).filter(|(_, taken)| !**taken) {
            self.remove(row.doc.id_value());
        }
        let field = self.id_field.clone();
        let mut stays =
            longest_rising(&matching.origins.iter().flatten().copied().collect::<Vec<_>>())
                .into_iter();
        let (mut runs, mut run) = (Vec::new(), Vec::new());
        for (at, (doc, origin)) in docs.into_iter().zip(&matching.origins).enumerate() {
            let Some(old) = origin.map(|rank| &matching.old[rank].doc) else {
                run.push(if anonymous.contains(&at) {
                    Document::with_temporary_id(doc.root())
                } else {
                    stamped(doc, &field)
                });
                continue;
            };
            // A mere change of key order is no change.
            let new = (*old != *doc).then(|| {
                if old.has_temporary_id() {
                    old.with_contents(doc.root())
                } else {
                    stamped(doc, &field)
                }
            });
            if stays.next() == Some(false) {
                self.remove(old.id_value());
                run.push(new.unwrap_or_else(|| old.clone()));
                continue;
            }
            if let Some(new) = new {
                self.store(new);
            }
            if !run.is_empty() {
                runs.push((std::mem::take(&mut run), Some(old.id_value())));
            }
        }
        runs.push((run, None));
        runs.into_iter().for_each(|(docs, anchor)| self.place(docs, anchor));
    }
}
