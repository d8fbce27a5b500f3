//! Finding the rows at any rank of a sorted result, without holding or sorting it.
//!
//! A sample of the result cuts it into at most 255 parts. One scan counts the rows of each, and
//! notes in a byte for each slot which part its row is in. Only the parts at the ranks that are
//! asked for are then read and sorted.
//!
//! Invariant: the counts are exact, as long as it is told of each row that enters or leaves the
//! result. The bytes are only hints, since rows may get other slots unannounced: what they lead to
//! is tested, and must come to the count.

use std::ops::Range;

use super::best::Unsortable;
use super::scan::Scanner;
use crate::budget::Meter;
use crate::commit::Row;
use crate::document::{Key, KeyBuf};
use crate::error::Error;
use crate::query::{Batch, Sort};
use crate::tables::planner::Request;
use crate::tables::ranked::Ranked;
use crate::tables::slab::{Slot, WIDTH};
use crate::tables::table::Table;

/// A part's number.
type Part = u8;
const NO_PART: Part = Part::MAX;

/// How many slots are looked at for the sample.
const SAMPLED: usize = 2048;
/// With fewer of the sample in each, parts would differ too much in size.
const SAMPLED_A_PART: usize = 4;

/// A key and an order key.
pub(crate) type Place = (Key, u64);

pub(crate) struct Outline {
    cuts: Cuts,
    counts: Vec<usize>,
    parts_by_slot: Vec<Part>,
    /// How many rows have entered since the cuts were chosen.
    arrivals: usize,
}

/// Every row of a result that comes after `start`, up to and including `end`.
#[derive(Default)]
pub(crate) struct Stretch {
    /// How many rows come before it.
    pub skipped: usize,
    pub start: Option<Place>,
    pub rows: Vec<Ranked>,
    pub end: Option<Place>,
}

/// The last place of each part but the last.
struct Cuts {
    places: Vec<Place>,
    /// The first bytes of each key, which are quicker to search.
    heads: Vec<u128>,
}

#[inline]
fn head_of(key: &[u8]) -> u128 {
    let mut head = [0; 16];
    match key.first_chunk() {
        Some(bytes) => head = *bytes,
        None => head[..key.len()].copy_from_slice(key),
    }
    u128::from_be_bytes(head)
}

impl Cuts {
    fn sampled_from(table: &Table, request: Request<'_>, meter: &Meter) -> Self {
        let slots = table.rows.slab.pages() * WIDTH;
        let stride = slots.div_ceil(SAMPLED).max(1);
        // Even steps could fall in with a pattern in the data.
        let jitter = |start: usize| (start as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40;
        let picks = (0..slots).step_by(stride).map(|start| start + jitter(start) as usize % stride);
        let mut sample = table.ranked_at(picks, request, meter);
        sample.sort_unstable_by(Ranked::compare);

        let step = sample.len().div_ceil(NO_PART.into()).max(SAMPLED_A_PART);
        let cuts = sample.into_iter().step_by(step).skip(1);
        let places: Vec<_> = cuts.map(|row| (row.key, row.order)).collect();
        Self { heads: places.iter().map(|(key, _)| head_of(key)).collect(), places }
    }

    #[inline]
    fn part_of(&self, key: &[u8], order: u64) -> usize {
        let head = head_of(key);
        let first = self.heads.partition_point(|other| *other < head);
        if self.heads.get(first) != Some(&head) {
            return first;
        }
        let tied = self.heads[first..].partition_point(|other| *other == head);
        let is_before = |cut: &Place| (&*cut.0, cut.1) < (key, order);
        first + self.places[first..first + tied].partition_point(is_before)
    }
}

/// What one thread saw of the table.
#[derive(Default)]
struct Survey {
    pages: Vec<(usize, [Part; WIDTH])>,
    unsortable: Unsortable,
}

impl Survey {
    fn of(mut scanner: Scanner<'_, '_>, table: &Table, cuts: &Cuts, sort: &Sort) -> Self {
        let (mut survey, sort) = (Self::default(), sort.clone());
        let (mut rows, mut key) = (Batch::new(), KeyBuf::default());
        while let Some(page) = scanner.next_page(&mut rows) {
            scanner.keep_matches(&mut rows);
            let (mut parts, mut matches) = ([NO_PART; WIDTH], rows.iter().peekable());
            for (part, cell) in parts.iter_mut().zip(table.rows.slab.cells_of(page)) {
                let is_here = |row: &&&Row| cell.is_some_and(|cell| std::ptr::eq(cell, **row));
                let Some(row) = matches.next_if(is_here) else { continue };
                key.truncate(0);
                survey.unsortable.note(row.order, sort.push(&row.doc, &mut key));
                *part = cuts.part_of(&key, row.order) as Part;
            }
            survey.pages.push((page, parts));
        }
        survey
    }

    fn merged(mut self, other: Self) -> Self {
        self.pages.extend(other.pages);
        self.unsortable.merge(other.unsortable);
        self
    }
}

impl Table {
    /// The matches in these slots, with their keys.
    fn ranked_at(
        &self,
        slots: impl Iterator<Item = usize>,
        Request { filter, sort, .. }: Request<'_>,
        meter: &Meter,
    ) -> Vec<Ranked> {
        let mut rows = slots.filter_map(|slot| self.rows.slab.get(slot as Slot)).peekable();
        let (mut ranked, mut key) = (Vec::new(), KeyBuf::default());
        while rows.peek().is_some() && !meter.has_run_out() {
            let mut batch: Batch<'_> = rows.by_ref().take(WIDTH).collect();
            batch.iter().for_each(|row| row.doc.touch());
            filter.sift(&mut batch, &meter.effort());
            for row in batch {
                key.truncate(0);
                // A row that cannot be placed was reported by the scan, or came later and may stay.
                let _ = sort.push(&row.doc, &mut key);
                ranked.push(Ranked { key: key.to_key(), order: row.order, doc: row.doc.clone() });
            }
        }
        ranked
    }
}

impl Outline {
    /// The request must have no closure. For `unsortable`, see [`Sort::push`].
    pub fn of(
        table: &Table,
        request: Request<'_>,
        unsortable: &mut Option<Error>,
        meter: &Meter,
    ) -> Self {
        let cuts = Cuts::sampled_from(table, request, meter);
        let work = |scanner: Scanner<'_, '_>| Survey::of(scanner, table, &cuts, request.sort);
        let survey = table.scan(request.filter, &table.shares(), meter, work, Survey::merged);
        *unsortable = unsortable.take().or(survey.unsortable.into_error());

        let mut parts_by_slot = vec![NO_PART; table.rows.slab.pages() * WIDTH];
        for (page, parts) in survey.pages {
            parts_by_slot[page * WIDTH..][..WIDTH].copy_from_slice(&parts);
        }
        let mut counts = vec![0; usize::from(NO_PART) + 1];
        parts_by_slot.iter().for_each(|part| counts[usize::from(*part)] += 1);
        counts.truncate(cuts.places.len() + 1);
        Self { cuts, counts, parts_by_slot, arrivals: 0 }
    }

    pub fn leave(&mut self, row: &Ranked) {
        self.counts[self.cuts.part_of(&row.key, row.order)] -= 1;
    }

    /// `table` has the row.
    pub fn enter(&mut self, row: &Ranked, table: &Table) {
        let part = self.cuts.part_of(&row.key, row.order);
        self.counts[part] += 1;
        self.arrivals += 1;
        let Some(slot) = table.rows.slot_of(row.doc.id_value()) else { return };
        let (slot, parts) = (slot as usize, &mut self.parts_by_slot);
        if slot >= parts.len() {
            let len = slot + 1 + slot / 8;
            parts.reserve_exact(len - parts.len());
            parts.resize(len, NO_PART);
        }
        parts[slot] = part as Part;
    }

    /// The parts that hold these ranks. `None` if it is time for a new outline, or the meter ran out.
    pub fn stretch(
        &self,
        ranks: Range<usize>,
        table: &Table,
        request: Request<'_>,
        meter: &Meter,
    ) -> Option<Stretch> {
        let first = if ranks.start == 0 { 0 } else { self.part_at(ranks.start) };
        let parts = first..self.part_at(ranks.end) + 1;
        let count: usize = self.counts[parts.clone()].iter().sum();
        // Arrivals may crowd into one part. It takes many before a scan is worth that.
        let needless = count.saturating_sub(ranks.len());
        if needless > table.rows.len() / 32 && self.arrivals > table.rows.len() / 16 {
            return None;
        }
        let filled = parts.clone().filter(|part| self.counts[*part] > 0);
        let slots = filled.flat_map(|part| memchr::memchr_iter(part as Part, &self.parts_by_slot));
        let mut rows = table.ranked_at(slots, request, meter);
        rows.sort_unstable_by(Ranked::compare);

        let is_inside = |row: &Ranked| parts.contains(&self.cuts.part_of(&row.key, row.order));
        let is_right =
            rows.len() == count && rows.first().into_iter().chain(rows.last()).all(is_inside);
        is_right.then(|| Stretch {
            skipped: self.counts[..first].iter().sum(),
            start: first.checked_sub(1).map(|part| self.cuts.places[part].clone()),
            rows,
            end: self.cuts.places.get(parts.end - 1).cloned(),
        })
    }

    /// The last part, for a rank beyond the result.
    fn part_at(&self, rank: usize) -> usize {
        let mut end = 0;
        let found = self.counts.iter().position(|count| {
            end += count;
            rank < end
        });
        found.unwrap_or(self.counts.len() - 1)
    }
}
