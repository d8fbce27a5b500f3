//! A struct, a map or a variant over a stored object.

use foldhash::HashMap;

use super::compare::identical;
use super::place::Place;
use super::surroundings::Surroundings;
use super::{Pass, Versions, rewrite, verdict};
use crate::document::{FieldIndex, OwnedValue, ValueRef};

/// The two ways to write one field. Either may be to leave it out.
struct Field<'v> {
    /// As close to what is stored as can be.
    kept: Option<(&'v str, OwnedValue)>,
    /// As the type writes it.
    plain: Option<(&'v str, ValueRef<'v>)>,
    is_kept: bool,
}

impl Field<'_> {
    fn has_choice(&self) -> bool {
        match (&self.kept, self.plain) {
            (Some((kept_key, kept)), Some((key, plain))) => {
                *kept_key != key || !identical(kept.get(), plain)
            }
            _ => true,
        }
    }

    fn chosen(&self) -> Option<(&str, ValueRef<'_>)> {
        if self.is_kept {
            self.kept.as_ref().map(|(key, value)| (*key, value.get()))
        } else {
            self.plain
        }
    }
}

struct Object<'o> {
    place: &'o Place<'o>,
    versions: Versions<'o>,
    surroundings: Surroundings<'o>,
    pass: Pass,
}

pub(super) fn rewrite_object(place: &Place<'_>, versions: Versions<'_>, pass: Pass) -> OwnedValue {
    let object = Object { place, versions, surroundings: Surroundings::new(place, versions), pass };
    let mut fields = object.fields();
    if pass == Pass::Checked && fields.iter().any(Field::has_choice) && !object.reads_right(&fields)
    {
        object.give_up_conflicts(&mut fields);
    }
    assemble(&fields)
}

fn assemble(fields: &[Field<'_>]) -> OwnedValue {
    OwnedValue::build(|out| out.object(fields.iter().filter_map(Field::chosen)))
}

impl<'o> Object<'o> {
    /// The stored fields that may stay, in their order, and then the new ones.
    fn fields(&self) -> Vec<Field<'o>> {
        let Versions { stored, known, new } = self.versions;
        let [in_stored, in_known, in_new] = [stored, known, new].map(FieldIndex::new);
        let aliases = match self.pass {
            Pass::Draft => HashMap::default(),
            Pass::Checked => self.aliases(&in_stored, &in_known),
        };
        let mut fields = Vec::new();
        for (stored_key, stored) in stored.fields() {
            let key = aliases.get(stored_key).copied().unwrap_or(stored_key);
            let (known, new) = (in_known.get(key), in_new.get(key));
            let value = match (known, new) {
                (_, Some(new)) => self.value_of(key, stored, known, new),
                (None, None) => stored.into(),
                (Some(_), None) => continue,
            };
            // An alias lasts until its value changes.
            let kept_key = if identical(value.get(), stored) { stored_key } else { key };
            let plain = new.map(|new| (key, new));
            fields.push(Field { kept: Some((kept_key, value)), plain, is_kept: true });
        }
        for (key, new) in new.fields() {
            if in_stored.get(key).is_none() && !aliases.values().any(|name| *name == key) {
                // A default that the type filled in and nobody changed stays out of the file.
                let is_default = in_known.get(key).is_some_and(|known| identical(known, new));
                let kept = (!is_default).then(|| (key, new.into()));
                fields.push(Field { kept, plain: Some((key, new)), is_kept: true });
            }
        }
        fields
    }

    fn value_of(
        &self,
        key: &str,
        stored: ValueRef<'_>,
        known: Option<ValueRef<'_>>,
        new: ValueRef<'_>,
    ) -> OwnedValue {
        if identical(stored, new) {
            return stored.into();
        }
        if !new.is_object() && !new.is_array() {
            let is_untouched = known.is_some_and(|known| identical(known, new));
            return if is_untouched { stored.into() } else { new.into() };
        }
        let place = Place::Field { among: &self.surroundings, key };
        if let Some(known) = known {
            return rewrite(&place, Versions { stored, known, new }, self.pass);
        }
        // `save` takes any value, and so one with fields that are not the type's at all.
        if self.versions.known.is_object() && place.read(new).is_none() {
            return new.into();
        }
        let known = place.read(stored);
        let known = known.as_ref().map_or(ValueRef::NULL, OwnedValue::get);
        rewrite(&place, Versions { stored, known, new }, self.pass)
    }

    /// The type's own name for each stored key that is an alias. A type refuses an object that has
    /// a field under both names.
    fn aliases(
        &self,
        in_stored: &FieldIndex<'_>,
        in_known: &FieldIndex<'_>,
    ) -> HashMap<&'o str, &'o str> {
        let Versions { stored, known, .. } = self.versions;
        let unknown: Vec<_> =
            stored.fields().map(|(key, _)| key).filter(|key| in_known.get(key).is_none()).collect();
        let unstored: Vec<_> =
            known.fields().filter(|(key, _)| in_stored.get(key).is_none()).collect();
        let accepts = |added: &[(&str, ValueRef<'_>)], removed: Option<&str>| {
            let rest = stored.fields().filter(|(key, _)| Some(*key) != removed);
            let object = OwnedValue::build(|out| out.object(rest.chain(added.iter().copied())));
            self.place.read(object.get()).is_some()
        };
        let mut aliases = HashMap::default();
        if unknown.is_empty()
            || unstored.is_empty()
            || accepts(&unstored, None)
            || !accepts(&[], None)
        {
            return aliases;
        }
        for field @ (name, _) in unstored {
            if !accepts(&[field], None)
                && let Some(alias) = unknown.iter().find(|key| accepts(&[field], Some(key)))
            {
                aliases.insert(*alias, name);
            }
        }
        aliases
    }

    fn reads_right(&self, fields: &[Field<'_>]) -> bool {
        verdict::reads_well(self.place, assemble(fields).get(), self.versions.new)
    }

    /// Starts from a form that reads right, and takes back each stored form that keeps it so.
    fn give_up_conflicts(&self, fields: &mut [Field<'_>]) {
        // The second start is for a type that needs a field which it never writes.
        let starts: [fn(&Field<'_>) -> bool; 2] = [|_| false, |field| field.kept.is_some()];
        for is_kept in starts {
            for field in fields.iter_mut() {
                field.is_kept = is_kept(field) || !field.has_choice();
            }
            if self.reads_right(fields) {
                let open: Vec<_> = (0..fields.len()).filter(|at| !fields[*at].is_kept).collect();
                return self.keep_what_fits(fields, &open);
            }
        }
        // A type that cannot read the new value in any form is no judge of conflicts.
        if self.place.read(assemble(fields).get()).is_none() {
            for field in fields {
                field.is_kept = true;
            }
        }
    }

    /// By halves, since conflicts are few.
    fn keep_what_fits(&self, fields: &mut [Field<'_>], open: &[usize]) {
        for at in open {
            fields[*at].is_kept = true;
        }
        if self.reads_right(fields) {
            return;
        }
        for at in open {
            fields[*at].is_kept = false;
        }
        if open.len() > 1 {
            let (first, second) = open.split_at(open.len() / 2);
            self.keep_what_fits(fields, first);
            self.keep_what_fits(fields, second);
        }
    }
}
