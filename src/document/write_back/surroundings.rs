//! The other fields of an object, among which the type is asked about one.

use std::cell::OnceCell;

use super::Versions;
use super::list::LONGEST_TUPLE;
use super::place::Place;
use crate::document::{Builder, OwnedValue, ValueRef};

/// An object with more fields is taken for a map, which can do without most of them.
const LARGEST_STRUCT: usize = 128;
/// Enough for the struct's own fields, where the map is flattened into one.
const ABRIDGED_FIELDS: usize = 16;
const LONG_STRING: usize = 1024;

pub(super) struct Surroundings<'p> {
    pub place: &'p Place<'p>,
    /// The type may refuse the new value, if it has a field that is read but never written.
    new_and_stored: [ValueRef<'p>; 2],
    whole: OnceCell<Option<OwnedValue>>,
    short: OnceCell<Option<OwnedValue>>,
}

impl<'p> Surroundings<'p> {
    pub fn new(place: &'p Place<'p>, Versions { stored, new, .. }: Versions<'p>) -> Self {
        Self {
            place,
            new_and_stored: [new, stored],
            whole: OnceCell::new(),
            short: OnceCell::new(),
        }
    }

    pub fn read_field(&self, key: &str, value: ValueRef<'_>) -> Option<OwnedValue> {
        let among = if self.place.must_shorten() { self.short() } else { None };
        let object = with_field(among.or_else(|| self.whole())?, key, value);
        Some(self.place.read(object.get())?.get().field(key)?.into())
    }

    fn accepts(&self, object: ValueRef<'_>) -> bool {
        self.place.read(object).is_some()
    }

    fn whole(&self) -> Option<ValueRef<'_>> {
        let find = || self.new_and_stored.into_iter().find(|object| self.accepts(*object));
        self.whole.get_or_init(|| find().map(OwnedValue::from)).as_ref().map(OwnedValue::get)
    }

    fn short(&self) -> Option<ValueRef<'_>> {
        self.short.get_or_init(|| self.shorten()).as_ref().map(OwnedValue::get)
    }

    fn shorten(&self) -> Option<OwnedValue> {
        let empty = OwnedValue::build(|out| out.object([]));
        let is_map = self.place.read(empty.get()).is_some_and(|read| read == empty);
        if is_map {
            return Some(empty);
        }
        let abridged = self.new_and_stored.map(|it| OwnedValue::build(|out| abridge(it, out)));
        let abridged = abridged.into_iter().find(|object| self.accepts(object.get()))?;
        // Small maps of small maps are still large, and look like structs.
        let mut short = abridged.clone();
        for (key, value) in abridged.get().fields() {
            if value.is_object() && value.bytes().len() > LONG_STRING {
                let emptied = with_field(short.get(), key, empty.get());
                if self.accepts(emptied.get()) {
                    short = emptied;
                }
            }
        }
        Some(short)
    }
}

fn with_field(object: ValueRef<'_>, key: &str, value: ValueRef<'_>) -> OwnedValue {
    let others = object.fields().filter(|(other, _)| *other != key);
    OwnedValue::build(|out| out.object(others.chain([(key, value)])))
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
