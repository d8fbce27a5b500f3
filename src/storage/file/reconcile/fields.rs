//! The paths in which two versions of a document differ.

use crate::document::{Document, ValueRef};

pub(super) type FieldPath = Vec<String>;

/// Objects are compared field by field at every depth; an array or a date is one field.
pub(super) fn differences(a: &Document, b: &Document) -> Vec<FieldPath> {
    fn collect(a: ValueRef<'_>, b: ValueRef<'_>, prefix: &[String], paths: &mut Vec<FieldPath>) {
        a.each_difference(b, |(key, a, b)| {
            let path = [prefix, &[key.to_owned()]].concat();
            match b.filter(|b| b.is_plain_object() && a.is_none_or(ValueRef::is_plain_object)) {
                Some(b) => collect(a.unwrap_or(ValueRef::NULL), b, &path, paths),
                None => paths.push(path),
            }
        });
    }
    let mut paths = Vec::new();
    if !a.is(b) {
        collect(a.root(), b.root(), &[], &mut paths);
    }
    paths
}

/// Whether one of the paths lies within this one, or the other way round.
pub(super) fn overlaps(paths: &[FieldPath], path: &[impl AsRef<str>]) -> bool {
    paths.iter().any(|other| other.iter().zip(path).all(|(a, b)| a == b.as_ref()))
}

pub(super) fn value_at<'d>(doc: &'d Document, path: &[String]) -> Option<ValueRef<'d>> {
    path.iter().try_fold(doc.root(), |value, key| value.field(key))
}
