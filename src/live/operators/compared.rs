//! Rows in the order of a comparator.
//!
//! Everything downstream orders rows by their keys, so each row gets a label for a key: a number
//! between those of its neighbours. The comparator is asked only where an arriving row belongs,
//! and never to find a row again, so one that contradicts itself cannot lose any.
//!
//! Invariant: labels rise strictly along `rows`, and lie strictly between 0 and `u128::MAX`.

use std::ops::Range;

use foldhash::HashMap;

use crate::budget::Meter;
use crate::document::{Id, Key};
use crate::live::delta::{Delta, Net};
use crate::plan::Comparator;
use crate::tables::{Ranked, SortedList};

type Label = u128;

/// After making room, a gap can be halved this many times at least.
const SPARE_BITS: u32 = 32;

#[derive(Clone)]
struct Labelled {
    label: Label,
    input: Ranked,
}

impl Labelled {
    fn output(&self) -> Ranked {
        Ranked { key: Key::from(&self.label.to_be_bytes()[..]), ..self.input.clone() }
    }
}

pub(in crate::live) struct Compared {
    rows: SortedList<Labelled>,
    labels: HashMap<Id, Label>,
}

impl Compared {
    pub fn holding(comparator: &Comparator, rows: Vec<Ranked>, meter: &Meter) -> Self {
        let step = Label::MAX / (rows.len() as Label + 2);
        let sorted = (1..).zip(comparator.sorted(rows, meter));
        let rows: SortedList<_> =
            sorted.map(|(nth, input)| Labelled { label: nth * step, input }).collect();
        let labels = rows.iter().map(|row| (row.input.doc.id(), row.label)).collect();
        Self { rows, labels }
    }

    pub fn output(&self) -> impl Iterator<Item = Ranked> {
        self.rows.iter().map(Labelled::output)
    }

    /// The result means nothing if the meter runs out.
    pub fn apply(&mut self, comparator: &Comparator, deltas: &mut Vec<Delta>, meter: &Meter) {
        let mut net = Net::default();
        // All go before any comes, so that no row is compared with an outdated one.
        let old_labels: Vec<_> =
            deltas.iter().map(|delta| self.remove(&delta.id().into(), &mut net)).collect();
        for (delta, old_label) in deltas.drain(..).zip(old_labels) {
            if let Some(input) = delta.after.filter(|_| !meter.has_run_out()) {
                let rank = self.rank_for(comparator, &input);
                self.insert(rank, input, old_label, &mut net);
            }
        }
        net.drain_into(deltas);
        deltas.retain(|delta| !delta.is_nothing());
    }

    fn remove(&mut self, id: &Id, net: &mut Net) -> Option<Label> {
        let label = self.labels.remove(id)?;
        let at = self.rows.seek(|row| row.label < label);
        net.leave(self.rows.remove(at).output());
        Some(label)
    }

    /// By halving, which takes the fewest comparisons and ends whatever they answer.
    fn rank_for(&self, comparator: &Comparator, input: &Ranked) -> usize {
        let (mut low, mut high) = (0, self.rows.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.rows.nth(middle) {
                Some(row) if comparator.is_before(&row.input, input) => low = middle + 1,
                _ => high = middle,
            }
        }
        low
    }

    /// A row keeps its old label if that still fits, so that it is not seen to move.
    fn insert(&mut self, rank: usize, input: Ranked, old_label: Option<Label>, net: &mut Net) {
        if self.free_around(rank..rank).is_empty() {
            self.make_room(rank, net);
        }
        let free = self.free_around(rank..rank);
        let kept = old_label.filter(|label| free.contains(label));
        let row = Labelled { label: kept.unwrap_or(free.start.midpoint(free.end)), input };
        self.labels.insert(row.input.doc.id(), row.label);
        net.enter(row.output());
        self.rows.insert(self.rows.seek(|other| other.label < row.label), row);
    }

    /// The labels between the two rows that enclose these ranks.
    fn free_around(&self, ranks: Range<usize>) -> Range<Label> {
        let before = ranks.start.checked_sub(1).and_then(|rank| self.rows.nth(rank));
        let after = self.rows.nth(ranks.end);
        before.map_or(0, |row| row.label) + 1..after.map_or(Label::MAX, |row| row.label)
    }

    /// Spreads out the fewest rows around `rank` that have room. Since a longer stretch must have
    /// wider gaps, an insert relabels only a logarithmic number of rows on average.
    fn make_room(&mut self, rank: usize, net: &mut Net) {
        let mut reach = 1;
        loop {
            let ranks = rank.saturating_sub(reach)..self.rows.len().min(rank + reach);
            let free = self.free_around(ranks.clone());
            let gaps = ranks.len() as Label + 1;
            let step = (free.end - free.start) / gaps;
            if step >= gaps << SPARE_BITS {
                for (nth, rank) in (1..).zip(ranks) {
                    self.relabel(rank, free.start + nth * step, net);
                }
                return;
            }
            reach *= 2;
        }
    }

    fn relabel(&mut self, rank: usize, label: Label, net: &mut Net) {
        let at = self.rows.position(rank);
        let Some(old) = self.rows.get(at) else { return };
        let new = Labelled { label, input: old.input.clone() };
        net.push(Delta { before: Some(old.output()), after: Some(new.output()) });
        self.labels.insert(new.input.doc.id(), label);
        self.rows.replace(at, new);
    }
}
