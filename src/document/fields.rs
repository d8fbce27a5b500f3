//! Looking up many keys of one object, and comparing two objects field by field.

use foldhash::HashMap;

use super::value::ValueRef;

/// Keeps a walk over two objects linear even when they are large maps.
pub(crate) struct FieldIndex<'a> {
    object: ValueRef<'a>,
    large: Option<HashMap<&'a str, ValueRef<'a>>>,
}

impl<'a> FieldIndex<'a> {
    /// Anything but an object has no fields.
    pub fn new(object: ValueRef<'a>) -> Self {
        let large = object
            .object()
            .filter(|fields| fields.len() > 32)
            .map(|fields| fields.iter().collect());
        Self { object, large }
    }

    pub fn get(&self, key: &str) -> Option<ValueRef<'a>> {
        match &self.large {
            Some(fields) => fields.get(key).copied(),
            None => self.object.field(key),
        }
    }
}

/// A key with its value in each of two objects.
pub(crate) type FieldPair<'a> = (&'a str, Option<ValueRef<'a>>, Option<ValueRef<'a>>);

impl<'a> ValueRef<'a> {
    /// An object that is no date and no number, and so has fields that mean something one by one.
    pub(crate) fn is_plain_object(self) -> bool {
        self.is_object() && self.as_date_millis().is_none() && self.wrapping().is_none()
    }

    /// Visits each field whose value differs in `other`: ours first, then those that only it has.
    #[inline]
    pub(crate) fn each_difference(self, other: ValueRef<'a>, mut visit: impl FnMut(FieldPair<'a>)) {
        if let (Some(ours), Some(theirs)) = (self.object(), other.object())
            && ours.shares_keys_with(theirs)
        {
            for slot in ours.differing_slots(theirs) {
                let (a, b) = (ours.value_at(slot), theirs.value_at(slot));
                if a != b {
                    visit((ours.key_at(slot), Some(a), Some(b)));
                }
            }
            return;
        }
        let (ours, theirs) = (FieldIndex::new(self), FieldIndex::new(other));
        let pairs = self.fields().map(|(key, value)| (key, Some(value), theirs.get(key)));
        pairs.filter(|(_, a, b)| a != b).for_each(&mut visit);
        other
            .fields()
            .filter(|(key, _)| ours.get(key).is_none())
            .for_each(|(key, value)| visit((key, None, Some(value))));
    }
}
