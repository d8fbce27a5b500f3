//! Reads the lines layout: JSON Lines, with NeDB's rules for replaced and deleted documents.

use std::borrow::Cow;
use std::ops::Range;

use foldhash::HashMap;

use super::hints::Hints;
use super::outline::{Item, Shadow};
use super::scan::{Listing, Reader, Scanner, Step};
use crate::commit::{INDEXES, Name};
use crate::document::{Document, Id};
use crate::store::Form;

/// The living lines of one collection, in the order of their first appearance.
#[derive(Default)]
struct Living<'h> {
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
        let mut shadow = |span: Range<usize>, leads| {
            shadows.push(Shadow { collection: collection.clone(), id: id.clone(), span, leads });
            shadows.len() - 1
        };
        let place = self.places.get(&id).copied();
        let voided = place.and_then(|(at, first)| {
            Some(shadow(self.lines[at].take()?.0.span(), first.is_none() && doc.is_some()))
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
                shadow(item.span(), false);
                place
                    .and_then(|(_, first)| first)
                    .into_iter()
                    .for_each(|first| shadows[first].leads = false);
                self.places.remove(&id);
            }
        }
    }

    fn into_listing(self) -> Listing<'h> {
        let (items, docs) = self.lines.into_iter().flatten().unzip();
        Listing { items, docs }
    }
}

fn line_end(text: &str, from: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &text.as_bytes()[from..]).map_or(text.len(), |at| from + at)
}

impl<'h> Scanner<'_, '_, 'h> {
    pub(super) fn lines(&mut self) -> Step<()> {
        let Reader { text, naming, settings, previous, .. } = *self.reader;
        let (name, indexes_name, id_field) =
            (&naming.name, Name::from(INDEXES), settings.id_field_of(&naming.name));
        let (mut hints, mut docs, mut indexes) =
            (Hints::new(previous, name), Living::default(), Living::default());
        let (mut lines, mut mistakes) = (0, Vec::new());
        // Far more than are allowed, but known early: a text that is not lines at all ends here.
        let hopeless = 2
            + (memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).count() as f64
                * settings.max_corrupt_share) as usize;
        loop {
            let blank = self.parser.skip_blank();
            let start = self.parser.at;
            if start == text.len() || (mistakes.len() > hopeless && !settings.thorough) {
                break;
            }
            lines += 1;
            let (item, doc) = match blank.and_then(|()| self.line(&mut hints, id_field)) {
                Ok(line) => line,
                Err(error) => {
                    self.parser.at = line_end(text, start);
                    self.scanned.outline.corrupt.push(start..self.parser.at);
                    mistakes.push((error.offset.min(self.parser.at), error.message));
                    continue;
                }
            };
            let (root, shadows) = (doc.root(), &mut self.scanned.outline.shadows);
            let id = root
                .field("_id")
                .filter(|id| Id::accepts(*id) && id_field.is_none_or(|field| field == "_id"))
                .map(Id::from);
            let created = root
                .field("$$indexCreated")
                .and_then(|index| Document::with_id_field(index, "fieldName"));
            match (id, created, root.field("$$indexRemoved")) {
                (Some(id), ..)
                    if root.field("$$deleted").and_then(|flag| flag.as_bool()) == Some(true) =>
                {
                    docs.put(name, id, item, None, shadows)
                }
                (Some(id), ..) => docs.put(name, id, item, Some(doc), shadows),
                (_, Some(index), _) if naming.role == super::Role::Whole => {
                    indexes.put(&indexes_name, index.id(), item, Some(Cow::Owned(index)), shadows)
                }
                (_, _, Some(removed)) if naming.role == super::Role::Whole => {
                    indexes.put(&indexes_name, removed.into(), item, None, shadows)
                }
                (_, None, None) => docs.lines.push(Some((item, doc))),
                // In a folder, NeDB's indexes are left in their file and not applied.
                _ => {}
            }
        }
        let torn = self.scanned.outline.corrupt.last().is_some_and(|last| {
            // A lone line that has its end is more likely a whole database with a typo.
            let is_mistyped = lines == 1
                && (last.end < text.len()
                    || text[last.clone()].trim_end().ends_with('}')
                        && mistakes.first().is_some_and(|(offset, _)| *offset < last.end));
            text[last.end..].trim().is_empty()
                && text[last.start..].starts_with(['{', '\0'])
                && !is_mistyped
        });
        let counted = mistakes.len() - usize::from(torn);
        if let Some((offset, cause)) = mistakes
            .first()
            .filter(|_| counted as f64 > f64::from(lines) * settings.max_corrupt_share)
        {
            let share = settings.max_corrupt_share * 100.0;
            let message = format!(
                "{cause}; more than {share:.0}% of the lines are corrupt (see `Options::max_corrupt_share`)"
            );
            if !settings.thorough {
                return Err(self.parser.error(*offset, message));
            }
            self.scanned.mistakes.push((*offset, message));
        }
        let shown = if settings.thorough { usize::MAX } else { 20 };
        let count = mistakes.len();
        let remark = |(offset, cause)| {
            (
                offset,
                format!(
                    "{cause}; this line ({count} in all) is left out, and the next save moves it to displaced.jsonl"
                ),
            )
        };
        self.scanned.remarks.extend(mistakes.into_iter().take(shown).map(remark));
        self.add_collection(name.clone(), 0, 0, Form::List, docs.into_listing());
        if !indexes.lines.is_empty() {
            self.add_collection(indexes_name, 0, 0, Form::List, indexes.into_listing());
        }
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
