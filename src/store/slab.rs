//! Rows by slot number, so that ids and indexes can point at a row whatever its contents.

use std::sync::Arc;

use crate::commit::Row;

pub(super) type Slot = u32;

const PAGE: usize = 128;
const NONE: Slot = Slot::MAX;

#[derive(Clone, Debug)]
enum Cell {
    Used(Row),
    /// With the next free slot.
    Free(Slot),
}

impl Cell {
    #[inline(always)]
    fn row(&self) -> Option<&Row> {
        match self {
            Self::Used(row) => Some(row),
            Self::Free(_) => None,
        }
    }
}

type Page = [Cell; PAGE];

#[derive(Clone, Debug)]
pub(super) struct Slab {
    pages: Vec<Arc<Page>>,
    free: Slot,
}

impl Default for Slab {
    fn default() -> Self {
        Self { pages: Vec::new(), free: NONE }
    }
}

impl FromIterator<Row> for Slab {
    /// Slots count up from 0.
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Self {
        let (mut slab, mut rows) = (Self::default(), rows.into_iter().peekable());
        while rows.peek().is_some() {
            slab.add_page(&mut rows);
        }
        slab
    }
}

impl Slab {
    fn add_page(&mut self, rows: &mut impl Iterator<Item = Row>) {
        let first = self.pages.len() * PAGE;
        self.pages.push(Arc::new(std::array::from_fn(|offset| {
            rows.next().map(Cell::Used).unwrap_or_else(|| {
                self.free = self.free.min((first + offset) as Slot);
                Cell::Free(if offset + 1 < PAGE { (first + offset + 1) as Slot } else { NONE })
            })
        })));
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> Option<&Row> {
        self.pages.get(slot as usize / PAGE)?[slot as usize % PAGE].row()
    }

    #[inline]
    fn swap(&mut self, slot: Slot, cell: Cell) -> Cell {
        std::mem::replace(
            &mut Arc::make_mut(&mut self.pages[slot as usize / PAGE])[slot as usize % PAGE],
            cell,
        )
    }

    pub fn insert(&mut self, row: Row) -> Slot {
        if self.free == NONE {
            self.add_page(&mut std::iter::empty());
        }
        let slot = self.free;
        if let Cell::Free(next) = self.swap(slot, Cell::Used(row)) {
            self.free = next;
        }
        slot
    }

    #[inline]
    pub fn replace(&mut self, slot: Slot, row: Row) {
        self.swap(slot, Cell::Used(row));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.swap(slot, Cell::Free(self.free));
        self.free = slot;
    }

    pub fn pages(&self) -> usize {
        self.pages.len()
    }

    /// How many rows of these pages pass the test.
    #[inline]
    pub fn count_in(&self, pages: std::ops::Range<usize>, test: impl Fn(&Row) -> bool) -> usize {
        let count =
            |page: &Arc<Page>| page.iter().filter_map(Cell::row).filter(|row| test(row)).count();
        self.pages[pages].iter().map(count).sum()
    }

    /// Visits each slot whose row differs in `new`, as `(slot, old, new)`.
    pub fn each_difference<'a>(
        &'a self,
        new: &'a Slab,
        mut visit: impl FnMut(Slot, Option<&'a Row>, Option<&'a Row>),
    ) {
        for page in 0..self.pages.len().max(new.pages.len()) {
            let (ours, theirs) = (self.pages.get(page), new.pages.get(page));
            if ours.zip(theirs).is_some_and(|(ours, theirs)| Arc::ptr_eq(ours, theirs)) {
                continue;
            }
            for offset in 0..PAGE {
                let row = |page: Option<&'a Arc<Page>>| page.and_then(|page| page[offset].row());
                match (row(ours), row(theirs)) {
                    (None, None) => {}
                    (Some(a), Some(b)) if a.order == b.order && a.doc.is(&b.doc) => {}
                    (old, new) => visit((page * PAGE + offset) as Slot, old, new),
                }
            }
        }
    }
}
