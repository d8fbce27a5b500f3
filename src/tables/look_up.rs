//! Filters that need no plan. Most single reads and writes have one.

use arrayvec::ArrayVec;

use super::table::Table;
use crate::budget::Effort;
use crate::commit::Row;
use crate::query::Node;

/// With more matches than this, making a plan is no longer most of the work.
const FEW: usize = 8;

impl Table {
    /// The first `want` matches in file order, if they are few, and the filter is an id or an
    /// equality that an index answers by itself.
    pub fn look_up(&self, filter: &Node, want: usize) -> Option<ArrayVec<&Row, FEW>> {
        if let Node::Id(id) = filter {
            return Some(self.rows.get(id.get()).into_iter().take(want).collect());
        }
        let term = filter.term()?;
        if term.value().is_some()
            && term.path.is_key(&self.rows.id_field)
            && let Some(slots) = self.slots_by_id(filter)
        {
            let row = slots.first().and_then(|slot| self.rows.slab.get(*slot));
            let row = row.filter(|row| filter.matches_within(&row.doc, &Effort::default()));
            return Some(row.into_iter().take(want).collect());
        }
        let mut indexes = self.indexes.iter().filter(|index| index.spec.columns.len() == 1);
        let (index, key) =
            indexes.find_map(|index| Some((index, index.key_for(term)?.to_key())))?;
        let entries = index.list.iter_from(index.list.seek_key(&key, 0)).take(want);
        let mut rows = ArrayVec::new();
        for entry in entries.take_while(|entry| entry.key == key) {
            rows.try_push(self.rows.slab.get(entry.slot)?).ok()?;
        }
        Some(rows)
    }
}
