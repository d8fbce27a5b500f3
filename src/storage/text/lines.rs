//! Reads the lines layout: JSON Lines, with NeDB's rules for replaced and deleted documents.

use std::borrow::Cow;

use foldhash::HashMap;

use super::hints::Hints;
use super::outline::{Item, Shadow};
use super::scan::{Listing, Reader, Scanner, Step};
use super::spelling::Spelling;
use super::style::{Look, indentation, newline_of, unit_of};
use crate::commit::{INDEXES, Name};
use crate::conventions::LogSigns;
use crate::document::{Document, Id, ValueRef};
use crate::storage::settings::Layout;
use crate::tables::Form;

/// The living lines of one collection, in the order of their first appearance.
#[derive(Default)]
pub(super) struct Living<'h> {
    lines: Vec<Option<(Item, Cow<'h, Document>)>>,
    /// Where each id is in `lines`, and its first line among the shadows if it has several.
    places: HashMap<Id, (usize, Option<usize>)>,
}

impl<'h> Living<'h> {
    /// Takes in a line about `id`; without a document, the line deletes.
    fn put(
        &mut self,
        collection: &Name,
        id: Id,
        item: Item,
        doc: Option<Cow<'h, Document>>,
        shadows: &mut Vec<Shadow>,
    ) {
        let shadow = |item: Item| Shadow {
            collection: collection.clone(),
            id: id.clone(),
            span: item.span(),
            leads: false,
            is_version: true,
        };
        let place = self.places.get(&id).copied();
        let voided = place.and_then(|(at, first)| {
            let (earlier, _) = self.lines[at].take()?;
            shadows.push(Shadow { leads: first.is_none() && doc.is_some(), ..shadow(earlier) });
            Some(shadows.len() - 1)
        });
        match (doc, place) {
            (Some(doc), Some((at, first))) => {
                self.lines[at] = Some((item, doc));
                self.places.insert(id, (at, first.or(voided)));
            }
            (Some(doc), None) => {
                self.places.insert(id, (self.lines.len(), None));
                self.lines.push(Some((item, doc)));
            }
            (None, _) => {
                shadows.push(Shadow { is_version: false, ..shadow(item) });
                if let Some((_, Some(first))) = place {
                    shadows[first].leads = false;
                }
                self.places.remove(&id);
            }
        }
    }

    pub fn into_listing(self) -> Listing<'h> {
        let (items, docs) = self.lines.into_iter().flatten().unzip();
        Listing { items, docs }
    }
}

fn line_end(text: &str, from: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &text.as_bytes()[from..]).map_or(text.len(), |at| from + at)
}

/// A faulty document that is spread over lines goes as a whole, or the objects inside it would
/// pass for rows. It ends where the next one starts.
fn end_of_corrupt(text: &str, start: usize) -> usize {
    let mut end = line_end(text, start);
    let margin = start - text[..start].trim_end_matches([' ', '\t']).len();
    let mut is_spread = text[start..end].trim_end() == "{";
    let mut at = end;
    while at < text.len() {
        let line = &text[at + 1..line_end(text, at + 1)];
        at += 1 + line.len();
        if line.trim().is_empty() {
            continue;
        }
        let is_inside = indentation(line).len() > margin;
        let starts_document = line.trim_start().starts_with('{');
        is_spread |= is_inside && !starts_document && text[start..].starts_with('{');
        if !is_spread || (starts_document && !is_inside) {
            break;
        }
        end = at;
    }
    end
}

/// Whether the line says that its `_id` is gone, as NeDB or leaf-db spell it. Beside other fields,
/// `__deleted` is the application's own.
pub(crate) fn is_deletion(line: ValueRef<'_>) -> bool {
    let is_set = |flag| line.field(flag).and_then(ValueRef::as_bool) == Some(true);
    is_set("$$deleted")
        || (is_set("__deleted") && line.field("_id").is_some() && line.fields().count() == 2)
}

/// How a text of lines stops, which decides whether more can be read or written after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::storage) enum Ending {
    /// With a line end, or it is empty.
    #[default]
    Terminated,
    /// With a sound line that lacks its line end.
    Unterminated,
    /// In the middle of its last line.
    Torn,
    /// In the middle of a document that takes several lines.
    Open,
}

/// All that must be known of a text of lines to continue it.
#[derive(Clone, Debug)]
pub(in crate::storage) struct LinesSummary {
    pub ending: Ending,
    /// Of documents, sound or not. Neither count includes a torn last line.
    pub count: usize,
    pub corrupt: usize,
    /// Whether a later line hides an earlier one.
    pub has_hidden: bool,
    /// Whether it shows itself to be NeDB's or leaf-db's, where a repeated id is an update.
    pub is_update_log: bool,
    pub signs: LogSigns,
    pub(super) look: Look,
    pub(super) newline: &'static str,
    /// One level of indentation, for documents that take several lines.
    pub(super) unit: Name,
}

impl Default for LinesSummary {
    fn default() -> Self {
        Self::without_rows("")
    }
}

impl LinesSummary {
    pub(super) fn without_rows(text: &str) -> Self {
        let is_terminated = text.is_empty() || text.ends_with(['\n', '\r']);
        Self {
            ending: if is_terminated { Ending::Terminated } else { Ending::Unterminated },
            count: 0,
            corrupt: 0,
            has_hidden: false,
            is_update_log: false,
            signs: LogSigns::default(),
            look: Look::plain(false, Spelling::default()),
            newline: newline_of(text),
            unit: Name::default(),
        }
    }

    pub fn has_corrupt_lines(&self) -> bool {
        self.corrupt > 0 || self.ending == Ending::Torn
    }
}

/// What a run of lines holds.
#[derive(Default)]
pub(super) struct Lines<'h> {
    pub docs: Living<'h>,
    indexes: Living<'h>,
    /// For each corrupt line, where it went wrong and why.
    pub mistakes: Vec<(usize, String)>,
    /// Whether one deletes a document, or is about an index.
    pub has_commands: bool,
    pub summary: LinesSummary,
}

pub(super) fn corrupt_line_remark(cause: &str, count: usize) -> String {
    format!(
        "{cause}; this line ({count} in all) is left out, and the next save that rewrites the file moves it to displaced.jsonl"
    )
}

pub(super) const HIDDEN_LINE_REMARK: &str = "a later line with the same `_id` takes the place of an \
    earlier one, as in NeDB; to make each line a row, name another id field with `Options::id_field`";

impl<'h> Scanner<'_, '_, 'h> {
    pub(super) fn lines(&mut self) -> Step<()> {
        let Reader { text, naming, settings, .. } = *self.reader;
        self.scanned.outline.layout = Some(Layout::Lines);
        self.scanned.outline.root = 0..text.len();
        // Far more than are allowed, but known early: a text that is not lines at all ends here.
        let line_ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).count();
        let hopeless = 2 + (line_ends as f64 * settings.max_corrupt_share) as usize;
        let lines = self.read_lines(if settings.thorough { usize::MAX } else { hopeless });
        self.refuse_too_many_mistakes(&lines)?;

        let Lines { docs, indexes, mistakes, mut summary, .. } = lines;
        let shown = if settings.thorough { usize::MAX } else { 20 };
        for (offset, cause) in mistakes.iter().take(shown) {
            self.scanned.remarks.push((*offset, corrupt_line_remark(cause, mistakes.len())));
        }
        let shadows = &self.scanned.outline.shadows;
        if let Some(first) = shadows.first().filter(|_| !summary.is_update_log) {
            let remark =
                format!("this line ({} in all) is hidden: {HIDDEN_LINE_REMARK}", shadows.len());
            self.scanned.remarks.push((first.span.start, remark));
        }
        let listing = docs.into_listing();
        summary.look.spelling = Spelling::of(text, self.scanned.outline.dialect);
        if let Some(last) = listing.items.last() {
            summary.look = summary.look.of(text, last.start, 8);
            summary.unit = unit_of(&text[last.span()]).unwrap_or_default().into();
        }
        self.scanned.outline.lines = summary;
        self.add_collection(naming.name.clone(), 0, 0, Form::List, listing);
        if !indexes.lines.is_empty() {
            self.add_collection(INDEXES.into(), 0, 0, Form::List, indexes.into_listing());
        }
        Ok(())
    }

    /// Gives up once it has met more than `most_mistakes`.
    pub(super) fn read_lines(&mut self, most_mistakes: usize) -> Lines<'h> {
        let Reader { text, naming, settings, previous, .. } = *self.reader;
        let id_field = settings.id_field_of(&naming.name);
        let last_line = memchr::memrchr2(b'\n', b'\r', text.as_bytes()).map_or(0, |end| end + 1);
        let mut hints = Hints::new(previous, &naming.name);
        let mut lines = Lines { summary: LinesSummary::without_rows(text), ..Lines::default() };
        loop {
            let blank = self.parser.skip_blank();
            let start = self.parser.at;
            if start == text.len() || lines.mistakes.len() > most_mistakes {
                break;
            }
            match blank.and_then(|()| self.line(&mut hints, id_field)) {
                Ok((item, doc)) => self.take_line(&mut lines, item, doc, id_field),
                Err(error) => {
                    self.parser.at = end_of_corrupt(text, start);
                    self.scanned.outline.corrupt.push(start..self.parser.at);
                    lines.mistakes.push((error.offset.min(self.parser.at), error.message));
                    if start >= last_line && lines.summary.ending != Ending::Open {
                        lines.summary.ending = Ending::Torn;
                        continue;
                    }
                    if error.offset >= last_line {
                        lines.summary.ending = Ending::Open;
                    }
                    lines.summary.corrupt += 1;
                }
            }
            lines.summary.count += 1;
        }
        lines.summary.has_hidden = !self.scanned.outline.shadows.is_empty();
        lines.summary.is_update_log |=
            lines.has_commands || matches!(&*naming.extension, "db" | "fdb");
        lines
    }

    fn take_line(
        &mut self,
        lines: &mut Lines<'h>,
        item: Item,
        doc: Cow<'h, Document>,
        id_field: Option<&str>,
    ) {
        let naming = self.reader.naming;
        let shadows = &mut self.scanned.outline.shadows;
        let root = doc.root();
        let is_set = |flag| root.field(flag).and_then(|flag| flag.as_bool()) == Some(true);
        let counts = |id: &_| Id::accepts(*id) && id_field.is_none_or(|field| field == "_id");
        if let Some(id) = root.field("_id").filter(counts).map(Id::from) {
            let deletes = is_deletion(root);
            lines.has_commands |= deletes;
            lines.summary.is_update_log |=
                lines.docs.places.contains_key(&id) && is_set("__deleted");
            if deletes {
                lines.summary.signs.note_command(root);
            }
            return lines.docs.put(&naming.name, id, item, (!deletes).then_some(doc), shadows);
        }
        let created = root
            .field("$$indexCreated")
            .and_then(|index| Document::with_id_field(index, "fieldName"));
        let (id, index) = match (created, root.field("$$indexRemoved")) {
            (Some(index), _) => (index.id(), Some(Cow::Owned(index))),
            (None, Some(removed)) => (removed.into(), None),
            (None, None) => return lines.docs.lines.push(Some((item, doc))),
        };
        lines.has_commands = true;
        lines.summary.signs.note_command(root);
        // In a folder, the signs alone carry NeDB's indexes.
        if naming.role == super::Role::Whole {
            lines.indexes.put(&INDEXES.into(), id, item, index, shadows);
        }
    }

    fn refuse_too_many_mistakes(&mut self, lines: &Lines<'_>) -> Step<()> {
        let Reader { text, settings, .. } = *self.reader;
        let (Some((offset, cause)), Some(last)) =
            (lines.mistakes.first(), self.scanned.outline.corrupt.last())
        else {
            return Ok(());
        };
        let count = lines.summary.count + usize::from(lines.summary.ending == Ending::Torn);
        // A lone line that has its end is more likely a whole database with a typo.
        let has_its_end = last.end < text.len()
            || (text[last.clone()].trim_end().ends_with('}') && *offset < last.end);
        let is_last_cut_short = text[last.end..].trim().is_empty()
            && text[last.start..].starts_with(['{', '\0'])
            && !(count == 1 && has_its_end);
        let counted = lines.mistakes.len() - usize::from(is_last_cut_short);
        if counted as f64 <= count as f64 * settings.max_corrupt_share {
            return Ok(());
        }
        let share = settings.max_corrupt_share * 100.0;
        let message = format!(
            "{cause}; more than {share:.0}% of the lines are corrupt (see `Options::max_corrupt_share`)"
        );
        if !settings.thorough {
            return Err(self.parser.error(*offset, message));
        }
        self.scanned.mistakes.push((*offset, message));
        Ok(())
    }

    fn line(
        &mut self,
        hints: &mut Hints<'h>,
        id_field: Option<&str>,
    ) -> Step<(Item, Cow<'h, Document>)> {
        let (text, start) = (self.reader.text, self.parser.at);
        let line = match hints.recognise(text, start) {
            Some((item, doc)) => {
                self.parser.at += item.len;
                (item, Cow::Borrowed(doc))
            }
            None if self.parser.peek() != Some(b'{') => {
                return Err(self.parser.expected("a document, in braces"));
            }
            None => {
                let doc = self.document(id_field)?;
                let item = Item::new(text, start..self.parser.at);
                hints.missed(&item);
                (item, Cow::Owned(doc))
            }
        };
        let rest = text[self.parser.at..].trim_start_matches([' ', '\t']);
        let rest = rest.strip_prefix(',').unwrap_or(rest).trim_start_matches([' ', '\t']);
        self.parser.at = text.len() - rest.len();
        match self.parser.peek() {
            None | Some(b'\n' | b'\r' | b'/') => Ok(line),
            Some(_) => Err(self.parser.expected("the end of the line")),
        }
    }
}
