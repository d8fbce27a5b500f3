//! Groups, kept up by adding rows to their totals and taking them out again.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::samples::Samples;
use crate::budget::Meter;
use crate::document::{Document, Key, ValueRef};
use crate::query::{Grouping, Totals};
use crate::tables::Ranked;

#[derive(Default)]
pub(crate) struct Groups {
    groups: HashMap<Key, Group>,
    /// The groups whose totals changed since their rows were last made.
    stale: SmallVec<[Key; 2]>,
}

struct Group {
    totals: Totals,
    /// For each of the grouping's sampled fields.
    samples: Box<[Samples]>,
    /// The row as it was last sent on.
    row: Option<Document>,
    stale: bool,
}

impl Group {
    #[inline]
    fn each_sample(
        &mut self,
        grouping: &Grouping,
        doc: &Document,
        change: fn(&mut Samples, ValueRef<'_>),
    ) {
        for (path, samples) in grouping.sampled.iter().zip(&mut self.samples) {
            if let Some(value) = path.get(doc.root()) {
                change(samples, value);
            }
        }
    }

    fn present_row(&self, grouping: &Grouping) -> Document {
        self.totals.row(grouping, |field, percent| self.samples[field].percentile(percent))
    }
}

impl Groups {
    /// The groups' rows, in no order. Each has its group's key. It stops if the meter runs out.
    pub fn load(&mut self, grouping: &Grouping, rows: Vec<Ranked>, meter: &Meter) -> Vec<Ranked> {
        for row in rows.iter().take_while(|_| !meter.has_run_out()) {
            self.add(grouping, &row.doc, meter);
        }
        if meter.has_run_out() {
            return Vec::new();
        }
        let mut loaded = Vec::new();
        self.refresh(grouping, |_, after| loaded.extend(after));
        loaded
    }

    #[inline]
    pub fn add(&mut self, grouping: &Grouping, doc: &Document, meter: &Meter) {
        let group = self.group_for(grouping, doc);
        group.totals.change(grouping, doc.root(), true, meter);
        group.each_sample(grouping, doc, Samples::add);
    }

    #[inline]
    pub fn remove(&mut self, grouping: &Grouping, doc: &Document, meter: &Meter) {
        let group = self.group_for(grouping, doc);
        group.totals.change(grouping, doc.root(), false, meter);
        group.each_sample(grouping, doc, Samples::remove);
    }

    #[inline]
    fn group_for(&mut self, grouping: &Grouping, doc: &Document) -> &mut Group {
        let key = grouping.key_of(doc.root()).to_key();
        let group = self.groups.entry(key.clone()).or_insert_with(|| Group {
            totals: Totals::new(grouping, doc.root()),
            samples: grouping.sampled.iter().map(|_| Samples::default()).collect(),
            row: None,
            stale: false,
        });
        if !std::mem::replace(&mut group.stale, true) {
            self.stale.push(key);
        }
        group
    }

    /// Tells `changed` of each group's row that differs from last time, before and after.
    pub fn refresh(
        &mut self,
        grouping: &Grouping,
        mut changed: impl FnMut(Option<Ranked>, Option<Ranked>),
    ) {
        for key in std::mem::take(&mut self.stale) {
            let Some(group) = self.groups.get_mut(&key) else { continue };
            group.stale = false;
            let after = (!group.totals.is_empty()).then(|| group.present_row(grouping));
            let before = std::mem::replace(&mut group.row, after.clone());
            if after.is_none() {
                self.groups.remove(&key);
            }
            if before != after {
                let ranked = |doc| Ranked { key: key.clone(), order: 0, doc };
                changed(before.map(ranked), after.map(ranked));
            }
        }
    }
}
