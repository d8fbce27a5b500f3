//! The views that read the clock, by the time over which each one's result holds.

use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;

use super::ViewId;
use crate::live::sets::shrink;
use crate::runtime::Moment;

#[derive(Default)]
pub(super) struct Edges {
    spans: HashMap<ViewId, Range<Moment>>,
    starts: BTreeSet<(Moment, ViewId)>,
    ends: BTreeSet<(Moment, ViewId)>,
}

impl Edges {
    pub fn set(&mut self, view: ViewId, span: Range<Moment>) {
        if self.spans.get(&view) == Some(&span) {
            return;
        }
        self.remove(view);
        self.starts.insert((span.start, view));
        self.ends.insert((span.end, view));
        self.spans.insert(view, span);
    }

    pub fn remove(&mut self, view: ViewId) {
        if let Some(span) = self.spans.remove(&view) {
            self.starts.remove(&(span.start, view));
            self.ends.remove(&(span.end, view));
            shrink(&mut self.spans);
        }
    }

    /// The time over which all of them hold; `None` if there are none.
    pub fn shared_span(&self) -> Option<Range<Moment>> {
        Some(self.starts.last()?.0..self.ends.first()?.0)
    }

    /// The views whose result may be another at `now`.
    pub fn outdated_at(&self, now: Moment) -> Vec<ViewId> {
        let ended = self.ends.iter().take_while(|(end, _)| *end <= now);
        let not_begun = self.starts.iter().rev().take_while(|(start, _)| *start > now);
        ended.chain(not_begun).map(|(_, view)| *view).collect()
    }
}
