//! Whether to believe a text. Somebody's save passes through states that mean nothing.

use std::time::Duration;

/// How long a file must stay invalid or missing before anybody is told.
pub(in crate::storage::file) const SETTLE: Duration = Duration::from_millis(200);
/// The same for a text that is valid but may lack its end, and for a folder's file that is gone.
pub(in crate::storage::file) const SETTLE_CUT: Duration = Duration::from_millis(500);
/// How many times as long we wait for a program that is still at it.
const WHILE_OPEN: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Finding {
    Sound,
    /// Valid, and mostly the first part of what it held: a deletion, or half a rewrite.
    Shortened,
    /// Valid, without the end that it had, and mostly new: a rotated log, or half a rewrite.
    Restarted,
    /// A folder's file is gone, which drops its collection.
    Removed,
    /// It is invalid, missing or emptied, or breaks a rule.
    Unusable,
}

/// Who has the file open for writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Writer {
    Nobody,
    Logger,
    Rewriter,
    /// Somebody has, but we cannot see who.
    Unseen,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::storage::file) struct Facts {
    pub finding: Finding,
    pub writer: Writer,
    /// How long it has been this very text, and how long one doubtful text after another.
    pub unchanged_for: Duration,
    pub doubted_for: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Verdict {
    Believe,
    /// Look again after this long.
    Wait(Duration),
}

pub(in crate::storage::file) fn classify(facts: Facts) -> Verdict {
    use Finding::*;
    use Writer::*;
    const NEVER: Duration = Duration::MAX;
    const LONG: Duration = SETTLE_CUT.saturating_mul(WHILE_OPEN);

    // It is believed once it has been unchanged for the first time, or doubted for the second.
    let (unchanged, doubted) = match (facts.finding, facts.writer) {
        (Sound, _) => return Verdict::Believe,
        (Unusable, Nobody | Logger) => (SETTLE, NEVER),
        (Unusable, Rewriter | Unseen) => (SETTLE * WHILE_OPEN, NEVER),
        (Removed, _) | (_, Logger) | (Restarted, Nobody) => (SETTLE_CUT, SETTLE_CUT),
        (Restarted, Rewriter | Unseen) => (LONG, LONG),
        (Shortened, Nobody) => (SETTLE_CUT, LONG),
        (Shortened, Unseen) => (LONG, LONG * 6),
        (Shortened, Rewriter) => (LONG, NEVER),
    };
    match unchanged
        .saturating_sub(facts.unchanged_for)
        .min(doubted.saturating_sub(facts.doubted_for))
    {
        Duration::ZERO => Verdict::Believe,
        remaining => Verdict::Wait(remaining.min(SETTLE_CUT)),
    }
}

#[cfg(test)]
mod tests {
    use super::Finding::*;
    use super::Writer::*;
    use super::*;

    #[test]
    fn a_text_is_doubted_for_as_long_as_its_writer_may_not_have_finished() {
        for (finding, writer, unchanged, doubted, is_believed) in [
            (Sound, Rewriter, 0, 0, true),
            (Unusable, Nobody, 100, 100, false),
            (Unusable, Nobody, 200, 200, true),
            (Unusable, Rewriter, 1000, 600_000, false),
            (Removed, Nobody, 400, 400, false),
            (Shortened, Nobody, 500, 500, true),
            // A slow rewrite is never taken for a deletion while it goes on.
            (Shortened, Rewriter, 4000, 600_000, false),
            (Shortened, Rewriter, 5000, 5000, true),
            // A log that never pauses is believed all the same.
            (Shortened, Logger, 0, 500, true),
            (Shortened, Nobody, 0, 5000, true),
            (Shortened, Unseen, 0, 30_000, true),
            (Restarted, Nobody, 0, 500, true),
            (Restarted, Rewriter, 0, 5000, true),
        ] {
            let [unchanged_for, doubted_for] = [unchanged, doubted].map(Duration::from_millis);
            let facts = Facts { finding, writer, unchanged_for, doubted_for };
            assert_eq!(classify(facts) == Verdict::Believe, is_believed, "{facts:?}");
        }
    }
}
