//! What the dotted path of a rule means. As in a filter, it goes into every item of an array,
//! unless the next key is a position.

use super::rules::Maker;
use crate::document::{Document, OwnedValue, Path, Segment, ValueRef};
use crate::error::Result;
use crate::query::set_path;

/// Each value at the path, with its own place, such as `lines.2.price`.
pub(super) fn find<'d>(root: ValueRef<'d>, path: &Path) -> Vec<(String, ValueRef<'d>)> {
    let Some(Fork { to_array, array, in_item }) = fork(root, path) else {
        return Vec::from_iter(path.get(root).map(|value| (path.to_string(), value)));
    };
    let mut found = Vec::new();
    for (at, item) in array.items().enumerate() {
        for (place, value) in find(item, &in_item) {
            found.push((format!("{to_array}.{at}.{place}"), value));
        }
    }
    found
}

/// The document with what `make` gives wherever the path has no value.
pub(super) fn fill(doc: Document, path: &Path, make: &Maker) -> Result<Document> {
    let Some(Fork { to_array, array, in_item }) = fork(doc.root(), path) else {
        if path.get(doc.root()).is_some() {
            return Ok(doc);
        }
        return set_path(&doc, path, OwnedValue::from_serialize(&make.0())?);
    };
    let mut items = Vec::new();
    for item in array.items() {
        items.push(match item.is_object() {
            true => OwnedValue::from(fill(Document::loose(item), &in_item, make)?.root()),
            false => item.into(),
        });
    }
    set_path(&doc, &to_array, OwnedValue::build(|out| out.array(items.iter().map(OwnedValue::get))))
}

/// Sets one value. A parent that is `null`, as a struct's `None` is, becomes an object.
pub(super) fn set(doc: &Document, path: &Path, value: OwnedValue) -> Result<Document> {
    for depth in 1..path.segments().len() {
        let parent = path_of(&path.segments()[..depth])?;
        if parent.get(doc.root()).is_some_and(ValueRef::is_null) {
            let empty = OwnedValue::build(|out| out.object([]));
            return set_path(&set_path(doc, &parent, empty)?, path, value);
        }
    }
    set_path(doc, path, value)
}

/// The first array into whose every item a path goes.
struct Fork<'d> {
    to_array: Path,
    array: ValueRef<'d>,
    in_item: Path,
}

fn fork<'d>(root: ValueRef<'d>, path: &Path) -> Option<Fork<'d>> {
    let mut value = root;
    for (depth, segment) in path.segments().iter().enumerate() {
        if depth > 0 && value.is_array() && segment.position().is_none() {
            let (before, after) = path.segments().split_at(depth);
            let (to_array, in_item) = (path_of(before).ok()?, path_of(after).ok()?);
            return Some(Fork { to_array, array: value, in_item });
        }
        value = segment.child_of(value)?;
    }
    None
}

fn path_of(segments: &[Segment]) -> Result<Path> {
    Path::from_keys(segments.iter().map(Segment::name))
}
