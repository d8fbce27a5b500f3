//! Makes the text for new contents out of the old text.

use std::ops::Range;

use super::container::{Container, Piece};
use super::layout::{Naming, Role};
use super::outline::{Item, Member, Parsed};
use super::patch::patch;
use super::render_lines::{VoidLines, render_lines};
use super::spelling::Spelling;
use super::style::{Look, Output, document_in};
use crate::commit::{Name, VALUES, is_hidden};
use crate::compact_sort::CompactSort;
use crate::document::{Document, OwnedValue, Parser, ValueRef};
use crate::storage::settings::{Layout, Settings};
use crate::tables::{Contents, Form, Rows, changes_between, member_value};

/// What a top-level key, or the root, is to hold.
#[derive(Clone, Copy)]
enum Content<'c> {
    Collection(&'c Rows),
    Value(ValueRef<'c>),
}

fn stored_value<'c>(contents: &'c Contents, key: ValueRef<'_>) -> Option<ValueRef<'c>> {
    Some(member_value(&contents.get(VALUES)?.get(key)?.doc))
}

fn content<'c>(contents: &'c Contents, name: &str, key: ValueRef<'_>) -> Option<Content<'c>> {
    let collection = contents.get(name).filter(|_| !is_hidden(name)).map(Content::Collection);
    collection.or_else(|| stored_value(contents, key).map(Content::Value))
}

struct Renderer<'r> {
    text: &'r str,
    old: &'r Parsed,
}

/// `old` must be the outline of `text`. Also gives where the hidden versions of documents stood
/// that the new text leaves out.
pub(in crate::storage) fn render(
    text: &str,
    old: &Parsed,
    new: &Contents,
    naming: &Naming,
    settings: &Settings,
    void_lines: VoidLines,
) -> (String, Vec<Range<usize>>) {
    let (renderer, root) = (Renderer { text, old }, old.outline.root.clone());
    let mut out = Output::like(text, root.start, &settings.indent);
    if old.layout() == Some(Layout::Lines) && stored_value(new, naming.value_key().get()).is_none()
    {
        let hidden = render_lines(text, old, new, &naming.name, void_lines, &mut out);
        return (out.text, hidden);
    }
    // `{}` and `[]` say nothing of the style that their owner likes.
    let is_bare = text[root.clone()].len() <= 64 && !text[root.clone()].contains(['"', ':']);
    let is_spread = if is_bare {
        !settings.indent.is_empty()
    } else {
        text[root.clone()].contains(['\n', '\r'])
    };
    let look = Look::plain(is_spread, Spelling::of(text, old.outline.dialect));
    let is_one =
        naming.role == Role::Member || new.get(&naming.name).is_some_and(|rows| rows.alone);
    let single = content(new, if is_one { &naming.name } else { VALUES }, naming.value_key().get());
    out.push_trivia(&text[..root.start]);
    match (single, old.layout()) {
        (Some(content), Some(Layout::Object)) => renderer.fresh(content, &look, &mut out),
        (Some(content), _) => match old.outline.members.first().filter(|_| !root.is_empty()) {
            Some(member) => {
                renderer.member(member, content, naming.value_key().get(), &look, &mut out)
            }
            None => renderer.fresh(content, &look, &mut out),
        },
        (None, Some(Layout::Object)) if !root.is_empty() => {
            renderer.members(root.clone(), &old.outline.members, new, &look, &mut out)
        }
        (None, _) => Renderer { text: "{}", old }.members(0..2, &[], new, &look, &mut out),
    }
    out.push(if root.is_empty() { out.newline } else { &text[root.end..] });
    (out.text, Vec::new())
}

/// The document as it is written: without an id that its key implies.
fn written(rows: &Rows, doc: &Document, old_text: Option<&str>) -> Document {
    let had_it = || {
        old_text.and_then(document_in).is_some_and(|old| old.root().field(&rows.id_field).is_some())
    };
    if rows.form == (Form::Keyed { implicit: true }) && !had_it() {
        doc.without(|field| field == rows.id_field)
    } else {
        doc.clone()
    }
}

/// The pieces of the collection `new`, by the ranks that its rows had in `old`.
pub(super) fn row_pieces(old: &Rows, new: &Rows) -> Vec<Piece<Document>> {
    let changes = changes_between(&Name::default(), old, new);
    let mut dirty: Vec<usize> =
        changes.iter().filter_map(|change| Some(old.rank(change.before.as_ref()?.order))).collect();
    dirty.compact_sort();
    let (mut dirty, mut pieces, mut written, mut next) =
        (dirty.into_iter().peekable(), Vec::new(), 0, 0);
    let arrivals = changes
        .iter()
        .filter_map(|change| Some((new.rank(change.after.as_ref()?.order), Some(change))));
    for (rank, change) in arrivals.chain([(new.len(), None)]) {
        while written < rank {
            while dirty.next_if_eq(&next).is_some() {
                next += 1;
            }
            let run = (rank - written).min(dirty.peek().map_or(usize::MAX, |dirty| dirty - next));
            pieces.push(Piece::Same(next..next + run));
            (written, next) = (written + run, next + run);
        }
        written += 1;
        pieces.extend(change.and_then(|change| {
            let (doc, origin) =
                (change.after()?.clone(), change.before.as_ref().map(|row| old.rank(row.order)));
            Some(match origin {
                Some(at) if change.before() == change.after() => Piece::Same(at..at + 1),
                Some(at) => Piece::Edited(at, doc),
                None => Piece::New(doc),
            })
        }));
    }
    pieces
}

impl Renderer<'_> {
    /// Where the key that starts here ends, and where its value starts.
    fn after_key(&self, start: usize) -> (usize, usize) {
        let mut parser = Parser::json5(self.text);
        parser.at = start;
        let key_end = parser.key().map(drop).map_or(start, |()| parser.at);
        (key_end, parser.colon().map_or(key_end, |()| parser.at))
    }

    fn members(
        &self,
        span: Range<usize>,
        old: &[Member],
        new: &Contents,
        outer: &Look,
        out: &mut Output,
    ) {
        let wanted = |name: &Name| content(new, name, OwnedValue::string(name).get());
        let lasts: foldhash::HashMap<&Name, usize> =
            old.iter().enumerate().map(|(at, member)| (&member.name, at)).collect();
        let values = new
            .get(VALUES)
            .into_iter()
            .flat_map(Rows::docs)
            .filter_map(|doc| doc.id_value().as_str().map(Name::from));
        let mut added: Vec<Name> = new
            .keys()
            .filter(|name| !is_hidden(name))
            .cloned()
            .chain(values)
            .filter(|name| !lasts.contains_key(name))
            .collect();
        let mut pieces = Vec::new();
        for (at, member) in old.iter().enumerate() {
            // A collection that went, whose first document is in one that came, was renamed.
            let continues = |name: &Name| {
                self.old.contents.get(&member.name).zip(new.get(name)).is_some_and(|(old, new)| {
                    old.form == new.form
                        && new
                            .docs()
                            .next()
                            .map_or(old.is_empty(), |first| old.get(first.id_value()).is_some())
                })
            };
            match wanted(&member.name) {
                Some(_) if lasts[&member.name] != at => pieces.push(Piece::Same(at..at + 1)),
                Some(_) => pieces.push(Piece::Edited(at, member.name.clone())),
                None => pieces.extend(
                    added
                        .iter()
                        .position(continues)
                        .filter(|_| member.items.is_some())
                        .map(|found| Piece::Edited(at, added.remove(found))),
                ),
            }
        }
        pieces.extend(added.into_iter().map(Piece::New));

        let container = Container {
            text: self.text,
            span,
            len: old.len(),
            item: |at: usize| old[at].start..old[at].value.end,
        };
        let mut look = container.look(outer);
        if let Some(first) = old.first() {
            look.learn_colon(&self.text[self.after_key(first.start).0..first.value.start], true)
        }
        container.rewrite(&pieces, &look, out, |piece, out| match piece {
            Piece::Edited(at, name) => {
                let (member, key_end) = (&old[*at], self.after_key(old[*at].start).0);
                if member.name == *name {
                    out.push(&self.text[member.start..key_end])
                } else {
                    out.push(&look.spelling.key(name))
                }
                out.push(&self.text[key_end..member.value.start]);
                if let Some(content) = wanted(name) {
                    self.member(member, content, OwnedValue::string(name).get(), &look, out)
                }
            }
            Piece::New(name) => {
                out.key(name, &look);
                if let Some(content) = wanted(name) {
                    self.fresh(content, &look, out);
                }
            }
            Piece::Same(_) => {}
        });
    }

    fn member(
        &self,
        member: &Member,
        content: Content<'_>,
        key: ValueRef<'_>,
        outer: &Look,
        out: &mut Output,
    ) {
        let span = member.value.clone();
        match (content, member.items.as_ref().zip(self.old.contents.get(&member.name))) {
            (Content::Collection(new), Some((items, old)))
                if (old.form == Form::List) == (new.form == Form::List) =>
            {
                self.collection(span, items, old, new, outer, out)
            }
            // An array that has lost its last item that was no object.
            (Content::Collection(new), None) if new.form == Form::List => {
                let items = OwnedValue::build(|out| out.array(new.docs().map(Document::root)));
                patch(self.text, span, items.get(), outer, out)
            }
            (Content::Collection(_), _) => self.fresh(content, outer, out),
            (Content::Value(value), None)
                if stored_value(&self.old.contents, key) == Some(value) =>
            {
                out.push(&self.text[span])
            }
            (Content::Value(value), _) => patch(self.text, span, value, outer, out),
        }
    }

    fn fresh(&self, content: Content<'_>, look: &Look, out: &mut Output) {
        match content {
            Content::Value(value) => out.value(value, look),
            Content::Collection(rows) => {
                let empty = Renderer {
                    text: if rows.form == Form::List { "[]" } else { "{}" },
                    old: self.old,
                };
                empty.write_rows(
                    0..2,
                    &[],
                    &row_pieces(&Rows::default(), rows),
                    rows,
                    (look, &self.look_of_documents(&[], look)),
                    out,
                );
            }
        }
    }

    /// That of the collection's last document, or else of another collection's.
    fn look_of_documents(&self, items: &[Item], outer: &Look) -> Look {
        let elsewhere = || {
            self.old
                .outline
                .members
                .iter()
                .find_map(|member| member.items.as_ref()?.last())
                .filter(|item| item.span().end <= self.text.len())
        };
        let Some(item) = items.last().or_else(elsewhere) else { return outer.without_inner() };
        outer.of(
            self.text,
            if self.text.as_bytes()[item.start] != b'{' {
                self.after_key(item.start).1
            } else {
                item.start
            },
            8,
        )
    }

    fn collection(
        &self,
        span: Range<usize>,
        items: &[Item],
        old: &Rows,
        new: &Rows,
        outer: &Look,
        out: &mut Output,
    ) {
        match &row_pieces(old, new)[..] {
            [Piece::Same(run)] if run.len() == items.len() => out.push(&self.text[span]),
            pieces => self.write_rows(
                span,
                items,
                pieces,
                new,
                (outer, &self.look_of_documents(items, outer)),
                out,
            ),
        }
    }

    fn write_rows(
        &self,
        span: Range<usize>,
        items: &[Item],
        pieces: &[Piece<Document>],
        rows: &Rows,
        (outer, inner): (&Look, &Look),
        out: &mut Output,
    ) {
        let container = Container {
            text: self.text,
            span,
            len: items.len(),
            item: |at: usize| items[at].span(),
        };
        let mut look = container.look(outer);
        if items.len() == 1 {
            look.after_comma = inner.after_comma;
        }
        container.rewrite(pieces, &look, out, |piece, out| match piece {
            Piece::Edited(at, doc) => {
                let span = items[*at].span();
                let value =
                    if rows.form == Form::List { span.start } else { self.after_key(span.start).1 }
                        ..span.end;
                out.push(&self.text[span.start..value.start]);
                patch(
                    self.text,
                    value.clone(),
                    written(rows, doc, Some(&self.text[value])).root(),
                    inner,
                    out,
                );
            }
            Piece::New(doc) => {
                if rows.form != Form::List {
                    out.key(&doc.id().to_string(), inner);
                }
                out.value(written(rows, doc, None).root(), inner);
            }
            Piece::Same(_) => {}
        });
    }
}
