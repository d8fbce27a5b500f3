//! Changes a YAML text into that of another value, copying every part that is the same.

use std::ops::Range;

use super::fresh::{Fresh, Place, Within, Writer, is_same_type, model_among};
use super::links::{Links, pairing_key};
use super::tree::{BlockScalar, Entry, Form, LINE_ENDS, Node, Tag, end_of_line};
use crate::document::ValueRef;
use crate::storage::text::container::{Container, Piece};
use crate::storage::text::pairing::{Pieces, field_pieces, item_pieces};
use crate::storage::text::spelling::Spelling;
use crate::storage::text::style::{Look, Output};

/// The stretch of the old text that one value may take.
pub(super) struct Slot<'n> {
    pub node: &'n Node,
    /// From its dash or its colon to the end of its entry.
    pub span: Range<usize>,
    pub place: Place,
    /// What new parts of it should be like, where it does not show that itself.
    pub neighbour: Option<&'n Node>,
}

impl Slot<'_> {
    pub fn after_properties(&self) -> usize {
        self.node.properties.as_ref().map_or(self.span.start, |properties| properties.end)
    }
}

pub(super) struct Patcher<'t> {
    pub text: &'t str,
    pub writer: Writer<'t>,
    links: Links,
    /// The block scalar in which the new text ends so far.
    pub open: Option<BlockScalar>,
}

/// Gives the new text, and its side effects.
pub(super) fn document(
    text: &str,
    root: Option<&Node>,
    new: ValueRef<'_>,
) -> (String, Vec<(usize, String)>) {
    let writer = Writer::new(text, root);
    let mut patcher = Patcher { text, writer, links: Links::default(), open: None };
    let mut out = Output::like(text, text.len(), "  ");
    match root {
        Some(root) => patcher.root(root, new, &mut out),
        None => patcher.first_root(new, &mut out),
    }
    (out.text, patcher.links.side_effects)
}

const ROOT: Place = Place { within: Within::Document, column: 0 };

/// Whether a tag still says the truth of a node that now holds `new`.
fn suits(tag: &Tag, old: ValueRef<'_>, new: ValueRef<'_>) -> bool {
    let is_scalar = |value: ValueRef<'_>| !value.is_array() && !value.is_object();
    match tag.standard.as_deref() {
        Some("binary") => false,
        Some("int") => new.integer_digits() == Some(new.to_string()),
        Some("float") => new.number().is_some_and(|number| number.integer().is_none()),
        Some(_) => is_same_type(old, new),
        None => is_same_type(old, new) || (is_scalar(old) && is_scalar(new)),
    }
}

impl Patcher<'_> {
    fn root(&mut self, node: &Node, new: ValueRef<'_>, out: &mut Output) {
        let span = node.start..end_of_line(self.text, node.end);
        let (before, after) = (&self.text[..span.start], &self.text[span.end..]);
        let was_open = node.open_scalar(span.end).is_some();
        out.push(before);
        self.value(&Slot { node, span, place: ROOT, neighbour: None }, new, out);
        // Readers disagree on a block scalar whose last line has no end.
        if after.is_empty() && self.open.is_some() && (!was_open || out.text.ends_with(LINE_ENDS)) {
            out.push(out.newline);
        }
        self.trivia(after, out);
    }

    /// For a text without a value. It goes after the comments, but before a `...`.
    fn first_root(&mut self, new: ValueRef<'_>, out: &mut Output) {
        let lines = self.text.split_inclusive(LINE_ENDS);
        let at = lines.take_while(|line| !line.starts_with("...")).map(str::len).sum();
        out.push(&self.text[..at]);
        if at > 0 && !out.text.ends_with(LINE_ENDS) {
            out.push(out.newline);
        }
        out.push(&self.writer.value(new, None, ROOT).text(ROOT, ""));
        out.push(out.newline);
        out.push(&self.text[at..]);
    }

    /// `node` is the last one in the span.
    fn copy(&mut self, span: Range<usize>, node: &Node, out: &mut Output) {
        self.open = node.open_scalar(span.end);
        out.push(&self.text[span]);
    }

    fn value(&mut self, slot: &Slot<'_>, new: ValueRef<'_>, out: &mut Output) {
        let node = slot.node;
        let is_same = node.value.get() == new;
        let can_be_edited = is_same_type(node.value.get(), new);
        match &node.form {
            _ if is_same && !node.has_links => self.copy(slot.span.clone(), node, out),
            Form::Alias(_) if self.links.gives(node, new) => {
                self.copy(slot.span.clone(), node, out)
            }
            Form::Plain | Form::Quoted(_) | Form::BlockScalar(_) if is_same => {
                self.properties(slot, new, out);
                self.copy(slot.after_properties()..slot.span.end, node, out);
            }
            Form::Block { .. } if can_be_edited => self.collection(slot, new, out),
            // `[]` says nothing of how its owner would write a list.
            Form::Flow(entries)
                if can_be_edited
                    && (!entries.is_empty() || self.text[node.content..node.end].contains('#')) =>
            {
                self.collection(slot, new, out)
            }
            _ => self.replace(slot, new, out),
        }
    }

    /// Writes the slot up to the end of its anchor and tag.
    fn properties(&mut self, slot: &Slot<'_>, new: ValueRef<'_>, out: &mut Output) {
        let text = self.text;
        let Some(properties) = &slot.node.properties else { return };
        if self.links.define(slot.node, new) == properties.anchor {
            out.push(&text[slot.span.start..properties.end]);
        } else if let Some(tag) = &properties.tag {
            out.push(&text[slot.span.start..slot.node.start]);
            out.push(&tag.spelling);
        } else {
            out.push_trivia(text[slot.span.start..slot.node.start].trim_end());
        }
    }

    fn collection(&mut self, slot: &Slot<'_>, new: ValueRef<'_>, out: &mut Output) {
        self.properties(slot, new, out);
        let entries = slot.node.entries();
        let values = entries.iter().map(|entry| entry.node.value.get());
        let has_merges = entries.iter().any(Entry::is_merge);
        let wanted = has_merges.then(|| self.links.entries_for(slot.node, new));
        let pieces = if new.is_array() {
            item_pieces(&Vec::from_iter(values), new)
        } else {
            let keys = Vec::from_iter(entries.iter().map(pairing_key));
            let fields = Vec::from_iter(keys.iter().map(|key| &**key).zip(values));
            field_pieces(&fields, wanted.as_ref().map_or(new, |wanted| wanted.get()))
        };
        // What has links must be visited though it is the same.
        let visit = |piece| match piece {
            Piece::Same(Range { start, .. }) if entries[start].has_links() => {
                Piece::Edited(start, (None, entries[start].node.value.get()))
            }
            other => other,
        };
        let pieces: Pieces<'_> = pieces.into_iter().map(visit).collect();
        match slot.node.form {
            Form::Block { column, .. } => self.block(slot, column, &pieces, out),
            _ => self.flow(slot, &pieces, out),
        }
    }

    fn flow(&mut self, slot: &Slot<'_>, pieces: &Pieces<'_>, out: &mut Output) {
        let (text, node, entries) = (self.text, slot.node, slot.node.entries());
        let container = Container {
            text,
            span: node.content..node.end,
            len: entries.len(),
            item: |at: usize| entries[at].start..entries[at].end,
        };
        let mut usual = Look::plain(false, Spelling::default());
        usual.after_comma = " ";
        let place = Place { within: Within::Flow, ..slot.place };
        out.push(&text[slot.after_properties()..node.content]);
        out.margin = place.column + 1;
        container.rewrite(pieces, &container.look(&usual), out, |piece, out| {
            self.entry(slot, piece, place, out)
        });
        self.copy(node.end..slot.span.end, node, out);
    }

    /// Writes one entry of the collection in `slot`.
    pub fn entry(
        &mut self,
        slot: &Slot<'_>,
        piece: &Piece<(Option<&str>, ValueRef<'_>)>,
        place: Place,
        out: &mut Output,
    ) {
        let (entries, collections) = (slot.node.entries(), [Some(slot.node), slot.neighbour]);
        match piece {
            Piece::Same(run) => {
                let last = &entries[run.end - 1];
                self.copy(entries[run.start].start..last.end, &last.node, out);
            }
            Piece::New(child) => {
                let (text, open) = self.writer.entry(*child, collections, place);
                out.push(&text);
                self.open = open;
            }
            Piece::Edited(at, (renamed, new)) => {
                let entry = &entries[*at];
                self.up_to_slot(entry, *renamed, slot.node, place, out);
                let lacks_colon = entry.key.as_ref().is_some_and(|key| key.node.end == entry.slot);
                if lacks_colon && !new.is_null() {
                    if place.within != Within::Flow {
                        out.push(&self.writer.line_at(place.column));
                    }
                    out.push(":");
                }
                let name = entry.key.as_ref().map(|key| &*key.name);
                let neighbour = model_among(collections, (name, *new), Some(&entry.node));
                let span = entry.slot..entry.end;
                self.value(&Slot { node: &entry.node, span, place, neighbour }, *new, out);
            }
        }
    }

    /// Writes the entry's dash, or its key and colon.
    fn up_to_slot(
        &mut self,
        entry: &Entry,
        renamed: Option<&str>,
        mapping: &Node,
        place: Place,
        out: &mut Output,
    ) {
        let text = self.text;
        let Some(key) = &entry.key else { return out.push(&text[entry.start..entry.slot]) };
        let is_stale_alias = matches!(key.node.form, Form::Alias(_))
            && !self.links.gives(&key.node, key.node.value.get());
        out.push(&text[entry.start..key.node.start]);
        match renamed.or(is_stale_alias.then_some(&key.name)) {
            Some(name) => out.push(&self.writer.key(name, [Some(mapping), None], place)),
            None if self.links.define(&key.node, key.node.value.get()).as_ref()
                == key.node.anchor() =>
            {
                out.push(&text[key.node.start..key.node.end])
            }
            None => out.push(&text[key.node.content..key.node.end]),
        }
        out.push(&text[key.node.end..entry.slot]);
    }

    /// The new value, in the style of the old one, with its anchor and, if that suits, its tag.
    fn successor(&mut self, slot: &Slot<'_>, new: ValueRef<'_>) -> Fresh {
        let (node, old) = (slot.node.resolved(), slot.node.value.get());
        let tag = node.tag().filter(|tag| suits(tag, old, new));
        let is_empty = matches!(&node.form, Form::Flow(entries) if entries.is_empty());
        let is_own_model = tag.is_some() || (is_same_type(old, new) && !is_empty) || old == new;
        let model = if is_own_model { Some(node) } else { slot.neighbour.or(Some(node)) };
        let mut fresh = self.writer.value(new, model, slot.place);
        fresh.tag = tag.map(|tag| tag.spelling.clone()).or(fresh.tag);
        fresh.anchor = match slot.node.form {
            Form::Alias(_) => self.links.write_out(slot.node, new),
            _ => self.links.define(node, new),
        };
        fresh
    }

    /// Writes the slot anew, keeping the comments around the old value.
    fn replace(&mut self, slot: &Slot<'_>, new: ValueRef<'_>, out: &mut Output) {
        let (text, node, fresh) = (self.text, slot.node, self.successor(slot, new));
        let lead = &text[slot.span.start..node.start];
        let gap = &text[slot.after_properties().max(node.start)..node.content];
        let trail = &text[node.end..slot.span.end];
        let was_inline = !matches!(node.form, Form::Block { .. } | Form::BlockScalar(_));
        let stays_inline = was_inline && fresh.body.is_empty() && !gap.contains('#');
        self.open = fresh.open;
        if slot.place.within == Within::Flow || (stays_inline && !fresh.head.is_empty()) {
            out.push(if node.is_left_out() { " " } else { lead });
            out.push(&fresh.first_line());
            return out.push(trail);
        }
        let header = match node.form {
            Form::BlockScalar(_) => text[node.content..end_of_line(text, node.content)]
                .trim_start_matches(|c: char| !c.is_whitespace()),
            _ => "",
        };
        // One comment can stay on the first line. Any others go under the value.
        let (mut comment, mut below) = ("", String::new());
        for part in [lead, gap, header, trail].into_iter().filter(|part| part.contains('#')) {
            let (same_line, later) = part.split_at(end_of_line(part, 0));
            if comment.is_empty() && same_line.contains('#') {
                comment = same_line;
            } else if same_line.contains('#') {
                below += &(self.writer.line_at(slot.place.column) + same_line.trim_start());
            }
            below += later.trim_end();
        }
        let is_mid_line = !out.text.is_empty() && !out.text.ends_with(LINE_ENDS);
        if slot.place.within == Within::Document && is_mid_line && fresh.first_line().is_empty() {
            out.push(out.newline);
        }
        out.push(&fresh.text(slot.place, comment));
        self.trivia(&below, out);
    }
}
