//! Applies journal entries to contents that may have been edited since, field by field.

use std::sync::Arc;

use foldhash::HashMap;

use super::entry::{Edit, Entry, Known, Place};
use crate::commit::{Name, Row, VALUES, is_hidden};
use crate::document::{Builder, Document, Id, OwnedValue, ValueRef, merge_three};
use crate::storage::settings::OnConflict;
use crate::store::{Contents, Form, Rows, root_key};

/// Two sides changed one thing, and one lost.
#[derive(Debug)]
pub(super) struct Conflict {
    pub collection: Name,
    pub id: Id,
    /// The version that lost, unless the loser was a removal.
    pub loser: Option<Document>,
    pub cause: String,
}

/// What the replay so far has found about one document.
#[derive(Default)]
struct History {
    /// The fields that the other side changed, or that a change of ours failed to reach. A later
    /// change of ours to one of them builds on a value that is gone, even if an equal one is there.
    contested: Vec<Vec<String>>,
    /// Whether that goes for all of it.
    is_lost: bool,
    theirs: Option<Document>,
    ours: Option<Document>,
    cause: Option<String>,
}

pub(super) struct Replay {
    pub contents: Contents,
    winner: OnConflict,
    histories: HashMap<(Name, Id), History>,
    /// How far the last row without an id had shifted from its recorded rank.
    shift: isize,
}

/// What one edit comes to.
struct Step {
    id: Id,
    now: Option<Known>,
    result: Option<Document>,
    anchor: Option<Known>,
    cause: Option<String>,
}

impl Step {
    fn theirs(&self) -> Option<&Document> {
        self.now.as_ref().map(|now| &now.doc)
    }

    /// Whether a field that the edit changes has its new value already.
    fn is_forestalled(&self, edit: &Edit) -> bool {
        let (Some(before), Some(after), Some(theirs)) = (&edit.before, &edit.after, self.theirs())
        else {
            return false;
        };
        let to_do = differences(theirs, after);
        differences(&before.doc, after)
            .iter()
            .any(|path| !to_do.iter().any(|other| other.iter().zip(path).all(|(a, b)| a == b)))
    }
}

/// The paths of the fields in which two versions differ.
fn differences(a: &Document, b: &Document) -> Vec<Vec<String>> {
    fn collect(a: ValueRef<'_>, b: ValueRef<'_>, prefix: &[String], paths: &mut Vec<Vec<String>>) {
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

impl Replay {
    pub fn new(contents: Contents, winner: OnConflict) -> Self {
        Self { contents, winner, histories: HashMap::default(), shift: 0 }
    }

    /// Gives the entry as it turned out, in terms of these contents; `None` if nothing is left of it.
    pub fn apply(&mut self, entry: &Entry) -> Option<Arc<Entry>> {
        let mut steps: Vec<Step> = entry.edits.iter().map(|edit| self.plan(edit, entry)).collect();
        // Where the edit arrived at one of a transaction's values by itself, the rest alone would
        // be half of it: a debit that was never made, with its credit.
        let is_half_done = || {
            steps.iter().any(|step| step.theirs() != step.result.as_ref())
                && steps.iter().zip(&entry.edits).any(|(step, edit)| step.is_forestalled(edit))
        };
        let is_void = entry.label.indivisible
            && self.winner == OnConflict::FileWins
            && (steps.iter().any(|step| step.cause.is_some()) || is_half_done());
        for (step, edit) in steps.iter_mut().zip(&entry.edits) {
            let history =
                self.histories.entry((edit.collection.clone(), step.id.clone())).or_default();
            if is_void {
                match edit.before.as_ref().zip(edit.after.as_ref()) {
                    Some((before, after)) => {
                        history.contested.extend(differences(&before.doc, after))
                    }
                    None => history.is_lost = true,
                }
                step.cause.get_or_insert_with(|| {
                    "it was part of a transaction that conflicts with the edit".to_owned()
                });
            }
            history.cause = history.cause.take().or(step.cause.take());
            history.ours.clone_from(&edit.after);
        }
        if is_void {
            return None;
        }

        let mut done = Entry {
            edits: Default::default(),
            created: Vec::new(),
            dropped: Vec::new(),
            is_foreign: false,
            label: entry.label.clone(),
            number: entry.number,
        };
        for created in entry
            .created
            .iter()
            .filter(|created| {
                !self.contents.contains_key(&created.name)
                    && self.has_room_for(&created.name, entry)
            })
            .collect::<Vec<_>>()
        {
            let rows = self.contents.entry(created.name.clone()).or_default();
            (rows.form, rows.alone) = (created.form, created.alone);
            done.created.push(created.clone());
        }
        for (step, edit) in steps.into_iter().zip(&entry.edits) {
            done.edits.extend(self.carry_out(step, edit));
        }
        // A collection to which the other side added documents stays.
        for name in entry
            .dropped
            .iter()
            .filter(|name| self.contents.get(*name).is_some_and(Rows::is_empty))
            .collect::<Vec<_>>()
        {
            self.contents.remove(name);
            done.dropped.push(name.clone());
        }
        (!done.is_empty()).then(|| Arc::new(done))
    }

    /// Whether the contents can take a collection or top-level value of this name, after `entry`.
    fn has_room_for(&self, name: &str, entry: &Entry) -> bool {
        let value_stays = |key: OwnedValue| {
            let leaves = |edit: &Edit| {
                edit.collection == VALUES
                    && edit.after.is_none()
                    && edit.any_version().is_some_and(|doc| doc.id_value() == key.get())
            };
            self.contents.get(VALUES).is_some_and(|values| values.get(key.get()).is_some())
                && !entry.edits.iter().any(leaves)
        };
        let blocks = |(other, rows): (&Name, &Rows)| {
            (rows.alone || other == name) && !entry.dropped.contains(other)
        };
        !self.contents.iter().any(blocks)
            && !value_stays(root_key())
            && !value_stays(OwnedValue::string(name))
    }

    fn find(&mut self, collection: &str, known: &Known, is_foreign: bool) -> Option<Known> {
        let rows = self.contents.get(collection)?;
        let by_id = rows.get(known.doc.id_value());
        let is_anonymous = known.doc.has_temporary_id();
        if by_id.is_some() || (if is_anonymous { !is_foreign } else { rows.census.temporary == 0 })
        {
            return by_id.map(|row| Known::of(row, rows));
        }
        let is_it = |row: &&Row| row.doc == known.doc;
        let ranks = [Some(known.rank), known.rank.checked_add_signed(self.shift)]
            .into_iter()
            .flatten()
            .filter(|_| is_anonymous);
        let by_rank = ranks.filter_map(|rank| rows.nth(rank)).find(is_it);
        // Of several with the same contents, there is no telling which was meant.
        let only_one = || {
            rows.iter()
                .filter(is_it)
                .try_fold(None, |found, row| found.is_none().then_some(Some(row)))
                .flatten()
        };
        let found = Known::of(by_rank.or_else(only_one)?, rows);
        self.shift = found.rank as isize - known.rank as isize;
        Some(found)
    }

    fn plan(&mut self, edit: &Edit, entry: &Entry) -> Step {
        let name = &edit.collection;
        // Each process makes up the temporary ids, and another may have been told another id field.
        let id_field = self
            .contents
            .get(name)
            .filter(|rows| rows.census.temporary < rows.len())
            .map_or(&edit.id_field, |rows| &rows.id_field);
        let new = edit.after.as_ref().map(|doc| match *id_field == edit.id_field {
            true => doc.clone(),
            false => Document::with_id_field(doc.root(), id_field)
                .unwrap_or_else(|| Document::with_temporary_id(doc.root())),
        });
        let now = match (&edit.before, &new) {
            (Some(before), _) => self.find(name, before, entry.is_foreign),
            (None, new) => self
                .contents
                .get(name)
                .and_then(|rows| Some(Known::of(rows.get(new.as_ref()?.id_value())?, rows))),
        };
        let anchor = if let Place::Before(anchor) = &edit.place {
            self.find(name, anchor, entry.is_foreign)
        } else {
            None
        };
        let id = now
            .as_ref()
            .map(|now| &now.doc)
            .or(new.as_ref())
            .or(edit.any_version())
            .map_or_else(Id::fresh_temporary, Document::id);
        let fits = match id.as_str().filter(|_| name == VALUES) {
            _ if now.is_some() || new.is_none() => true,
            Some(key) => self.has_room_for(key, entry),
            None => {
                is_hidden(name)
                    || self.contents.contains_key(name)
                    || self.has_room_for(name, entry)
            }
        };

        let (before, theirs, ours_wins) = (
            edit.before.as_ref().map(|known| &known.doc),
            now.as_ref().map(|now| &now.doc),
            self.winner == OnConflict::ProgramWins,
        );
        let history = self.histories.entry((name.clone(), id.clone())).or_insert_with(|| History {
            contested: before
                .zip(theirs)
                .map(|(before, theirs)| differences(before, theirs))
                .unwrap_or_default(),
            theirs: theirs.cloned(),
            ..History::default()
        });
        let whole = |history: &mut History, cause: &str, ours: Option<Document>| {
            history.is_lost |= !(ours_wins && fits);
            (if ours_wins && fits { ours } else { theirs.cloned() }, Some(cause.to_owned()))
        };
        let (result, cause) = match (before, new, theirs) {
            (_, new, theirs) if new.as_ref() == theirs && matches!(edit.place, Place::Usual) => {
                (theirs.cloned(), None)
            }
            (_, new, _) if !fits => whole(history, "the file no longer has a place for it", new),
            (_, new, _) if history.is_lost => {
                whole(history, "an earlier change to it was displaced", new)
            }
            (None, new, None) => (new, None),
            (None, new, Some(theirs)) if new.as_ref() == Some(theirs) => (new, None),
            (None, new, Some(_)) => {
                whole(history, "both sides inserted a document with this id", new)
            }
            (Some(before), new, None) if Some(before) == new.as_ref() => (None, None),
            (Some(_), new, None) => whole(
                history,
                "the file removed it, or changed it beyond recognition, and a write changed it",
                new,
            ),
            (Some(before), None, Some(theirs))
                if before == theirs && history.contested.is_empty() =>
            {
                (None, None)
            }
            (Some(_), None, Some(_)) => {
                whole(history, "the file changed it, and a write removed it", None)
            }
            (Some(before), Some(new), Some(theirs))
                if before == theirs && history.contested.is_empty() =>
            {
                (
                    Some(if new.id_value() == theirs.id_value() {
                        new
                    } else {
                        theirs.with_contents(new.root())
                    }),
                    None,
                )
            }
            (Some(before), Some(new), Some(theirs)) => Builder::with(|out| {
                let mut lost = Vec::new();
                merge_three(before.root(), new.root(), theirs.root(), out, &mut |path, differs| {
                    let is_contested = differs
                        || history
                            .contested
                            .iter()
                            .any(|other| other.iter().zip(path).all(|(a, b)| a == b));
                    lost.extend(
                        is_contested
                            .then(|| path.iter().map(|key| (*key).to_owned()).collect::<Vec<_>>()),
                    );
                    !is_contested || ours_wins
                });
                let cause =
                    lost.first().map(|path| format!("both sides changed `{}`", path.join(".")));
                lost.retain(|path| !history.contested.contains(path));
                history.contested.append(&mut lost);
                (Some(theirs.with_contents(out.value())), cause)
            }),
        };
        Step { id, now, result, anchor, cause }
    }

    fn carry_out(&mut self, step: Step, edit: &Edit) -> Option<Edit> {
        let Step { now, result, anchor, .. } = step;
        let is_placed = !matches!(edit.place, Place::Usual)
            && result.is_some()
            && (edit.before.is_some() || now.is_none());
        if now.as_ref().map(|now| &now.doc) == result.as_ref() && !is_placed {
            return None;
        }
        let rows = self.contents.entry(edit.collection.clone()).or_default();
        if rows.census.temporary == rows.len() && (rows.form == Form::List || rows.is_empty()) {
            rows.id_field = edit.id_field.clone();
        }
        match (&result, &now) {
            (Some(doc), _) if is_placed => {
                rows.place(vec![doc.clone()], anchor.as_ref().map(|anchor| anchor.doc.id_value()))
            }
            (Some(doc), _) => rows.store(doc.clone()),
            (None, now) => drop(rows.remove(now.as_ref()?.doc.id_value())),
        }
        let place = if is_placed { anchor.map_or(Place::End, Place::Before) } else { Place::Usual };
        Some(Edit {
            collection: edit.collection.clone(),
            id_field: rows.id_field.clone(),
            before: now,
            after: result,
            place,
        })
    }

    /// The contents, and each document for which one side did not get its way.
    pub fn finish(self) -> (Contents, Vec<Conflict>) {
        let conflict = |((collection, id), history): ((Name, Id), History)| {
            let stored = self
                .contents
                .get(&collection)
                .and_then(|rows| rows.get(id.get()))
                .map(|row| &row.doc);
            let loser = if self.winner == OnConflict::FileWins || history.is_lost {
                history.ours
            } else {
                history.theirs
            };
            history.cause.filter(|_| loser.as_ref() != stored).map(|cause| Conflict {
                collection,
                id,
                loser,
                cause,
            })
        };
        let mut conflicts: Vec<_> = self.histories.into_iter().filter_map(conflict).collect();
        conflicts.sort_by(|a, b| (&a.collection, &a.id).cmp(&(&b.collection, &b.id)));
        (self.contents, conflicts)
    }
}

/// `contents` with entries applied that must not be refused.
pub(super) fn force<'e>(
    contents: Contents,
    entries: impl IntoIterator<Item = &'e Arc<Entry>>,
) -> Contents {
    let mut replay = Replay::new(contents, OnConflict::ProgramWins);
    for entry in entries {
        replay.apply(entry);
        replay.histories.clear();
    }
    replay.contents
}
