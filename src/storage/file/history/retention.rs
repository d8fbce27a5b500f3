//! Which of the journal's old records stay. Writers never replay anything to decide that.

use super::roster::Member;
use crate::compact_sort::CompactSort;
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::journal::{Mark, Segment, Shortening};
use crate::storage::file::locks::SaveGuard;

/// What one snapshot needs of the records after it.
#[derive(Clone, Copy, Debug)]
struct Claim {
    lineage: u64,
    snapshot: u64,
    acknowledged: u64,
    limit: u64,
}

impl Claim {
    fn all_of(member: &Member) -> impl Iterator<Item = Self> {
        let claim = |mark: Mark, acknowledged| Self {
            lineage: mark.lineage,
            snapshot: mark.number,
            acknowledged,
            limit: member.position.limit,
        };
        let later = member.later.iter().map(move |later| claim(later.mark, later.mark.number));
        later.chain([claim(member.snapshot.mark, member.position.number)])
    }

    /// What leads to its position always stays, since a net difference starts there. So does the
    /// next record, of which it may have acknowledged a part. The rest stays whole or not at all.
    fn wanted(self, sorted: &[Segment]) -> Vec<Segment> {
        let is_later = |it: &&Segment| it.lineage == self.lineage && it.last > self.snapshot;
        let mut wanted: Vec<Segment> = sorted.iter().filter(is_later).copied().collect();
        let (mut next, mut bytes, mut is_unbroken) = (self.acknowledged + 1, 0, true);
        for segment in wanted.iter().filter(|segment| segment.last > self.acknowledged) {
            is_unbroken &= segment.first <= next;
            next = segment.last + 1;
            bytes += segment.bytes;
        }
        if !is_unbroken || bytes > self.limit {
            wanted.retain(|segment| segment.first <= self.acknowledged + 1);
        }
        wanted
    }
}

/// Copies what consumers need of a journal that is about to be shortened, and deletes what they no
/// longer do. Gives whether there are any.
pub(in crate::storage::file) fn keep(
    context: &Context,
    lock: &SaveGuard<'_>,
    journal: Option<&Shortening>,
) -> Result<bool> {
    let mut claims = Vec::new();
    for member in Member::all(context) {
        if member.key().is_temporary() && !member.key().is_held(context) {
            member.key().remove_files(context)?;
        } else {
            claims.extend(Claim::all_of(&member));
        }
    }
    let old = Segment::list(context);
    let text;
    let mut new = Vec::new();
    if let Some(journal) = journal
        && let Some(after) = last_not_needed(journal, &claims, &old)
    {
        text = journal.text(context)?;
        new = Segment::cut(&text, journal.lineage(), after);
    }
    let mut all: Vec<_> = new.iter().map(|(segment, _)| *segment).chain(old.clone()).collect();
    all.compact_sort();
    let wanted: Vec<Segment> = claims.iter().flat_map(|claim| claim.wanted(&all)).collect();
    for segment in old.iter().filter(|segment| !wanted.contains(segment)) {
        segment.remove(context, lock)?;
    }
    for (segment, lines) in new.iter().filter(|(segment, _)| wanted.contains(segment)) {
        segment.write(context, lock, lines)?;
    }
    if !new.is_empty() {
        context.hidden.sync()?;
    }
    Ok(!claims.is_empty())
}

/// The number up to which the journal's records are copied already, or of no use. `None` if all are.
fn last_not_needed(journal: &Shortening, claims: &[Claim], kept: &[Segment]) -> Option<u64> {
    let claims = claims.iter().filter(|claim| claim.lineage == journal.lineage());
    let oldest = claims.map(|claim| claim.snapshot).min()?;
    let kept = kept.iter().filter(|segment| segment.lineage == journal.lineage());
    Some(kept.map(|segment| segment.last).fold(oldest, u64::max))
}

/// Deletes the segments that reach the journal's last record. They are from before it was restored.
pub(in crate::storage::file) fn forget_after(
    context: &Context,
    lock: &SaveGuard<'_>,
    last: Mark,
) -> Result<()> {
    let is_stale = |it: &Segment| it.lineage == last.lineage && it.last >= last.number;
    Segment::list(context).into_iter().filter(is_stale).try_for_each(|it| it.remove(context, lock))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_keeps_all_within_its_limit_and_otherwise_only_what_leads_to_its_position() {
        let segment = |first| Segment { lineage: 1, first, last: first + 9, bytes: 100 };
        for (kept, snapshot, acknowledged, limit, expected) in [
            (&[1, 11, 21, 31][..], 10, 15, 300, &[11, 21, 31][..]),
            (&[1, 11, 21, 31], 10, 15, 299, &[11]),
            (&[1, 11, 21, 31], 5, 20, 199, &[1, 11, 21]),
            (&[1, 11, 21, 31], 40, 45, 0, &[]),
            (&[11, 31], 10, 15, 1000, &[11]),
        ] {
            let kept: Vec<_> = kept.iter().copied().map(segment).collect();
            let claim = Claim { lineage: 1, snapshot, acknowledged, limit };
            let firsts: Vec<_> = claim.wanted(&kept).iter().map(|it| it.first).collect();
            assert_eq!(firsts, expected, "{claim:?}");
            assert_eq!(Claim { lineage: 2, ..claim }.wanted(&kept), []);
        }
    }
}
