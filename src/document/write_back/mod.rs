//! Writing a value of a Rust type over the stored document that it stands for.
//!
//! Promise: the type reads the result as it reads the value's own serialized form. Within that, the
//! result keeps all that it can of the stored one: unknown fields, spellings and order.
//!
//! serde does not say what a type makes of a field, whether an alias, a default or a set. So
//! nothing is kept unchecked: a draft keeps all that was not touched, and is shown to the type. Only
//! if the type reads something else is it taken apart, and the same done for each part.

mod arrays;
mod compare;
mod list;
mod objects;
mod pairing;
mod place;
mod surroundings;
mod verdict;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::compare::identical;
use self::place::{Place, Root};
use super::builder::OwnedValue;
use super::id::Id;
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

/// Whether an object or an array is shown to the type as it is put together.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// No: it is checked further out.
    Draft,
    Checked,
}

/// What to store.
pub(crate) fn write_back(versions: Versions<'_>, reread: Reread) -> OwnedValue {
    let root = Root::new(reread, versions.stored.bytes().len() + versions.new.bytes().len());
    rewrite(&Place::Root(&root), versions, Pass::Checked)
}

/// The key under which `doc` has the id, if its type reads `id_field` as an alias of that key. A
/// type takes a field under either name, but refuses it under both.
pub(crate) fn aliased_id_key<'d>(
    doc: ValueRef<'d>,
    id_field: &str,
    reread: Reread,
) -> Option<&'d str> {
    let root = Root::new(reread, doc.bytes().len());
    let accepts = |id: ValueRef<'_>, without: Option<&str>| {
        let rest = doc.fields().filter(|(key, _)| Some(*key) != without);
        let object = OwnedValue::build(|out| out.object(rest.chain([(id_field, id)])));
        root.read(object.get()).is_some()
    };
    if accepts(ValueRef::NULL, None) {
        return None;
    }
    let mut candidates = doc.fields().filter(|(_, id)| id.is_null() || Id::accepts(*id));
    let (key, _) = candidates.find(|(key, id)| accepts(*id, Some(key)) && !accepts(*id, None))?;
    Some(key)
}

fn rewrite(place: &Place<'_>, versions: Versions<'_>, pass: Pass) -> OwnedValue {
    let Versions { stored, known, new } = versions;
    if identical(stored, new) {
        return stored.into();
    }
    let draft =
        if identical(known, new) { stored.into() } else { merge(place, versions, Pass::Draft) };
    // A change of variant further out, or a random default, can give the same text a new meaning.
    if pass == Pass::Draft || verdict::reads_exactly(place, draft.get(), new) {
        return draft;
    }
    merge(place, versions, Pass::Checked)
}

fn merge(place: &Place<'_>, versions: Versions<'_>, pass: Pass) -> OwnedValue {
    let Versions { stored, new, .. } = versions;
    if stored.is_object() && new.is_object() {
        objects::rewrite_object(place, versions, pass)
    } else if stored.is_array() && new.is_array() {
        arrays::rewrite_array(place, versions, pass)
    } else {
        new.into()
    }
}
