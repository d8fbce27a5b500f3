//! Tests a batch of documents one condition at a time.
//!
//! The kind of condition is then looked at once for the batch, no branch depends on an outcome,
//! and the processor fetches several documents from memory at once.

use arrayvec::ArrayVec;

use super::node::{Comparison, Leaf, Node, Subject, Test};
use super::pattern::Pattern;
use crate::budget::Effort;
use crate::commit::Row;
use crate::document::{Number, Segment, ValueRef};

pub(crate) type Batch<'r> = ArrayVec<&'r Row, 64>;

/// Up to so many choices are compared one by one.
const FEW_CHOICES: usize = 8;

impl Node {
    /// Keeps, in their order, the rows that [`matches`](Self::matches) accepts.
    pub fn sift(&self, rows: &mut Batch<'_>, effort: &Effort<'_>) {
        for node in self.conjuncts() {
            if rows.is_empty() || !effort.allows(rows.len()) {
                return;
            }
            match node {
                Self::Not(negated) => negated.sift_out(rows, effort),
                Self::Any(branches) => {
                    let mut failing = rows.clone();
                    for branch in branches.iter().take_while(|_| !effort.is_over()) {
                        branch.sift_out(&mut failing, effort);
                    }
                    subtract(rows, &failing);
                }
                Self::Leaf(leaf) => node.sift_by_leaf(leaf, rows, effort),
                _ => keep(rows, |row| node.matches_within(&row.doc, effort)),
            }
        }
    }

    /// Keeps the rows that it does not match.
    fn sift_out(&self, rows: &mut Batch<'_>, effort: &Effort<'_>) {
        let mut matching = rows.clone();
        self.sift(&mut matching, effort);
        subtract(rows, &matching);
    }

    /// `leaf` is this node's.
    fn sift_by_leaf(&self, leaf: &Leaf, rows: &mut Batch<'_>, effort: &Effort<'_>) {
        let Leaf { subject: Subject::Path(path), test, collation } = leaf else {
            return keep(rows, |row| self.matches_within(&row.doc, effort));
        };
        let path = path.segments();
        match test {
            Test::Compare(comparison, operand) if let Some(wanted) = operand.get().number() => {
                keep_by(rows, self, path, effort, |value| {
                    Some(comparison.accepts(value.number()?.compare(wanted)))
                });
            }
            Test::Compare(Comparison::Eq, operand)
                if let Some(wanted) = operand.get().string_bytes()
                    && collation.is_plain() =>
            {
                keep_by(rows, self, path, effort, |value| {
                    Some(same_bytes(value.string_bytes()?, wanted))
                });
            }
            Test::Compare(comparison, operand)
                if let Some(wanted) = operand.get().string_bytes()
                    && collation.is_plain() =>
            {
                keep_by(rows, self, path, effort, |value| {
                    Some(comparison.accepts(value.string_bytes()?.cmp(wanted)))
                });
            }
            Test::Compare(comparison, operand) if let Some(wanted) = operand.get().as_bool() => {
                keep_by(rows, self, path, effort, |value| {
                    Some(comparison.accepts(value.as_bool()?.cmp(&wanted)))
                });
            }
            Test::In(set)
                if collation.is_plain()
                    && set.values.len() <= FEW_CHOICES
                    && set.values.iter().all(|choice| has_one_spelling(choice.get())) =>
            {
                keep_by(rows, self, path, effort, |value| {
                    let mut choices = set.values.iter().map(|choice| choice.get().bytes());
                    has_one_spelling(value).then(|| choices.any(|choice| choice == value.bytes()))
                });
            }
            Test::Pattern(pattern) => keep_by(rows, self, path, effort, |value| {
                let text = value.string_bytes()?;
                Some(effort.allows(Pattern::cost_of(text)) && pattern.is_match(text))
            }),
            _ => keep(rows, |row| self.matches_within(&row.doc, effort)),
        }
    }
}

/// Two such values are equal only if their bytes are.
#[inline(always)]
fn has_one_spelling(value: ValueRef<'_>) -> bool {
    value.string_bytes().is_some() || matches!(value.number(), Some(Number::Int(_)))
}

/// Removes `some` of the rows, which are in the same order.
fn subtract(rows: &mut Batch<'_>, some: &Batch<'_>) {
    if some.is_empty() {
        return;
    }
    let mut next = 0;
    keep(rows, |row| {
        let is_next = some.get(next).is_some_and(|other| std::ptr::eq(*other, row));
        next += usize::from(is_next);
        !is_next
    });
}

/// `quick` answers for the usual kind of value at the path, and `node` for all others.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn keep_by(
    rows: &mut Batch<'_>,
    node: &Node,
    path: &[Segment],
    effort: &Effort<'_>,
    quick: impl Fn(ValueRef<'_>) -> Option<bool> + Copy,
) {
    match path {
        [only] => keep(rows, |row| {
            only.known_field_of(row.doc.root())
                .and_then(quick)
                .unwrap_or_else(|| node.matches_out_of_line(&row.doc, effort))
        }),
        _ => keep(rows, |row| {
            let value = path
                .iter()
                .try_fold(row.doc.root(), |value, segment| segment.known_field_of(value));
            value.and_then(quick).unwrap_or_else(|| node.matches_out_of_line(&row.doc, effort))
        }),
    }
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
pub(in crate::query) fn keep(rows: &mut Batch<'_>, mut test: impl FnMut(&Row) -> bool) {
    let (all, mut kept) = (&mut rows[..], 0);
    for at in 0..all.len() {
        let row = all[at];
        all[kept] = row;
        kept += usize::from(test(row));
    }
    rows.truncate(kept);
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    match b.len() {
        // Two ends and a middle are all that there is.
        1..=3 if !a.is_empty() => {
            let sample = |bytes: &[u8]| (bytes[0], bytes[bytes.len() / 2], bytes[bytes.len() - 1]);
            let (ours, theirs) = (sample(a), sample(b));
            (a.len() == b.len())
                & (ours.0 == theirs.0)
                & (ours.1 == theirs.1)
                & (ours.2 == theirs.2)
        }
        _ => a == b,
    }
}
