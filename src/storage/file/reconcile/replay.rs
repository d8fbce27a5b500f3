//! Applies journal entries to contents that may have been edited since, field by field.

use std::sync::Arc;

use foldhash::HashMap;

use super::fields::{FieldPath, differences, overlaps};
use super::find::{Finder, Ranks};
use super::nested::{self, Unkeyed};
use crate::commit::{Name, VALUES, is_hidden};
use crate::compact_sort::CompactSort;
use crate::document::{Builder, Document, Id, OwnedValue, merge_three};
use crate::storage::file::journal::{Action, Edit, Entry, Fit, Known, Patched, Place};
use crate::storage::settings::OnConflict;
use crate::tables::nested::{Rebased, can_make, lowered, make, rebased};
use crate::tables::{Contents, Form, Rows, member, root_key};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Rule {
    /// Nobody has edited the contents, so every entry is applied.
    Force,
    Merge(OnConflict),
}

impl Rule {
    fn lets_entries_win(self) -> bool {
        self != Self::Merge(OnConflict::FileWins)
    }
}

/// Two sides changed one thing, and one lost.
#[derive(Debug)]
pub(in crate::storage::file) struct Conflict {
    pub collection: Name,
    pub id: Id,
    /// The version that lost, unless the loser was a removal.
    pub loser: Option<Document>,
    /// Whether that version was pieced together from patches that did not fit.
    pub is_guess: bool,
    pub cause: String,
    pub winner: OnConflict,
}

/// What the replay so far has found about one document.
#[derive(Default)]
struct History {
    /// The fields that the other side changed, or that a change of ours failed to reach. A later
    /// change of ours to one of them builds on a value that is gone, even if an equal one is there.
    contested: Vec<FieldPath>,
    /// Whether that goes for all of it.
    is_lost: bool,
    is_guess: bool,
    theirs: Option<Document>,
    ours: Option<Document>,
    cause: Option<String>,
}

impl History {
    fn contest(&mut self, paths: Vec<FieldPath>) {
        for path in paths {
            if !self.contested.contains(&path) {
                self.contested.push(path);
            }
        }
    }
}

pub(in crate::storage::file) struct Replay {
    pub contents: Contents,
    rule: Rule,
    histories: HashMap<(Name, Id), History>,
    finder: Finder,
    unkeyed: Unkeyed,
}

/// The three versions of a row that one edit brings together.
struct Sides {
    before: Option<Document>,
    ours: Option<Document>,
    theirs: Option<Known>,
    /// Whether `ours` was put together from a patch that did not fit, and so must not be stored.
    is_guess: bool,
}

impl Sides {
    fn theirs(&self) -> Option<&Document> {
        self.theirs.as_ref().map(|known| &known.doc)
    }

    /// Takes their changes to the edit's lists into our versions, row by row. Gives those lists.
    fn merge_lists(&mut self, edit: &Edit) -> Vec<FieldPath> {
        let lists = edit.nest.as_ref().map_or(&[][..], |nest| &nest.lists);
        let both = self.ours.as_ref().zip(self.theirs());
        let Some((ours, theirs)) = both.filter(|_| !lists.is_empty() && !self.is_guess) else {
            return Vec::new();
        };
        let before = match &self.before {
            Some(before) => before.clone(),
            // The value was made only to hold the list.
            None if edit.collection == VALUES => {
                member(ours.id_value(), OwnedValue::build(|out| out.object([])).get())
            }
            None => return Vec::new(),
        };
        let Rebased { before, after, merged } = rebased(&before, ours, theirs, lists);
        (self.before, self.ours) = (Some(before), Some(after));
        merged
    }

    /// Whether a field that the edit changes has its new value already.
    fn is_forestalled(&self) -> bool {
        let (Some(before), Some(ours), Some(theirs)) = (&self.before, &self.ours, self.theirs())
        else {
            return false;
        };
        let to_do = differences(theirs, ours);
        differences(before, ours).iter().any(|path| !overlaps(&to_do, path))
    }
}

/// What one edit comes to.
struct Step {
    id: Id,
    sides: Sides,
    /// Our version before any of their rows were merged into it.
    written: Option<Document>,
    result: Option<Document>,
    anchor: Option<Known>,
    cause: Option<String>,
}

/// What an edit meets.
enum Meeting {
    /// The row is as the edit wants it.
    Agreed,
    /// The row is as the edit found it.
    Unopposed,
    /// Both sides changed it.
    ByField,
    /// One side must give way entirely, for this cause.
    Clash(&'static str),
    /// The edit must, whoever wins conflicts.
    Impossible(&'static str),
}

fn meeting(sides: &Sides, place: &Place, history: &History, has_room: bool) -> Meeting {
    let (before, ours, theirs) = (sides.before.as_ref(), sides.ours.as_ref(), sides.theirs());
    let is_only_a_move = before.is_some() && before == ours;
    let is_untouched = before == theirs && history.contested.is_empty();
    match (before, ours, theirs) {
        _ if ours == theirs && matches!(place, Place::Usual) => Meeting::Agreed,
        _ if !has_room => Meeting::Impossible("the file no longer has a place for it"),
        (_, _, None) if is_only_a_move => Meeting::Agreed,
        (_, _, None) if sides.is_guess => {
            Meeting::Impossible("the file removed it, and a write changed it")
        }
        _ if sides.is_guess => {
            Meeting::Impossible("both sides changed one long list or text in it")
        }
        _ if history.is_lost => Meeting::Clash("an earlier change to it was displaced"),
        (None, _, None) => Meeting::Unopposed,
        (None, _, Some(_)) if ours == theirs => Meeting::Agreed,
        (None, _, Some(_)) => Meeting::Clash("both sides inserted a document with this id"),
        (Some(_), _, None) => Meeting::Clash(
            "the file removed it, or changed it beyond recognition, and a write changed it",
        ),
        (Some(_), _, Some(_)) if is_untouched => Meeting::Unopposed,
        (Some(_), None, Some(_)) => Meeting::Clash("the file changed it, and a write removed it"),
        (Some(_), Some(_), Some(_)) => Meeting::ByField,
    }
}

impl Replay {
    pub fn new(contents: Contents, rule: Rule) -> Self {
        let ranks = if rule == Rule::Force { Ranks::Exact } else { Ranks::Approximate };
        let (histories, unkeyed) = Default::default();
        Self { contents, rule, histories, finder: Finder::new(ranks), unkeyed }
    }

    /// Gives the entry as it turned out, in terms of these contents and with whole documents;
    /// `None` if nothing is left of it.
    pub fn apply(&mut self, entry: &Entry) -> Option<Entry> {
        nested::prepare(&mut self.contents, entry, &mut self.unkeyed);
        let done = self.apply_prepared(entry);
        nested::tidy(&mut self.contents, entry, &mut self.unkeyed);
        done
    }

    fn apply_prepared(&mut self, entry: &Entry) -> Option<Entry> {
        let mut steps: Vec<Step> = entry.edits.iter().map(|edit| self.plan(edit, entry)).collect();
        let is_void = entry.label.indivisible && self.is_split(&steps);
        for (step, edit) in steps.iter_mut().zip(&entry.edits) {
            self.remember(step, edit, is_void);
        }
        if is_void {
            return None;
        }
        let mut done = Entry::empty(entry.number, entry.label.clone());
        for created in &entry.created {
            if !self.contents.contains_key(&created.name) && self.has_room_for(&created.name, entry)
            {
                let rows = self.contents.entry(created.name.clone()).or_default();
                (rows.form, rows.alone) = (created.form, created.alone);
                done.created.push(created.clone());
            }
        }
        for (step, edit) in steps.into_iter().zip(&entry.edits) {
            done.edits.extend(self.carry_out(step, edit));
        }
        for name in &entry.dropped {
            // A collection to which the other side added documents stays.
            if self.contents.get(name).is_some_and(Rows::is_empty) {
                self.contents.remove(name);
                done.dropped.push(name.clone());
            }
        }
        (!done.is_empty()).then_some(done)
    }

    /// Applies the entry, and gives it with whole documents in place of the patches that fitted.
    pub fn expand(&mut self, entry: &Entry) -> Entry {
        nested::prepare(&mut self.contents, entry, &mut self.unkeyed);
        let mut whole = entry.clone();
        for edit in whole.edits.iter_mut() {
            if let Action::Patch(row, patch) = &edit.action
                && let Some(found) = self.find(&edit.collection, row, entry)
                && let Patched { after, fit: Fit::Exact, .. } = patch.apply(&found.doc)
            {
                edit.action = Action::Replace(found, after);
            }
        }
        self.apply(&whole);
        self.histories.clear();
        whole
    }

    /// Whether applying a transaction's steps would leave only a part of it.
    fn is_split(&self, steps: &[Step]) -> bool {
        if self.rule.lets_entries_win() {
            return self.rule != Rule::Force
                && steps.iter().any(|step| step.sides.is_guess && step.cause.is_some());
        }
        // Where the edit arrived at one of its values by itself, the rest alone would be half of
        // it: a debit that was never made, with its credit.
        let is_half_done = || {
            steps.iter().any(|step| step.sides.theirs() != step.result.as_ref())
                && steps.iter().any(|step| step.sides.is_forestalled())
        };
        steps.iter().any(|step| step.cause.is_some()) || is_half_done()
    }

    fn remember(&mut self, step: &mut Step, edit: &Edit, is_void: bool) {
        let history = self.histories.entry((edit.collection.clone(), step.id.clone())).or_default();
        history.is_guess |= step.sides.is_guess && step.cause.is_some();
        // The row lacks what it has lost so far, but the version that is set aside must not.
        history.ours = match (&edit.action, &history.ours) {
            (Action::Patch(_, patch), Some(ours)) if history.cause.is_some() => {
                Some(patch.apply(ours).after)
            }
            _ => step.written.clone(),
        };
        if is_void {
            match step.sides.before.as_ref().zip(step.sides.ours.as_ref()) {
                Some((before, ours)) if !self.rule.lets_entries_win() => {
                    history.contest(differences(before, ours))
                }
                _ => history.is_lost = true,
            }
            let cause = "it was part of a transaction that conflicts with the edit";
            step.cause.get_or_insert_with(|| cause.to_owned());
        }
        history.cause = history.cause.take().or(step.cause.take());
    }

    /// Whether the contents can take a collection or top-level value of this name, after `entry`.
    fn has_room_for(&self, name: &str, entry: &Entry) -> bool {
        let value_stays = |key: OwnedValue| {
            let removes = |edit: &Edit| {
                edit.collection == VALUES
                    && matches!(edit.action, Action::Remove(_))
                    && edit.id() == key.get()
            };
            self.contents.get(VALUES).is_some_and(|values| values.get(key.get()).is_some())
                && !entry.edits.iter().any(removes)
        };
        let blocks = |(other, rows): (&Name, &Rows)| {
            (rows.alone || other == name) && !entry.dropped.contains(other)
        };
        !self.contents.iter().any(blocks)
            && !value_stays(root_key())
            && !value_stays(OwnedValue::string(name))
    }

    fn has_room_for_row(&self, edit: &Edit, id: &Id, entry: &Entry) -> bool {
        let collection = &edit.collection;
        if let Some(path) = nested::path_of(edit) {
            return self.contents.contains_key(collection) || can_make(&self.contents, &path);
        }
        match id.as_str().filter(|_| collection == VALUES) {
            Some(key) => self.has_room_for(key, entry),
            None => {
                is_hidden(collection)
                    || self.contents.contains_key(collection)
                    || self.has_room_for(collection, entry)
            }
        }
    }

    fn find(&mut self, collection: &str, known: &Known, entry: &Entry) -> Option<Known> {
        self.finder.find(self.contents.get(collection)?, known, entry.is_foreign)
    }

    /// The document under the id field that we use, which its writer may not have.
    fn restamped(&self, edit: &Edit, doc: &Document) -> Document {
        let rows =
            self.contents.get(&edit.collection).filter(|rows| rows.census.temporary < rows.len());
        match rows.filter(|rows| rows.id_field != edit.id_field) {
            None => doc.clone(),
            Some(rows) => Document::with_id_field(doc.root(), &rows.id_field)
                .unwrap_or_else(|| Document::with_temporary_id(doc.root())),
        }
    }

    fn sides(&mut self, edit: &Edit, entry: &Entry) -> Sides {
        let ours = edit.action.after().map(|doc| self.restamped(edit, doc));
        let Some(target) = edit.action.target() else {
            let stored = |rows: &Rows| Some(Known::of(rows.get(ours.as_ref()?.id_value())?, rows));
            let theirs = self.contents.get(&edit.collection).and_then(stored);
            return Sides { before: None, ours, theirs, is_guess: false };
        };
        let theirs = self.find(&edit.collection, target, entry);
        let Action::Patch(_, patch) = &edit.action else {
            return Sides { before: Some(target.doc.clone()), ours, theirs, is_guess: false };
        };
        let Patched { before, after, fit } = patch.apply(&theirs.as_ref().unwrap_or(target).doc);
        let is_guess = theirs.is_none() || fit == Fit::Guessed;
        Sides { before: Some(before), ours: Some(after), theirs, is_guess }
    }

    fn plan(&mut self, edit: &Edit, entry: &Entry) -> Step {
        let name = &edit.collection;
        let mut sides = self.sides(edit, entry);
        let written = sides.ours.clone();
        let merged = sides.merge_lists(edit);
        let anchor = match &edit.place {
            Place::Before(anchor) => self.find(name, anchor, entry),
            _ => None,
        };
        let id = sides.theirs().or(sides.ours.as_ref()).unwrap_or(edit.action.row()).id();
        let has_room = sides.theirs.is_some()
            || sides.ours.is_none()
            || self.has_room_for_row(edit, &id, entry);

        let key = (name.clone(), id.clone());
        // A patch shows only its own fields as they were, so each may reveal more of the edit.
        let shows_more =
            !self.histories.contains_key(&key) || matches!(edit.action, Action::Patch(..));
        let history = self
            .histories
            .entry(key)
            .or_insert_with(|| History { theirs: sides.theirs().cloned(), ..History::default() });
        history.contested.retain(|path| !merged.iter().any(|list| list.starts_with(path)));
        if let Some((before, theirs)) =
            sides.before.as_ref().zip(sides.theirs()).filter(|_| shows_more)
        {
            history.contest(differences(before, theirs));
        }
        let (result, cause) =
            outcome(&sides, meeting(&sides, &edit.place, history, has_room), history, self.rule);
        Step { id, sides, written, result, anchor, cause }
    }

    fn carry_out(&mut self, step: Step, edit: &Edit) -> Option<Edit> {
        let Step { sides: Sides { theirs, .. }, result, anchor, .. } = step;
        let is_placed = !matches!(edit.place, Place::Usual)
            && result.is_some()
            && (edit.action.target().is_some() || theirs.is_none());
        if theirs.as_ref().map(|known| &known.doc) == result.as_ref() && !is_placed {
            return None;
        }
        if !self.contents.contains_key(&edit.collection) {
            let like = nested::empty_rows(edit);
            match nested::path_of(edit) {
                Some(path) => make(&mut self.contents, &path, &like),
                None => _ = self.contents.insert(edit.collection.clone(), like),
            }
        }
        let rows = self.contents.get_mut(&edit.collection)?;
        if rows.census.temporary == rows.len() && (rows.form == Form::List || rows.is_empty()) {
            rows.id_field = edit.id_field.clone();
        }
        match &result {
            Some(doc) if is_placed => {
                rows.place(vec![doc.clone()], anchor.as_ref().map(|next| next.doc.id_value()))
            }
            Some(doc) => rows.store(doc.clone()),
            None => drop(rows.remove(theirs.as_ref()?.doc.id_value())),
        }
        Some(Edit {
            collection: edit.collection.clone(),
            id_field: rows.id_field.clone(),
            action: Action::between(theirs, result)?,
            place: if is_placed { anchor.map_or(Place::End, Place::Before) } else { Place::Usual },
            form: rows.form,
            nest: edit.nest.clone(),
        })
    }

    /// The contents, and each document for which one side did not get its way. Under
    /// [`Rule::Force`] there is no other side, so only an entry that could not be applied counts.
    pub fn finish(self) -> (Contents, Vec<Conflict>) {
        let mut conflicts = Vec::new();
        for ((collection, id), history) in self.histories {
            let Some(cause) = history.cause else { continue };
            let (winner, loser) = match self.rule {
                _ if history.is_lost => (OnConflict::FileWins, history.ours),
                Rule::Merge(OnConflict::FileWins) => (OnConflict::FileWins, history.ours),
                Rule::Merge(winner) => (winner, history.theirs),
                Rule::Force => continue,
            };
            let stored = self.contents.get(&collection).and_then(|rows| rows.get(id.get()));
            if loser.as_ref() != stored.map(|row| &row.doc) {
                let is_guess = history.is_guess;
                conflicts.push(Conflict { collection, id, loser, is_guess, cause, winner });
            }
        }
        conflicts.compact_sort_by(|a, b| (&a.collection, &a.id).cmp(&(&b.collection, &b.id)));
        (self.contents, conflicts)
    }
}

/// The row after the edit, and the cause of a conflict if there was one.
fn outcome(
    sides: &Sides,
    meeting: Meeting,
    history: &mut History,
    rule: Rule,
) -> (Option<Document>, Option<String>) {
    let theirs = sides.theirs();
    let under_their_id = |ours: &Document| match theirs {
        Some(theirs) if theirs.id_value() != ours.id_value() => theirs.with_contents(ours.root()),
        _ => ours.clone(),
    };
    match (meeting, &sides.before, &sides.ours, theirs) {
        (Meeting::ByField, Some(before), Some(ours), Some(theirs)) => {
            by_field(before, ours, theirs, history, rule)
        }
        (Meeting::Agreed | Meeting::ByField, ..) => (theirs.cloned(), None),
        (Meeting::Unopposed, ..) => (sides.ours.as_ref().map(under_their_id), None),
        (Meeting::Clash(cause), ..) if rule.lets_entries_win() => {
            (sides.ours.as_ref().map(under_their_id), Some(cause.to_owned()))
        }
        (Meeting::Clash(cause) | Meeting::Impossible(cause), ..) => {
            history.is_lost = true;
            (theirs.cloned(), Some(cause.to_owned()))
        }
    }
}

fn by_field(
    before: &Document,
    ours: &Document,
    theirs: &Document,
    history: &mut History,
    rule: Rule,
) -> (Option<Document>, Option<String>) {
    let mut clashes: Vec<FieldPath> = Vec::new();
    let mut judge = |path: &[&str], differs: bool| {
        let is_contested = differs || overlaps(&history.contested, path);
        if is_contested {
            clashes.push(path.iter().map(|key| (*key).to_owned()).collect());
        }
        !is_contested || rule.lets_entries_win()
    };
    let merged = Builder::with(|out| {
        merge_three(before.root(), ours.root(), theirs.root(), out, &mut judge);
        theirs.with_contents(out.value())
    });
    let cause = clashes.first().map(|path| format!("both sides changed `{}`", path.join(".")));
    history.contest(clashes);
    (Some(merged), cause)
}

/// `contents` with entries applied that must not be refused.
pub(in crate::storage::file) fn force<'e>(
    contents: Contents,
    entries: impl IntoIterator<Item = &'e Arc<Entry>>,
) -> Contents {
    let mut replay = Replay::new(contents, Rule::Force);
    for entry in entries {
        replay.apply(entry);
        replay.histories.clear();
    }
    lowered(replay.contents)
}
