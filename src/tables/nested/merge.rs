//! Merging a list row by row, where it is a collection. Any other array is one field.

use super::path::{value_at, with_value};
use super::rows::{holds_rows, read_rows};
use crate::commit::{Change, Name};
use crate::document::{Builder, Document, OwnedValue, ValueRef, merge_three};
use crate::tables::{Rows, changes_between};

/// A change that was restated as if the other side had changed some lists first.
pub(crate) struct Rebased {
    pub before: Document,
    pub after: Document,
    /// The keys to the arrays in which the two sides were merged.
    pub merged: Vec<Vec<String>>,
}

/// Restates the change from `before` to `after` for what `onto` has in its `lists`, and in the
/// lists on the way to them. One in which both changed one field of one row is left as it is, and
/// so is found in conflict.
pub(crate) fn rebased(
    before: &Document,
    after: &Document,
    onto: &Document,
    lists: &[Vec<String>],
) -> Rebased {
    let mut change = Rebased { before: before.clone(), after: after.clone(), merged: Vec::new() };
    let none = OwnedValue::build(|out| out.array([]));
    for list in lists {
        let holds_a_list = |depth: &usize| {
            let value = value_at(after.root(), &list[..*depth]);
            value.is_some_and(|value| value.is_array() && holds_rows(value))
        };
        let Some(path) = (1..=list.len()).find(holds_a_list).map(|depth| &list[..depth]) else {
            continue;
        };
        let at = |doc| value_at(Document::root(doc), path);
        // Both sides may have made the list.
        let was = at(&change.before).unwrap_or(none.get());
        let (Some(wanted), Some(is)) = (at(&change.after), at(onto)) else { continue };
        if !was.is_array() || !is.is_array() || was == is {
            continue;
        }
        let in_rows = |other: &Vec<String>| Some(other.strip_prefix(path)?.get(1..)?.to_vec());
        let inner: Vec<_> = lists.iter().filter_map(in_rows).collect();
        let Some(merged) = merge_lists(was, wanted, is, &inner) else { continue };
        let with = |doc: &Document, list: ValueRef<'_>| {
            doc.with_contents(with_value(doc.root(), path, |out| out.copy(list)).get())
        };
        let is = OwnedValue::from(is);
        change.before = with(&change.before, is.get());
        change.after = with(&change.after, merged.get());
        change.merged.push(path.to_vec());
    }
    change
}

/// `inner` are the keys to the lists inside its rows.
fn merge_lists(
    was: ValueRef<'_>,
    wanted: ValueRef<'_>,
    is: ValueRef<'_>,
    inner: &[Vec<String>],
) -> Option<OwnedValue> {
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
            carry_over(change, &wanted, &mut rows, inner)?;
        }
    }
    Some(OwnedValue::build(|out| rows.write(out)))
}

/// `None` if it clashes.
fn carry_over(
    change: &Change,
    wanted: &Rows,
    rows: &mut Rows,
    inner: &[Vec<String>],
) -> Option<()> {
    let now = rows.get(change.id_value()).map(|row| row.doc.clone());
    let Some(after) = &change.after else {
        rows.remove(change.id_value());
        return now.is_none_or(|now| Some(&now) == change.before()).then_some(());
    };
    let doc = match (change.before(), now) {
        (None, None) => after.doc.clone(),
        (Some(before), Some(now)) => Builder::with(|out| {
            let Rebased { before, after, .. } = rebased(before, &after.doc, &now, inner);
            let mut clashes = false;
            merge_three(before.root(), after.root(), now.root(), out, &mut |_, contested| {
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
