//! Tests a batch of documents one condition at a time.
//!
//! The kind of condition is then looked at once for the batch, no branch depends on an outcome,
//! and the processor fetches several documents from memory at once.

use arrayvec::ArrayVec;

use super::node::{Comparison, Leaf, Node, Subject, Test};
use crate::budget::Effort;
use crate::commit::Row;
use crate::document::{Segment, ValueRef};

pub(crate) type Batch<'r> = ArrayVec<&'r Row, 64>;

impl Node {
    /// Keeps, in their order, the rows that [`matches`](Self::matches) accepts.
    pub fn sift(&self, rows: &mut Batch<'_>, effort: &Effort<'_>) {
        for node in self.conjuncts() {
            if !effort.allows(rows.len()) {
                return;
            }
            let Self::Leaf(Leaf {
                subject: Subject::Path(path),
                test: Test::Compare(comparison, operand),
                collation,
            }) = node
            else {
                keep(rows, |row| node.matches_within(&row.doc, effort));
                continue;
            };
            let path = path.segments();
            match (operand.get().number(), operand.get().string_bytes()) {
                (Some(wanted), _) => keep_by(rows, node, path, effort, |value| {
                    Some(comparison.accepts(value.number()?.compare(wanted)))
                }),
                (_, Some(wanted)) if *comparison == Comparison::Eq && collation.is_plain() => {
                    keep_by(rows, node, path, effort, |value| {
                        Some(same_bytes(value.string_bytes()?, wanted))
                    });
                }
                _ => keep(rows, |row| node.matches_within(&row.doc, effort)),
            }
        }
    }
}

/// `quick` answers for the usual kind of value at the path, and `node` for all others.
#[inline(always)]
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

#[inline(always)]
fn keep(rows: &mut Batch<'_>, test: impl Fn(&Row) -> bool) {
    let (all, mut kept) = (&mut rows[..], 0);
    for at in 0..all.len() {
        let row = all[at];
        all[kept] = row;
        kept += usize::from(test(row));
    }
    rows.truncate(kept);
}

#[inline(always)]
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
