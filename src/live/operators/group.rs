//! Groups, kept up by adding rows to their totals and taking them out again.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::document::{Document, Key};
use crate::live::delta::Delta;
use crate::query::{Grouping, Totals};
use crate::store::Ranked;

#[derive(Default)]
pub(in crate::live) struct Groups(HashMap<Key, Group>);

struct Group {
    totals: Totals,
    /// The row as it was last sent on.
    row: Option<Document>,
    stale: bool,
}

type Stale = SmallVec<[Key; 2]>;

impl Groups {
    /// The groups' rows, in no order. Each has its group's key.
    pub fn load(&mut self, grouping: &Grouping, rows: Vec<Ranked>) -> Vec<Ranked> {
        let mut stale = Stale::new();
        rows.iter().for_each(|row| self.change(grouping, &row.doc, true, &mut stale));
        stale.into_iter().filter_map(|key| self.refresh(grouping, key)?.after).collect()
    }

    pub fn apply(&mut self, grouping: &Grouping, deltas: &mut Vec<Delta>) {
        let mut stale = Stale::new();
        for Delta { before, after } in deltas.drain(..) {
            before.into_iter().for_each(|row| self.change(grouping, &row.doc, false, &mut stale));
            after.into_iter().for_each(|row| self.change(grouping, &row.doc, true, &mut stale));
        }
        deltas.extend(stale.into_iter().filter_map(|key| self.refresh(grouping, key)));
    }

    #[inline]
    fn change(&mut self, grouping: &Grouping, doc: &Document, adding: bool, stale: &mut Stale) {
        let key = grouping.key_of(doc.root()).to_key();
        let group = self.0.entry(key.clone()).or_insert_with(|| Group {
            totals: Totals::new(grouping, doc.root()),
            row: None,
            stale: false,
        });
        group.totals.change(grouping, doc.root(), adding);
        if !std::mem::replace(&mut group.stale, true) {
            stale.push(key);
        }
    }

    fn refresh(&mut self, grouping: &Grouping, key: Key) -> Option<Delta> {
        let group = self.0.get_mut(&key)?;
        group.stale = false;
        let after = (!group.totals.is_empty()).then(|| group.totals.row(grouping));
        let before = std::mem::replace(&mut group.row, after.clone());
        if after.is_none() {
            self.0.remove(&key);
        }
        let ranked = |doc| Ranked { key: key.clone(), order: 0, doc };
        (before != after).then(|| Delta { before: before.map(ranked), after: after.map(ranked) })
    }
}
