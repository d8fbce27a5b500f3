//! Makes the text of a lines file. A document is changed on its own line, and not by appending
//! as NeDB does, so that the file does not grow and other programs read it right.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::lines::{Ending, LinesSummary};
use super::outline::{Item, Parsed};
use super::patch::patch;
use super::style::Output;
use crate::commit::{INDEXES, Name};
use crate::compact_sort::CompactSort;
use crate::document::{Document, Id, OwnedValue};
use crate::tables::{Contents, Rows, changes_between};

/// What becomes of lines that later ones have replaced or removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum VoidLines {
    Keep,
    Drop,
}

/// What takes the place of a span of the old text.
enum Splice {
    Cut,
    /// As `Cut`, for a version of a document that a later line hides.
    CutHidden,
    Patch(Document),
    /// A line of its own, perhaps made from the text of an old one.
    Line(Option<Range<usize>>, Document),
}

/// Lines to put at the end of a text that has no torn one.
pub(in crate::storage) fn new_lines<'d>(
    old: &LinesSummary,
    docs: impl Iterator<Item = &'d Document>,
) -> String {
    let mut out = Output::like(old.newline, 0, &old.unit);
    for doc in docs {
        if out.text.is_empty() && old.ending == Ending::Unterminated {
            out.push(old.newline);
        }
        out.value(doc.root(), &old.look);
        out.push(old.newline);
    }
    out.text
}

/// Gives where the hidden versions stood that it leaves out.
pub(super) fn render_lines(
    text: &str,
    old: &Parsed,
    new: &Contents,
    name: &Name,
    void_lines: VoidLines,
    out: &mut Output,
) -> Vec<Range<usize>> {
    let mut splices: Vec<(Range<usize>, Splice)> =
        old.outline.corrupt.iter().map(|line| (line.clone(), Splice::Cut)).collect();
    let none = Rows::default();
    for collection in [name, &INDEXES.into()] {
        let (items, rows) =
            old.collection(collection).map_or((&[][..], &none), |(_, items, rows)| (items, rows));
        plan(
            text,
            old,
            collection,
            (items, rows),
            new.get(collection).unwrap_or(&none),
            void_lines,
            &mut splices,
        );
    }
    splices.compact_sort_by_key(|(span, _)| (span.start, span.end));

    let look = &old.outline.lines.look;
    let mut hidden = Vec::new();
    let mut copied = 0;
    for (span, splice) in splices {
        if matches!(splice, Splice::CutHidden) {
            hidden.push(span.clone());
        }
        let is_cut = matches!(splice, Splice::Cut | Splice::CutHidden);
        let span = if is_cut { whole_line(text, span) } else { span };
        out.push(&text[copied..span.start.max(copied)]);
        copied = copied.max(span.end);
        match splice {
            Splice::Cut | Splice::CutHidden => {}
            Splice::Patch(doc) => patch(text, span, doc.root(), look, out),
            Splice::Line(source, doc) => {
                let end_line = |out: &mut Output| {
                    out.push(if out.text.is_empty() || out.text.ends_with(['\n', '\r']) {
                        ""
                    } else {
                        out.newline
                    })
                };
                end_line(out);
                match source {
                    Some(source) => patch(text, source, doc.root(), look, out),
                    None => out.value(doc.root(), look),
                }
                end_line(out);
            }
        }
    }
    out.push(&text[copied..]);
    hidden
}

fn plan(
    text: &str,
    parsed: &Parsed,
    name: &Name,
    (items, old): (&[Item], &Rows),
    new: &Rows,
    void_lines: VoidLines,
    splices: &mut Vec<(Range<usize>, Splice)>,
) {
    let shadows = || parsed.outline.shadows.iter().filter(|shadow| shadow.collection == *name);
    let leading: HashMap<&Id, &Range<usize>> =
        shadows().filter(|shadow| shadow.leads).map(|shadow| (&shadow.id, &shadow.span)).collect();
    let span_of =
        |doc: &Document| old.get(doc.id_value()).map(|row| items[old.rank(row.order)].span());
    let before_line_of = |doc: &Document| {
        leading
            .get(&doc.id())
            .map(|span| (*span).clone())
            .or_else(|| span_of(doc))
            .map(|span| whole_line(text, span).start)
    };
    let as_line = |doc: &Document| match name == INDEXES {
        true => Document::loose(
            OwnedValue::build(|out| out.object([("$$indexCreated", doc.root())])).get(),
        ),
        false => doc.clone(),
    };

    let changes = changes_between(name, old, new);
    let placed: HashSet<Id> = changes
        .iter()
        .filter(|change| change.moved || change.before.is_none() || change.after.is_none())
        .map(|change| change.id())
        .collect();
    let mut lines = Vec::new();
    // From the back, so that each run of placed rows finds the row that it goes before just once.
    let mut anchor = (u64::MAX, text.len());
    for change in changes.iter().rev().filter(|change| change.kind.is_some()) {
        let source = change.before().and_then(span_of);
        if !placed.contains(&change.id()) {
            splices.extend(
                source
                    .zip(change.after())
                    .filter(|_| {
                        void_lines == VoidLines::Keep || !leading.contains_key(&change.id())
                    })
                    .map(|(span, doc)| (span, Splice::Patch(as_line(doc)))),
            );
            continue;
        }
        splices.extend(source.clone().map(|span| (span, Splice::Cut)));
        if let Some(row) = &change.after {
            let next = new.iter_from(row.order + 1).next();
            anchor = (
                row.order,
                next.map_or(text.len(), |next| {
                    if next.order == anchor.0 {
                        anchor.1
                    } else {
                        before_line_of(&next.doc).unwrap_or(text.len())
                    }
                }),
            );
            lines.push((anchor.1..anchor.1, Splice::Line(source, as_line(&row.doc))));
        }
    }
    splices.extend(lines.into_iter().rev());
    for shadow in
        shadows().filter(|shadow| void_lines == VoidLines::Drop || placed.contains(&shadow.id))
    {
        // The first line of a document that stays takes its latest contents, to keep its place.
        let living =
            new.get(shadow.id.get()).filter(|_| shadow.leads && !placed.contains(&shadow.id));
        if let Some((row, latest)) = living.and_then(|row| Some((row, span_of(&row.doc)?))) {
            let start = whole_line(text, shadow.span.clone()).start;
            splices.extend([
                (start..start, Splice::Line(Some(latest.clone()), as_line(&row.doc))),
                (latest, Splice::Cut),
            ]);
        }
        let is_kept = shadow.is_version && name != INDEXES;
        splices.push((shadow.span.clone(), if is_kept { Splice::CutHidden } else { Splice::Cut }));
    }
}

/// The span with its indentation, comma and line end. A comment on the line stays.
fn whole_line(text: &str, span: Range<usize>) -> Range<usize> {
    let rest = text[span.end..].trim_start_matches([' ', '\t']);
    let rest = rest.strip_prefix(',').unwrap_or(rest).trim_start_matches([' ', '\t']);
    let before = text[..span.start].trim_end_matches([' ', '\t']);
    if !(before.is_empty() || before.ends_with(['\n', '\r'])) {
        return span.start..text.len() - rest.len();
    }
    let rest = ["\r\n", "\n", "\r"].iter().find_map(|end| rest.strip_prefix(end)).unwrap_or(rest);
    before.len()..text.len() - rest.len()
}
