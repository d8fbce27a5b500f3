//! Reads the lines that were added to a text, at a cost that follows their number alone.
//!
//! Invariant: the rows come out as reading the whole text would give them. Where that would take
//! more than the new lines, the answer is `None`, and the caller reads the whole text.

use std::borrow::Cow;

use super::lines::{Ending, HIDDEN_LINE_REMARK, LinesSummary, corrupt_line_remark};
use super::scan::{Reader, Scanner};
use crate::document::{Document, Id, STANDARD_ID_FIELDS};
use crate::tables::{ID_FIELD_VOTERS, Rows, changes_between};

/// The text so far, with its new lines.
pub(in crate::storage) struct Tail {
    pub rows: Rows,
    pub summary: LinesSummary,
    /// What is worth a notice, by offset in the new lines.
    pub remarks: Vec<(usize, String)>,
}

impl Reader<'_, '_> {
    /// Our text continues one that holds `old`, from the start of its torn line if it has one.
    /// `expected` is `old` with the documents that we know to have been appended since, which
    /// keep their identities.
    pub fn tail(&self, before: &LinesSummary, old: &Rows, expected: &Rows) -> Option<Tail> {
        let continues = match before.ending {
            Ending::Terminated | Ending::Torn => true,
            Ending::Unterminated => self.text.starts_with(['\n', '\r']),
            Ending::Open => false,
        };
        // The first row decides the layout and the id field.
        if !continues || old.is_empty() {
            return None;
        }
        let lines = Scanner::new(self).read_lines(usize::MAX);
        let mut summary = LinesSummary {
            ending: lines.summary.ending,
            count: before.count + lines.summary.count,
            corrupt: before.corrupt + lines.summary.corrupt,
            is_update_log: before.is_update_log || lines.summary.is_update_log,
            ..before.clone()
        };
        let most_corrupt = summary.count as f64 * self.settings.max_corrupt_share;
        if lines.has_commands
            || summary.ending == Ending::Open
            || summary.corrupt as f64 > most_corrupt
        {
            return None;
        }
        // A torn line is not remarked on, since its writer is most likely about to finish it.
        let corrupt = lines.mistakes.iter().take(lines.summary.corrupt.min(20));
        let mut remarks: Vec<_> =
            corrupt.map(|(at, cause)| (*at, corrupt_line_remark(cause, summary.corrupt))).collect();

        let listing = lines.docs.into_listing();
        let mut growing = Growing::new(old, expected)?;
        let mut hides = lines.summary.has_hidden.then_some(0);
        for (item, doc) in listing.items.iter().zip(listing.docs) {
            match growing.add(doc, self.settings.id_field_of(&self.naming.name))? {
                Added::Row => {}
                Added::Replacement => hides = hides.or(Some(item.start)),
                Added::Repeat => remarks.push((item.start, self.repeat_remark(old))),
            }
        }
        summary.has_hidden |= hides.is_some();
        if let Some(at) = hides.filter(|_| !summary.is_update_log && !before.has_hidden) {
            remarks.push((at, format!("a line is hidden: {HIDDEN_LINE_REMARK}")));
        }
        Some(Tail { rows: growing.finish()?, summary, remarks })
    }

    fn repeat_remark(&self, rows: &Rows) -> String {
        format!(
            "collection `{}`: a document repeats an earlier one's `{}`, and is served under a temporary id",
            self.naming.name, rows.id_field
        )
    }
}

enum Added {
    Row,
    /// By NeDB's rule for `_id`.
    Replacement,
    /// A row under a temporary id, because its own is taken.
    Repeat,
}

/// Rows to which lines are being added.
struct Growing<'r> {
    old: &'r Rows,
    rows: Rows,
    /// The appended documents whose lines are yet to come, last first.
    awaited: Vec<Document>,
    /// Another program's documents since the last awaited one, which stand at the end for now.
    run: Vec<Id>,
}

impl<'r> Growing<'r> {
    fn new(old: &'r Rows, expected: &Rows) -> Option<Self> {
        let mut awaited = Vec::new();
        for change in changes_between(&Default::default(), old, expected).into_iter().rev() {
            let is_appended = |row: &_| change.before.is_none() && is_after_all(row, old);
            awaited.push(change.after.as_ref().filter(is_appended)?.doc.clone());
        }
        let rows = expected.clone();
        (old.id_field == rows.id_field).then_some(Self { old, rows, awaited, run: Vec::new() })
    }

    fn add(&mut self, doc: Cow<'_, Document>, configured: Option<&str>) -> Option<Added> {
        if let Some(next) = self.awaited.pop_if(|next| *next == *doc) {
            let stored = |id: Id| self.rows.get(id.get()).map(|row| row.doc.clone());
            let run = self.run.drain(..).filter_map(stored).collect();
            self.rows.place(run, Some(next.id_value()));
            return Some(Added::Row);
        }
        if configured.is_none() && self.would_change_id_field(&doc) {
            return None;
        }
        let named = Document::with_id_field(doc.root(), &self.rows.id_field);
        let is_taken = |doc: &Document| self.rows.get(doc.id_value()).is_some();
        let (doc, added) = match named {
            Some(doc) if !is_taken(&doc) => (doc, Added::Row),
            Some(doc) if self.awaited.iter().any(|other| other.id_value() == doc.id_value()) => {
                return None;
            }
            Some(doc) if self.rows.id_field == "_id" => {
                self.rows.store(doc);
                return Some(Added::Replacement);
            }
            Some(_) => (Document::with_temporary_id(doc.root()), Added::Repeat),
            None => (Document::with_temporary_id(doc.root()), Added::Row),
        };
        if !self.awaited.is_empty() {
            self.run.push(doc.id());
        }
        self.rows.store(doc);
        Some(added)
    }

    fn would_change_id_field(&self, doc: &Document) -> bool {
        let is_undecided = self.old.len() - self.old.census.temporary < ID_FIELD_VOTERS;
        let is_rival = |field: &str| {
            field != self.rows.id_field && doc.root().field(field).is_some_and(Id::accepts)
        };
        is_undecided && STANDARD_ID_FIELDS.into_iter().any(is_rival)
    }

    fn finish(self) -> Option<Rows> {
        self.awaited.is_empty().then_some(self.rows)
    }
}

fn is_after_all(row: &&crate::commit::Row, rows: &Rows) -> bool {
    rows.iter_from(row.order).next().is_none()
}
