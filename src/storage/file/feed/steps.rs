//! Making steps of what happened to a shadow, and naming them.

use std::collections::hash_map::Entry as Slot;

use foldhash::HashMap;
use xxhash_rust::xxh3::Xxh3;

use crate::commit::{Change, ChangeKind, ChangeList, CollectionChange, Commit, Name, VALUES};
use crate::compact_sort::CompactSort;
use crate::storage::backend::Label;
use crate::storage::file::history::Key;
use crate::storage::file::journal::{Edit, Entry, Mark};
use crate::storage::settings::Settings;
use crate::tables::nested::path_of;

/// While there are consumers each record is salted, so its checksum is as good as a random number.
pub(super) fn id_of(mark: Mark) -> String {
    format!("{}-{:016x}", mark.number, mark.checksum)
}

/// For changes that one consumer worked out for itself, on its way between two records.
pub(super) fn id_of_difference(key: &Key, from: Mark, to: Mark, commit: &Commit) -> String {
    let mut hasher = Xxh3::new();
    hasher.update(format!("{key:?} {} {}", id_of(from), id_of(to)).as_bytes());
    let mut text = Vec::new();
    for change in commit.all_changes() {
        text.clear();
        text.extend(change.collection.bytes());
        for doc in [change.before(), change.after()] {
            match doc {
                None => text.push(b'-'),
                // Which such rows are taken for each other may depend on their order.
                Some(doc) if doc.has_temporary_id() => doc.root().print(&mut text),
                Some(doc) => doc.id_value().print(&mut text),
            }
        }
        hasher.update(&text);
    }
    id_of(Mark { checksum: hasher.digest(), ..to })
}

/// Whether it changes something that may have rows inside it: those of `focus`, if there is one.
pub(super) fn may_enclose(entry: &Entry, focus: Option<&Name>) -> bool {
    let Some(focus) = focus else {
        return entry.edits.iter().any(|edit| edit.collection == VALUES);
    };
    let is_around = |key: &str| key == focus || path_of(focus)[0] == key;
    let encloses = |edit: &Edit| match edit.lifted_from() {
        _ if edit.collection == *focus => false,
        Some(member) => is_around(member),
        None if edit.collection == VALUES => edit.id().as_str().is_none_or(is_around),
        None => focus.starts_with('/'),
    };
    entry.edits.iter().any(encloses)
}

/// As the application knows it: without moves, and with a split collection as one.
pub(super) fn commit(
    settings: &Settings,
    at: Mark,
    label: &Label,
    mut changes: ChangeList,
    mut collections: Vec<CollectionChange>,
) -> Commit {
    changes.retain(|change| change.kind.is_some_and(|kind| kind != ChangeKind::Move));
    if !settings.splits.is_empty() {
        changes = united(settings, changes);
        collections.retain(|change| match change {
            CollectionChange::Created { name }
            | CollectionChange::Dropped { name }
            | CollectionChange::Renamed { to: name, .. } => settings.whole_of(name).is_none(),
        });
    }
    Commit::new(at.number, label.origin, label.tag.clone(), changes.into(), collections)
}

/// A document that leaves one part for another is updated.
fn united(settings: &Settings, changes: ChangeList) -> ChangeList {
    let (mut united, mut places) = (ChangeList::new(), HashMap::default());
    for mut change in changes {
        if let Some(whole) = settings.whole_of(&change.collection) {
            change.collection = whole.clone();
        }
        match places.entry((change.collection.clone(), change.id())) {
            Slot::Vacant(place) => {
                place.insert(united.len());
                united.push(change);
            }
            Slot::Occupied(place) => {
                let other: &mut Change = &mut united[*place.get()];
                let before = other.before.take().or(change.before);
                *other =
                    Change::new(change.collection, before, change.after.or(other.after.take()));
            }
        }
    }
    united.retain(|change| change.before() != change.after());
    united.compact_sort_by(|a, b| a.collection.cmp(&b.collection));
    united
}
