//! Carrying one change onto a value that has changed too, field by field.

use super::builder::Builder;
use super::fields::FieldIndex;
use super::value::ValueRef;

/// Asked about each field that the change touches and that is not yet as it wants, with the
/// field's path and whether the other side changed it too. True applies the change there.
pub(crate) type Judge<'j> = dyn FnMut(&[&str], bool) -> bool + 'j;

/// Writes `onto` with the change from `before` to `after` applied. All three are objects. Objects
/// are merged field by field at every depth; an array or a date is one field.
pub(crate) fn merge_three<'v>(
    before: ValueRef<'v>,
    after: ValueRef<'v>,
    onto: ValueRef<'v>,
    out: &mut Builder,
    judge: &mut Judge<'_>,
) {
    merge(before, after, onto, &mut Vec::new(), out, judge);
}

fn merge<'v>(
    before: ValueRef<'v>,
    after: ValueRef<'v>,
    onto: ValueRef<'v>,
    path: &mut Vec<&'v str>,
    out: &mut Builder,
    judge: &mut Judge<'_>,
) {
    let [in_before, in_after, in_onto] = [before, after, onto].map(FieldIndex::new);
    let added = after.fields().filter(|(key, _)| in_onto.get(key).is_none());
    out.open();
    for (key, _) in onto.fields().chain(added) {
        let (was, wanted, is) = (in_before.get(key), in_after.get(key), in_onto.get(key));
        path.push(key);
        // Two sides that each added an object may still have added different fields to it.
        match (was.filter(|was| !was.is_plain_object()), wanted, is) {
            _ if was == wanted || wanted == is => {
                if let Some(is) = is {
                    out.field(key, is);
                }
            }
            (None, Some(wanted), Some(is)) if wanted.is_plain_object() && is.is_plain_object() => {
                out.key(key);
                merge(was.unwrap_or(ValueRef::NULL), wanted, is, path, out, judge);
            }
            _ => {
                let winner = if judge(path, was != is) { wanted } else { is };
                if let Some(value) = winner {
                    out.field(key, value);
                }
            }
        }
        path.pop();
    }
    out.close_object();
}
