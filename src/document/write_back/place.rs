//! Asking a type what it makes of a value at one place in a document.
//!
//! A type reads only whole documents, so the value is shown among all its neighbours. That would be
//! quadratic for a question about each item of a long list, so once a write has used up its
//! allowance, values are wrapped in as small a document as will do.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::Reread;
use super::list::List;
use super::surroundings::Surroundings;
use crate::document::{OwnedValue, ValueRef};

/// The allowance is this many times the stored and the new document, and these bytes besides.
const WHOLE_READS: usize = 32;
const SPARE_BYTES: usize = 256 << 10;

pub(super) struct Root {
    reread: Reread,
    /// How many more bytes the type may be shown before documents are shortened.
    allowance: Cell<usize>,
}

impl Root {
    pub fn new(reread: Reread, bytes: usize) -> Self {
        let allowance = bytes.saturating_mul(WHOLE_READS).saturating_add(SPARE_BYTES);
        Self { reread, allowance: Cell::new(allowance) }
    }

    pub fn read(&self, doc: ValueRef<'_>) -> Option<OwnedValue> {
        self.allowance.set(self.allowance.get().saturating_sub(doc.bytes().len()));
        // These documents are of our making, so a type that panics on one has only refused it.
        catch_unwind(AssertUnwindSafe(|| (self.reread)(doc))).ok()?.ok()
    }
}

pub(super) enum Place<'p> {
    Root(&'p Root),
    Field { among: &'p Surroundings<'p>, key: &'p str },
    Item { among: &'p List<'p>, at: usize },
}

impl Place<'_> {
    /// What the type writes here after reading `value` here. `None` if it refuses, or omits it.
    pub fn read(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        match *self {
            Self::Root(root) => root.read(value),
            Self::Field { among, key } => among.read_field(key, value),
            Self::Item { among, at } => among.read_item(at, value),
        }
    }

    pub fn must_shorten(&self) -> bool {
        match *self {
            Self::Root(root) => root.allowance.get() == 0,
            Self::Field { among, .. } => among.place.must_shorten(),
            Self::Item { among, .. } => among.place.must_shorten(),
        }
    }
}
