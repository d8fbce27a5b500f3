//! Groups, kept up by adding rows to their totals and taking them out again.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::extremes::Upkeep;
use super::summary::Summary;
use super::tally::Tally;
use crate::budget::Meter;
use crate::document::{Document, Key, OwnedValue, ValueRef};
use crate::query::{Grouping, Node};
use crate::tables::{Access, Ranked, Request, Table};

#[derive(Default)]
pub(crate) struct Groups {
    groups: HashMap<Key, Group>,
    /// The groups whose totals changed since their rows were last made.
    stale: SmallVec<[Key; 2]>,
}

struct Group {
    id: OwnedValue,
    summary: Summary,
    /// The row as it was last sent on.
    row: Option<Document>,
    stale: bool,
}

impl Groups {
    /// The groups of rows that earlier steps made.
    pub fn of_rows(grouping: &Grouping, rows: &[Ranked], upkeep: Upkeep, meter: &Meter) -> Self {
        let mut tally = Tally::new(grouping, upkeep, meter);
        for (turn, row) in (0..).zip(rows).take_while(|_| !meter.has_run_out()) {
            tally.add_member(row.doc.root(), turn);
        }
        Self::of_tally(grouping, tally, meter)
    }

    /// The groups of a table's matches, which are never gathered.
    pub fn of_table<'t>(
        grouping: &Grouping,
        table: &'t Table,
        access: &Access<'t>,
        filter: &Node,
        upkeep: Upkeep,
        meter: &Meter,
    ) -> Self {
        if !grouping.only_counts_all() {
            let tally = table.fold(access, filter, meter, || Tally::new(grouping, upkeep, meter));
            return Self::of_tally(grouping, tally, meter);
        }
        let mut groups = Self::default();
        let all = groups.group_for(grouping, ValueRef::NULL);
        all.summary.totals.add_count(table.count(access, Request::all(filter), meter));
        groups
    }

    fn of_tally(grouping: &Grouping, tally: Tally<'_>, meter: &Meter) -> Self {
        let mut groups = Self::default();
        let parts = tally.into_parts();
        groups.groups.reserve(parts.len());
        for part in parts.into_iter().take_while(|_| !meter.has_run_out()) {
            let key = grouping.key_of(part.first_member).to_key();
            match groups.groups.entry(key) {
                Entry::Occupied(entry) => entry.into_mut().summary.merge(part.summary),
                Entry::Vacant(entry) => {
                    groups.stale.push(entry.key().clone());
                    let id = grouping.id_of(part.first_member);
                    entry.insert(Group { id, summary: part.summary, row: None, stale: true });
                }
            }
        }
        groups
    }

    /// The rows of new groups, in no order, or none if the meter has run out. Each has its group's key.
    pub fn first_rows(&mut self, grouping: &Grouping, meter: &Meter) -> Vec<Ranked> {
        let mut rows = Vec::new();
        if !meter.has_run_out() {
            self.refresh(grouping, |_, after| rows.extend(after));
        }
        rows
    }

    #[inline]
    pub fn add(&mut self, grouping: &Grouping, doc: &Document, meter: &Meter) {
        let summary = &mut self.group_for(grouping, doc.root()).summary;
        summary.add(grouping, doc.root(), u64::MAX, Upkeep::Live, meter);
    }

    #[inline]
    pub fn remove(&mut self, grouping: &Grouping, doc: &Document, meter: &Meter) {
        self.group_for(grouping, doc.root()).summary.remove(grouping, doc.root(), meter);
    }

    #[inline]
    fn group_for(&mut self, grouping: &Grouping, member: ValueRef<'_>) -> &mut Group {
        let key = grouping.key_of(member).to_key();
        let group = self.groups.entry(key.clone()).or_insert_with(|| Group {
            id: grouping.id_of(member),
            summary: Summary::new(grouping),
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
            let Group { id, summary, row, .. } = group;
            let after =
                (!summary.totals.is_empty()).then(|| summary.row(grouping, id.get(), row.as_ref()));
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
