//! Between a collection's name and the keys that lead to its rows.

use crate::commit::Name;
use crate::document::{
    Builder, MAX_DEPTH, OwnedValue, Segment, ValueRef, pointer_keys, pointer_step,
};
use crate::error::{Error, Result};

pub(crate) fn check_pointer(pointer: &str) -> Result<()> {
    let is_escaped = pointer.split('~').skip(1).all(|rest| rest.starts_with(['0', '1']));
    if !(pointer.is_empty() || pointer.starts_with('/')) || !is_escaped {
        return Err(Error::query(format!(
            "`{pointer}` is no path: start each key with `/`, as in `/settings/theme`, and write `~` as `~0`"
        )));
    }
    if pointer.matches('/').count() > MAX_DEPTH {
        return Err(Error::query(format!("a path may have at most {MAX_DEPTH} parts")));
    }
    Ok(())
}

/// The keys of a JSON Pointer. A plain name is one key.
pub(crate) fn path_of(name: &str) -> Vec<String> {
    if name.starts_with('/') { pointer_keys(name).collect() } else { vec![name.to_owned()] }
}

/// As [`path_of`], where the top-level key is known, and may be the whole name.
pub(crate) fn path_in(member: &str, name: &str) -> Vec<String> {
    if member == name { vec![name.to_owned()] } else { path_of(name) }
}

/// A top-level key goes by its plain name.
pub(crate) fn name_of(path: &[String]) -> Name {
    if let [key] = path {
        return key.into();
    }
    pointer_to(path).into()
}

pub(crate) fn pointer_to(path: &[String]) -> String {
    path.iter().map(|key| pointer_step(key)).collect()
}

/// Positions do not count from the end here, or one place would have two names.
pub(crate) fn position(key: &str) -> Option<usize> {
    Segment::new(key).position()
}

pub(crate) fn value_at<'v>(value: ValueRef<'v>, path: &[String]) -> Option<ValueRef<'v>> {
    path.iter().try_fold(value, |value, key| match value.array() {
        Some(array) => array.get(position(key)?),
        None => value.field(key),
    })
}

/// `old` with what `write` gives at the path. Missing parents are made as objects.
pub(crate) fn with_value(
    old: ValueRef<'_>,
    path: &[String],
    write: impl Fn(&mut Builder),
) -> OwnedValue {
    OwnedValue::build(|out| write_with(old, path, &write, out))
}

fn write_with(old: ValueRef<'_>, path: &[String], write: &dyn Fn(&mut Builder), out: &mut Builder) {
    let [wanted, rest @ ..] = path else { return write(out) };
    out.open();
    if old.is_array() {
        let wanted = position(wanted);
        for (at, item) in old.items().enumerate() {
            if Some(at) == wanted { write_with(item, rest, write, out) } else { out.copy(item) }
        }
        return out.close_array();
    }
    let missing = old.field(wanted).is_none().then_some((wanted.as_str(), ValueRef::NULL));
    for (key, value) in old.fields().chain(missing) {
        out.key(key);
        if key == wanted { write_with(value, rest, write, out) } else { out.copy(value) }
    }
    out.close_object();
}
