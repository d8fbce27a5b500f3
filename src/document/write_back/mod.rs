//! Writing a value of a Rust type over the stored document that it stands for.
//!
//! Promise: the type reads the result as it reads the value's own serialized form. Within that, the
//! result keeps all that it can of the stored one: unknown fields, spellings and order.
//!
//! serde does not say what a type makes of a field, whether an alias, a default or a set. So
//! nothing is kept on trust: each object and array is put together, shown to the type, and mended
//! if the type reads something else.

mod arrays;
mod compare;
mod objects;
mod pairing;
mod place;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::compare::identical;
use self::place::Place;
use super::builder::OwnedValue;
use super::value::ValueRef;
use crate::error::Result;

/// A type, as what a value becomes when it is read as that type and written again.
pub(crate) type Reread = fn(ValueRef<'_>) -> Result<OwnedValue>;

pub(crate) fn reread<T: Serialize + DeserializeOwned>(value: ValueRef<'_>) -> Result<OwnedValue> {
    OwnedValue::from_serialize(&value.deserialize::<T>()?)
}

/// One value at three moments.
#[derive(Clone, Copy)]
pub(crate) struct Versions<'v> {
    pub stored: ValueRef<'v>,
    /// `stored` as the type writes it, or `null` if it does not fit. A field that this lacks is
    /// unknown to the type, whereas one that only `new` lacks was removed on purpose.
    pub known: ValueRef<'v>,
    pub new: ValueRef<'v>,
}

/// What to store.
pub(crate) fn write_back(versions: Versions<'_>, reread: Reread) -> OwnedValue {
    rewrite(&Place::Root(reread), versions)
}

fn rewrite(place: &Place<'_>, versions: Versions<'_>) -> OwnedValue {
    let Versions { stored, known, new } = versions;
    // A change of variant further out, or a random default, can give the same text a new meaning.
    let still_reads_so = || place.read(stored).is_some_and(|read| identical(read.get(), new));
    if identical(stored, new) || (identical(known, new) && still_reads_so()) {
        stored.into()
    } else if stored.is_object() && new.is_object() {
        objects::rewrite_object(place, versions)
    } else if stored.is_array() && new.is_array() {
        arrays::rewrite_array(place, versions)
    } else {
        new.into()
    }
}
