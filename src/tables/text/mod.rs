//! A text index: immutable segments, and a short list of the rows that were written since.
//!
//! A write only notes that its row is pending, so it copies next to nothing of an index that a
//! snapshot shares. Once the pending rows weigh enough they are packed, together with any segments
//! that are no larger or mostly outdated. Segments have a greatest size, which bounds that pause.
//!
//! Invariant: every row is pending or a member of the segment that is its home. What other
//! segments hold under its slot is outdated.

mod segment;
mod strings;
mod vocabulary;

use std::sync::Arc;

use segment::{Held, Match, Member, Segment};
use strings::Strings;

use super::rows::Rows;
use super::slab::Slot;
use crate::commit::Row;
use crate::compact_sort::QuickSort;
use crate::query::{Scope, Search};

/// In [`Strings::weight`]: of the pending rows, which each search reads, and of a segment. The
/// latter also keeps a segment's documents and strings below 2¹⁶.
const MAX_PENDING: usize = 32 << 10;
const MAX_SEGMENT: usize = 1 << 20;

/// The number of a segment, counted from 1.
type Home = u64;
const NO_HOME: Home = 0;
const HOMES_A_PAGE: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct TextIndex {
    fields: Arc<Scope>,
    /// By ascending `home`.
    parts: Vec<Part>,
    last_home: Home,
    /// By slot.
    homes: Vec<Arc<[Home; HOMES_A_PAGE]>>,
    pending: Vec<Slot>,
    pending_weight: usize,
}

#[derive(Clone, Debug)]
struct Part {
    home: Home,
    segment: Arc<Segment>,
    /// Of its members as it was packed, and of those that are still at home in it.
    first_weight: usize,
    weight: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scoring {
    On,
    /// Every score is 0.
    Off,
}

/// A row that matches a search.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub slot: Slot,
    pub score: u32,
}

/// What an index can say of a search without reading a document.
pub(super) struct Answer {
    pub hits: Vec<Hit>,
    /// The rows of which it does not have all the words.
    pub unknown: Vec<Slot>,
}

impl TextIndex {
    pub(super) fn build(fields: Arc<Scope>, rows: &Rows) -> Self {
        let mut index = Self {
            fields,
            parts: Vec::new(),
            last_home: NO_HOME,
            homes: Vec::new(),
            pending: Vec::new(),
            pending_weight: 0,
        };
        index.pack(&rows.slots().collect::<Vec<_>>());
        index
    }

    /// Roughly what it takes in memory.
    pub(super) fn bytes(&self) -> usize {
        let segments: usize = self.parts.iter().map(|part| part.segment.bytes()).sum();
        segments + self.homes.len() * size_of::<[Home; HOMES_A_PAGE]>()
    }

    #[inline]
    fn home_of(&self, slot: Slot) -> Home {
        let page = self.homes.get(slot as usize / HOMES_A_PAGE);
        page.map_or(NO_HOME, |page| page[slot as usize % HOMES_A_PAGE])
    }

    fn set_home(&mut self, slot: Slot, home: Home) {
        let page = slot as usize / HOMES_A_PAGE;
        if self.homes.len() <= page {
            self.homes.resize_with(page + 1, || Arc::new([NO_HOME; HOMES_A_PAGE]));
        }
        Arc::make_mut(&mut self.homes[page])[slot as usize % HOMES_A_PAGE] = home;
    }

    pub(super) fn has_the_same_strings(&self, before: &Row, after: &Row) -> bool {
        Strings::of(&before.doc, &self.fields) == Strings::of(&after.doc, &self.fields)
    }

    /// Notes a change of one row. Call [`finish_changes`](Self::finish_changes) once the changes are all in.
    pub(super) fn change(
        index: &mut Arc<Self>,
        slot: Slot,
        before: Option<&Row>,
        after: Option<&Row>,
    ) {
        let before = before.map(|row| Strings::of(&row.doc, &index.fields));
        let after = after.map(|row| Strings::of(&row.doc, &index.fields));
        if before == after {
            return;
        }
        let index = Arc::make_mut(index);
        if let Some(strings) = before {
            index.forget(slot, strings.weight());
        }
        if let Some(strings) = after {
            index.pending.push(slot);
            index.pending_weight += strings.weight();
        }
    }

    fn forget(&mut self, slot: Slot, weight: usize) {
        let home = self.home_of(slot);
        let Ok(at) = self.parts.binary_search_by_key(&home, |part| part.home) else {
            self.pending.retain(|other| *other != slot);
            self.pending_weight -= weight;
            return;
        };
        self.set_home(slot, NO_HOME);
        let part = &mut self.parts[at];
        part.weight -= weight;
        if part.weight < part.first_weight / 2 {
            self.unpack(at);
        }
    }

    /// Makes the rows of a part pending.
    fn unpack(&mut self, at: usize) {
        let part = self.parts.remove(at);
        for member in &part.segment.members {
            if self.home_of(member.slot) == part.home {
                self.pending.push(member.slot);
            }
        }
        self.pending_weight += part.weight;
    }

    /// Packs the pending rows if they are too many.
    pub(super) fn finish_changes(index: &mut Arc<Self>, rows: &Rows) {
        if index.pending_weight < MAX_PENDING {
            return;
        }
        let index = Arc::make_mut(index);
        // A segment grows by half at least each time, so a row is packed only a few times.
        while let Some(at) = index.parts.iter().rposition(|part| {
            part.weight <= 2 * index.pending_weight
                && part.weight + index.pending_weight <= MAX_SEGMENT
        }) {
            index.unpack(at);
        }
        index.pending_weight = 0;
        let mut slots = std::mem::take(&mut index.pending);
        // Hits then come in about the order in which their rows lie in memory.
        slots.quick_sort();
        let pending = slots.into_iter().filter_map(|slot| Some((slot, rows.slab.get(slot)?)));
        index.pack(&pending.collect::<Vec<_>>());
    }

    fn pack(&mut self, mut rows: &[(Slot, &Row)]) {
        while !rows.is_empty() {
            let (mut count, mut weight) = (0, 0);
            while count < rows.len() && weight < MAX_SEGMENT {
                weight += Strings::of(&rows[count].1.doc, &self.fields).weight();
                count += 1;
            }
            let members;
            (members, rows) = rows.split_at(count);
            self.last_home += 1;
            let home = self.last_home;
            for (slot, _) in members {
                self.set_home(*slot, home);
            }
            let segment = Arc::new(Segment::of(members, &self.fields));
            self.parts.push(Part { home, segment, first_weight: weight, weight });
        }
    }

    /// Whether it has the words of every string that the search reads, in every document.
    pub(super) fn covers(&self, search: &Search) -> bool {
        self.fields.includes(&search.scope)
    }

    /// The search must not [have positions](Scope::has_positions).
    pub(super) fn answer(&self, search: &Search, scoring: Scoring) -> Answer {
        let needed = if self.covers(search) { Held::Named } else { Held::Everything };
        let mut answer = Answer { hits: Vec::new(), unknown: self.pending.clone() };
        for part in &self.parts {
            let is_at_home =
                |slot| part.weight == part.first_weight || self.home_of(slot) == part.home;
            let members = &part.segment.members;
            let matches = part.segment.matches(search, scoring);
            answer.hits.reserve(matches.len());
            for Match { member, score } in matches {
                let Member { slot, held } = members[member as usize];
                if held >= needed && is_at_home(slot) {
                    answer.hits.push(Hit { slot, score });
                }
            }
            if part.segment.least_held < needed {
                let unknown = members.iter().filter(|it| it.held < needed && is_at_home(it.slot));
                answer.unknown.extend(unknown.map(|member| member.slot));
            }
        }
        answer
    }
}
