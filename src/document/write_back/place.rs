//! Asking a type what it makes of a value at one place in a document.
//!
//! A type reads only whole documents, so the value is wrapped in as small a one as will do. That
//! keeps a question about each item of a long list linear.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::Reread;
use super::compare::alike;
use crate::document::{Builder, FieldIndex, OwnedValue, ValueRef};

/// serde's tuples and fixed arrays end here.
pub(super) const LONGEST_TUPLE: usize = 32;
/// An object with more fields is taken for a map, which can do without most of them.
const LARGEST_STRUCT: usize = 128;
/// Enough for the struct's own fields, where the map is flattened into one.
const ABRIDGED_FIELDS: usize = 16;
const LONG_STRING: usize = 1024;

pub(super) enum Place<'p> {
    Root(Reread),
    /// A field of an object whose other fields are those of `among`.
    Field {
        parent: &'p Place<'p>,
        among: ValueRef<'p>,
        key: &'p str,
    },
    /// An item of a tuple whose other items are those of `among`.
    Position {
        parent: &'p Place<'p>,
        among: ValueRef<'p>,
        at: usize,
    },
    /// The only item of a list or a set.
    OnlyItem {
        parent: &'p Place<'p>,
    },
    /// No document was found that the type accepts. What is written here is checked further out.
    Unreachable,
}

impl Place<'_> {
    /// What the type writes here after reading `value` here. `None` if it refuses, or omits it.
    pub fn read(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        match *self {
            // These documents are of our making, so a type that panics on one has only refused it.
            Self::Root(reread) => catch_unwind(AssertUnwindSafe(|| reread(value))).ok()?.ok(),
            Self::Field { parent, among, key } => {
                let others = among.fields().filter(|(other, _)| *other != key);
                let object = OwnedValue::build(|out| out.object(others.chain([(key, value)])));
                Some(parent.read(object.get())?.get().field(key)?.into())
            }
            Self::Position { parent, among, at } => {
                let mut items: Vec<_> = among.items().collect();
                *items.get_mut(at)? = value;
                Some(parent.read_items(&items)?.get().array()?.get(at)?.into())
            }
            Self::OnlyItem { parent } => {
                let read = parent.read_items(&[value])?;
                let items = read.get().array().filter(|items| items.len() == 1)?;
                Some(items.get(0)?.into())
            }
            Self::Unreachable => None,
        }
    }

    pub fn read_items(&self, items: &[ValueRef<'_>]) -> Option<OwnedValue> {
        self.read(OwnedValue::build(|out| out.array(items.iter().copied())).get())
    }

    /// Whether `read`, which the type made of some value here, is as good as `wanted`. The order
    /// of items is not compared: `arrays` gets that right by construction.
    pub fn is_as_wanted(&self, read: ValueRef<'_>, wanted: ValueRef<'_>) -> bool {
        alike(read, wanted)
            || self
                .read(wanted)
                .is_some_and(|best| agrees(Some(read), Some(wanted), Some(best.get())))
    }

    /// A small object that the type accepts here, to ask about single fields in. The new value may
    /// not be one, if it has a field that is read but never written.
    pub fn surroundings(&self, new: ValueRef<'_>, stored: ValueRef<'_>) -> Option<OwnedValue> {
        for object in [new, stored] {
            let abridged = OwnedValue::build(|out| abridge(object, out));
            if self.read(abridged.get()).is_some() {
                return Some(abridged);
            }
            if abridged.get() != object && self.read(object).is_some() {
                return Some(object.into());
            }
        }
        None
    }
}

/// `best` is what `wanted` itself reads as. Where those two differ, as for a field that is written
/// but never read, no stored form could do better.
fn agrees(
    read: Option<ValueRef<'_>>,
    wanted: Option<ValueRef<'_>>,
    best: Option<ValueRef<'_>>,
) -> bool {
    match (read, wanted, best) {
        (Some(read), Some(wanted), Some(best))
            if read.is_object() && wanted.is_object() && best.is_object() =>
        {
            let [in_read, in_wanted, in_best] = [read, wanted, best].map(FieldIndex::new);
            let mut keys = read.fields().chain(best.fields()).map(|(key, _)| key);
            keys.all(|key| agrees(in_read.get(key), in_wanted.get(key), in_best.get(key)))
        }
        (Some(read), Some(wanted), Some(best)) => alike(read, best) || !alike(wanted, best),
        (Some(read), None, Some(best)) => alike(read, best),
        (Some(read), Some(wanted), None) => alike(read, wanted),
        (Some(_), None, None) | (None, _, Some(_)) => false,
        (None, _, None) => true,
    }
}

/// Writes the value without the bulk of its lists, maps and texts.
fn abridge(value: ValueRef<'_>, out: &mut Builder) {
    if let Some(items) = value.array() {
        let kept = if items.len() > LONGEST_TUPLE { 1 } else { items.len() };
        out.open();
        for item in items.iter().take(kept) {
            abridge(item, out);
        }
        out.close_array();
    } else if let Some(fields) = value.object() {
        let kept = if fields.len() > LARGEST_STRUCT { ABRIDGED_FIELDS } else { fields.len() };
        out.open();
        for (key, field) in fields.iter().take(kept) {
            out.key(key);
            abridge(field, out);
        }
        out.close_object();
    } else if value.string_bytes().is_some_and(|text| text.len() > LONG_STRING) {
        out.string("");
    } else {
        out.copy(value);
    }
}
