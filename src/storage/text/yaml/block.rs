//! Rewrites the entries of a block collection, keeping the lines between them.
//!
//! An entry's *lead* is what stands before it, from the end of the previous entry's line: blank
//! lines, comments and its indentation. As in JSON, it travels with an entry that moves, and the
//! comments around an entry that goes stay where it was.

use super::fresh::{Place, Within};
use super::patch::{Patcher, Slot};
use super::tree::{Entry, LINE_ENDS};
use crate::storage::text::container::{Piece, removed};
use crate::storage::text::pairing::Pieces;
use crate::storage::text::style::{Output, indentation};

struct Leads<'l> {
    text: &'l str,
    entries: &'l [Entry],
    /// Empty if the first entry is on the line of its parent's dash, or starts the document.
    first: &'l str,
    /// A line end and the indentation.
    plain: String,
}

impl Leads<'_> {
    fn of(&self, at: usize) -> &str {
        match at.checked_sub(1) {
            Some(previous) => &self.text[self.entries[previous].end..self.entries[at].start],
            None => self.first,
        }
    }

    /// That of an entry without its comments.
    fn blank(&self, at: usize) -> String {
        let lead = self.of(at);
        match lead[..lead.find('#').unwrap_or(lead.len())].rfind(LINE_ENDS) {
            Some(end) => format!("{}{}", &lead[..=end], self.plain.trim_start_matches(LINE_ENDS)),
            None => self.plain.clone(),
        }
    }

    /// For an entry that was at `origin`, if it is not new.
    fn at(&self, position: usize, origin: Option<usize>) -> String {
        match origin {
            Some(at) if self.of(at).contains('#') || (at == 0) == (position == 0) => {
                self.of(at).to_owned()
            }
            _ if position == 0 => self.blank(0),
            _ if self.entries.len() > 1 => self.blank(self.entries.len() - 1),
            _ => self.plain.clone(),
        }
    }

    /// What stays of an entry that goes. The comments inside one of several lines go with it.
    fn remains(&self, at: usize) -> String {
        let (entry, lead) = (&self.entries[at], self.of(at));
        let value_end = entry.node.last_leaf().end;
        let trail = self.text[value_end..entry.end].trim_start();
        let mut remains = lead.trim_end().to_owned();
        if !trail.is_empty() && !self.text[entry.start..value_end].contains(LINE_ENDS) {
            remains += &self.plain;
            remains += trail;
        }
        remains
    }
}

impl Patcher<'_> {
    pub(super) fn block(
        &mut self,
        slot: &Slot<'_>,
        column: usize,
        pieces: &Pieces<'_>,
        out: &mut Output,
    ) {
        let (text, node) = (self.text, slot.node);
        let gap = &text[slot.after_properties()..node.content];
        let (opener, first) = gap.split_at(gap.find(LINE_ENDS).unwrap_or(gap.len()));
        let plain = self.writer.line_at(column);
        let leads = Leads { text, entries: node.entries(), first, plain };
        let within = if node.value.get().is_array() { Within::List } else { Within::Mapping };
        self.open = None;
        if pieces.is_empty() {
            out.push(if gap.is_empty() { "" } else { " " });
            out.push(if within == Within::List { "[]" } else { "{}" });
            out.push(opener.trim_end());
        } else {
            out.push(opener);
        }
        // Until something is written there, the first entry's place needs no lead.
        let in_place = (first.is_empty() && !pieces.is_empty()).then_some(out.text.len());
        let lead = |patcher: &mut Self, lead: &str, out: &mut Output| {
            let is_in_place = in_place == Some(out.text.len());
            patcher.trivia(if is_in_place { lead.trim_start() } else { lead }, out);
        };

        let mut gone = removed(pieces, node.entries().len()).into_iter().peekable();
        for (position, piece) in pieces.iter().enumerate() {
            let origin = piece.origin().map(|run| run.start);
            while let Some(at) = gone.next_if(|at| origin.is_none_or(|origin| *at < origin)) {
                lead(self, &leads.remains(at), out);
            }
            let own_lead = match piece {
                // Blank lines part a mapping's sections, not its settings.
                Piece::New((Some(_), value)) if !value.is_array() && !value.is_object() => {
                    leads.plain.clone()
                }
                _ => leads.at(position, origin),
            };
            let is_after_remains = own_lead.is_empty() && in_place != Some(out.text.len());
            lead(self, if is_after_remains { &leads.plain } else { &own_lead }, out);
            self.entry(slot, piece, Place { within, column }, out);
        }
        for at in gone {
            lead(self, &leads.remains(at), out);
        }
        self.trivia(&text[node.end..slot.span.end], out);
    }

    /// Writes blank lines and comments, so that a block scalar before them does not take them in.
    pub(super) fn trivia(&mut self, trivia: &str, out: &mut Output) {
        if self.open.is_none() {
            return out.push(trivia);
        }
        let line_end = if out.newline == "\r" { '\r' } else { '\n' };
        for (number, line) in trivia.split_inclusive(line_end).enumerate() {
            let Some(scalar) = self.open.filter(|_| number > 0) else {
                out.push(line);
                continue;
            };
            let (margin, rest) = line.split_at(indentation(line).len());
            if rest.starts_with(LINE_ENDS) {
                if !scalar.keeps_blank_lines {
                    out.push(if margin.len() > scalar.column { rest } else { line });
                }
            } else if rest.starts_with('#') {
                out.push(&margin[..margin.len().min(scalar.column.saturating_sub(1))]);
                out.push(rest);
                self.open = None;
            } else {
                out.push(line);
            }
        }
    }
}
