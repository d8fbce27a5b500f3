//! Merging a list row by row, where it is a collection. Any other array is one field.

use super::path::{value_at, with_value};
use super::rows::read_rows;
use crate::commit::{Change, Name};
use crate::document::{Builder, Document, OwnedValue, ValueRef, merge_three};
use crate::tables::{Rows, changes_between};

/// The change from `before` to `after`, restated as if `onto` had changed its `lists` first. A list
/// in which both changed one field of one row is left as it is, and so is found in conflict.
pub(crate) fn rebased(
    before: &Document,
    after: &Document,
    onto: &Document,
    lists: &[Vec<String>],
) -> (Document, Document) {
    let (mut before, mut after) = (before.clone(), after.clone());
    for path in lists {
        let list = |doc| value_at(Document::root(doc), path).filter(|value| value.is_array());
        let (Some(was), Some(wanted), Some(is)) = (list(&before), list(&after), list(onto)) else {
            continue;
        };
        let Some(merged) = (was != is).then(|| merge_lists(was, wanted, is)).flatten() else {
            continue;
        };
        let with = |doc: &Document, list: ValueRef<'_>| {
            doc.with_contents(with_value(doc.root(), path, |out| out.copy(list)).get())
        };
        let is = OwnedValue::from(is);
        (before, after) = (with(&before, is.get()), with(&after, merged.get()));
    }
    (before, after)
}

fn merge_lists(was: ValueRef<'_>, wanted: ValueRef<'_>, is: ValueRef<'_>) -> Option<OwnedValue> {
    let was = read_rows(was, &[], &Rows::default(), None)?;
    let wanted = read_rows(wanted, &[], &was, None)?;
    let mut rows = read_rows(is, &[], &was, None)?;
    let is_alike = |other: &Rows| was.is_empty() || other.id_field == was.id_field;
    if !wanted.is_nested_as(&was) || !is_alike(&wanted) || !is_alike(&rows) {
        return None;
    }
    // From the back, so that the row that each goes before is there.
    for change in changes_between(&Name::default(), &was, &wanted).iter().rev() {
        if change.kind.is_some() {
            carry_over(change, &wanted, &mut rows)?;
        }
    }
    Some(OwnedValue::build(|out| rows.write(out)))
}

/// `None` if it clashes.
fn carry_over(change: &Change, wanted: &Rows, rows: &mut Rows) -> Option<()> {
    let now = rows.get(change.id_value()).map(|row| row.doc.clone());
    let Some(after) = &change.after else {
        rows.remove(change.id_value());
        return now.is_none_or(|now| Some(&now) == change.before()).then_some(());
    };
    let doc = match (change.before(), now) {
        (None, None) => after.doc.clone(),
        (Some(before), Some(now)) => Builder::with(|out| {
            let mut clashes = false;
            merge_three(before.root(), after.doc.root(), now.root(), out, &mut |_, contested| {
                clashes |= contested;
                true
            });
            (!clashes).then(|| now.with_contents(out.value()))
        })?,
        _ => return None,
    };
    if change.moved || change.before.is_none() {
        let mut later = wanted.iter_from(after.order + 1).map(|row| row.doc.id_value());
        let next = later.find(|id| rows.get(*id).is_some());
        rows.place(vec![doc], next);
    } else {
        rows.store(doc);
    }
    Some(())
}
