//! Rows by slot number, so that ids and indexes can point at a row whatever its contents.
//!
//! Rows lie in pages, and pages on shelves, so that a write after a snapshot copies one of each.

use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::commit::Row;

pub(super) type Slot = u32;

/// Rows in a page, and pages on a shelf.
pub(super) const WIDTH: usize = 64;
const NONE: Slot = Slot::MAX;

#[derive(Clone, Debug)]
enum Cell {
    Used(Row),
    /// With the next free slot.
    Free(Slot),
}

impl Cell {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn row(&self) -> Option<&Row> {
        match self {
            Self::Used(row) => Some(row),
            Self::Free(_) => None,
        }
    }
}

type Page = [Cell; WIDTH];
type Shelf = ArrayVec<Arc<Page>, WIDTH>;

#[derive(Clone, Debug)]
pub(super) struct Slab {
    /// All but the last are full.
    shelves: Vec<Arc<Shelf>>,
    free: Slot,
}

impl Default for Slab {
    fn default() -> Self {
        Self { shelves: Vec::new(), free: NONE }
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
        let number = self.pages();
        let first = number * WIDTH;
        let page = Arc::new(std::array::from_fn(|offset| {
            rows.next().map(Cell::Used).unwrap_or_else(|| {
                self.free = self.free.min((first + offset) as Slot);
                Cell::Free(if offset + 1 < WIDTH { (first + offset + 1) as Slot } else { NONE })
            })
        }));
        self.shelves.resize_with(number / WIDTH + 1, Arc::default);
        Arc::make_mut(&mut self.shelves[number / WIDTH]).push(page);
    }

    #[inline(always)]
    fn page(&self, number: usize) -> Option<&Arc<Page>> {
        self.shelves.get(number / WIDTH)?.get(number % WIDTH)
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> Option<&Row> {
        self.page(slot as usize / WIDTH)?[slot as usize % WIDTH].row()
    }

    /// As `get`, and starts to fetch all that changing the row will need, so that the waits for
    /// memory overlap.
    #[inline]
    pub fn get_touching(&self, slot: Slot) -> Option<&Row> {
        let page = self.page(slot as usize / WIDTH)?;
        std::hint::black_box(Arc::strong_count(page));
        page[slot as usize % WIDTH].row().inspect(|row| {
            row.doc.touch_widely();
            row.doc.touch_count();
        })
    }

    #[inline]
    fn swap(&mut self, slot: Slot, cell: Cell) -> Cell {
        let (number, offset) = (slot as usize / WIDTH, slot as usize % WIDTH);
        let shelf = Arc::make_mut(&mut self.shelves[number / WIDTH]);
        std::mem::replace(&mut Arc::make_mut(&mut shelf[number % WIDTH])[offset], cell)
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

    /// A page that is shared is made anew, without first copying the rows that it is to lose.
    pub fn replace_all<'r>(&mut self, rows: impl Iterator<Item = (Slot, &'r Row)>) {
        let mut rows = rows.map(|(slot, row)| (slot as usize, row)).peekable();
        while let Some(&(slot, row)) = rows.peek() {
            let number = slot / WIDTH;
            let page = &mut Arc::make_mut(&mut self.shelves[number / WIDTH])[number % WIDTH];
            if let Some(page) = Arc::get_mut(page) {
                page[slot % WIDTH] = Cell::Used(row.clone());
                rows.next();
                continue;
            }
            *page = Arc::new(std::array::from_fn(|offset| {
                match rows.next_if(|(slot, _)| *slot == number * WIDTH + offset) {
                    Some((_, row)) => Cell::Used(row.clone()),
                    None => page[offset].clone(),
                }
            }));
        }
    }

    pub fn remove(&mut self, slot: Slot) {
        self.swap(slot, Cell::Free(self.free));
        self.free = slot;
    }

    pub fn pages(&self) -> usize {
        self.shelves.last().map_or(0, |last| (self.shelves.len() - 1) * WIDTH + last.len())
    }

    #[inline]
    pub fn cells_of(&self, page: usize) -> impl Iterator<Item = Option<&Row>> {
        self.page(page).map_or(&[][..], |page| &page[..]).iter().map(Cell::row)
    }

    /// Visits each slot whose row differs in `new`, as `(slot, old, new)`.
    pub fn each_difference<'a>(
        &'a self,
        new: &'a Slab,
        mut visit: impl FnMut(Slot, Option<&'a Row>, Option<&'a Row>),
    ) {
        let shelves = (0..self.shelves.len().max(new.shelves.len()))
            .filter(|shelf| !is_shared(self.shelves.get(*shelf), new.shelves.get(*shelf)));
        for page in shelves.flat_map(|shelf| shelf * WIDTH..(shelf + 1) * WIDTH) {
            let (ours, theirs) = (self.page(page), new.page(page));
            if is_shared(ours, theirs) {
                continue;
            }
            for offset in 0..WIDTH {
                let row = |page: Option<&'a Arc<Page>>| page.and_then(|page| page[offset].row());
                match (row(ours), row(theirs)) {
                    (None, None) => {}
                    (Some(a), Some(b)) if a.order == b.order && a.doc.is(&b.doc) => {}
                    (old, new) => visit((page * WIDTH + offset) as Slot, old, new),
                }
            }
        }
    }
}

fn is_shared<T>(a: Option<&Arc<T>>, b: Option<&Arc<T>>) -> bool {
    a.map(Arc::as_ptr) == b.map(Arc::as_ptr)
}
