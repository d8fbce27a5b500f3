//! Rewrites the items of an array or an object, keeping what stands between them.
//!
//! Between two items there is first the earlier one's *trail* (its comma, and comments on the
//! same line) and then the later one's *lead*. Both travel with an item that moves. No comment is
//! ever dropped: those of an item that goes stay where it was.

use std::ops::Range;

use super::style::{Look, Output, indentation};
use super::trivia::{Token, tokens};
use crate::compact_sort::CompactSort;

/// The container's next item, by the positions that items had before.
pub(super) enum Piece<T> {
    /// Neighbours that stay as they are.
    Same(Range<usize>),
    Edited(usize, T),
    New(T),
}

impl<T> Piece<T> {
    pub fn origin(&self) -> Option<Range<usize>> {
        match self {
            Self::Same(run) => Some(run.clone()),
            Self::Edited(at, _) => Some(*at..at + 1),
            Self::New(_) => None,
        }
    }
}

/// The positions, of `len` in all, that no piece continues.
pub(super) fn removed<T>(pieces: &[Piece<T>], len: usize) -> Vec<usize> {
    let mut kept: Vec<_> =
        pieces.iter().filter_map(Piece::origin).chain(std::iter::once(len..len)).collect();
    kept.compact_sort_by_key(|run| run.start);
    let ends = std::iter::once(0).chain(kept.iter().map(|run| run.end));
    ends.zip(&kept).flat_map(|(end, next)| end..next.start).collect()
}

pub(super) struct Container<'t, S> {
    pub text: &'t str,
    /// With the brackets.
    pub span: Range<usize>,
    pub len: usize,
    /// The span of an item, with its key.
    pub item: S,
}

/// What stands after an item.
struct Gap<'t> {
    /// The trail before and after its comma, if it has one.
    before_comma: Option<&'t str>,
    trail: &'t str,
    lead: &'t str,
}

impl<'t> Gap<'t> {
    fn new(gap: &'t str) -> Self {
        let comma = tokens(gap).find(|(token, _)| *token == Token::Comma).map(|(_, end)| end);
        let rest = &gap[comma.unwrap_or(0)..];
        let line: Vec<_> = if has_comment(rest) {
            tokens(rest).take_while(|(token, _)| *token != Token::LineEnd).collect()
        } else {
            Vec::new()
        };
        // A comment that is followed by the next item on the same line belongs to that item.
        let line_ends = line.last().is_some_and(|(_, end)| *end < rest.len()) || comma.is_none();
        let end = line
            .iter()
            .rfind(|(token, _)| *token != Token::Blank)
            .filter(|_| line_ends)
            .map_or(0, |(_, end)| *end);
        Self {
            before_comma: comma.map(|end| &gap[..end - 1]),
            trail: &rest[..end],
            lead: &rest[end..],
        }
    }
}

fn has_comment(trivia: &str) -> bool {
    trivia.contains(['/', '#'])
}

impl<'t, S: Fn(usize) -> Range<usize>> Container<'t, S> {
    fn after(&self, at: usize) -> Gap<'t> {
        let end = if at + 1 < self.len { (self.item)(at + 1).start } else { self.span.end - 1 };
        Gap::new(&self.text[(self.item)(at).end..end])
    }

    /// What follows the opening bracket. A comment on its line stays with the bracket.
    fn opening(&self) -> Gap<'t> {
        let gap = &self.text[self.span.start + 1..if self.len > 0 {
            (self.item)(0).start
        } else {
            self.span.end - 1
        }];
        if gap.contains(['\n', '\r']) {
            Gap::new(gap)
        } else {
            Gap { before_comma: None, trail: "", lead: gap }
        }
    }

    fn lead(&self, at: usize) -> &'t str {
        at.checked_sub(1).map_or_else(|| self.opening(), |previous| self.after(previous)).lead
    }

    /// How this container is spaced, and otherwise as `outer` is.
    pub fn look(&self, outer: &Look) -> Look {
        let mut look = outer.without_inner();
        if self.len > 0 {
            look.spelling.learn(&self.text[self.span.clone()]);
            look.learn(
                self.text,
                self.span.start,
                &(self.item)(0),
                (self.len > 1).then(|| (self.item)(1).start),
            );
        }
        look
    }

    /// `fill` writes an edited or new item.
    pub fn rewrite<T>(
        &self,
        pieces: &[Piece<T>],
        look: &Look,
        out: &mut Output,
        mut fill: impl FnMut(&Piece<T>, &mut Output),
    ) {
        let outer = if look.spread {
            format!("{}{}", out.newline, out.indentation())
        } else {
            look.padding.to_owned()
        };
        let last = self.len.checked_sub(1);
        let blank_lead = |at: usize| match self.lead(at) {
            lead if !has_comment(lead) => lead.to_owned(),
            lead => lead.rfind(['\n', '\r']).map_or(" ".to_owned(), |line| {
                format!("{}{}", out.newline, indentation(&lead[line + 1..]))
            }),
        };
        let first_lead = last.map_or_else(
            || if look.spread { format!("{outer}{}", out.unit) } else { outer.clone() },
            |_| blank_lead(0),
        );
        let later_lead = last.filter(|last| *last > 0).map_or_else(
            || if look.spread { first_lead.clone() } else { look.after_comma.to_owned() },
            blank_lead,
        );
        let ends_with_comma =
            last.map_or(look.has_last_comma(), |last| self.after(last).before_comma.is_some());
        let mut removed = removed(pieces, self.len).into_iter().peekable();

        let opening = self.opening();
        out.push(&self.text[self.span.start..][..1]);
        out.push_trivia(opening.trail);
        if self.len == 0 && !pieces.is_empty() {
            out.push_trivia(opening.lead.trim_end());
        }
        let mut has_remains = has_comment(opening.trail);
        for (position, piece) in pieces.iter().enumerate() {
            let origin = piece.origin();
            while let Some(gone) =
                removed.next_if(|gone| origin.as_ref().is_none_or(|origin| *gone < origin.start))
            {
                self.keep_comments(gone, out);
            }
            let own_lead = origin.as_ref().map(|origin| (origin.start, self.lead(origin.start)));
            out.push_trivia(match own_lead {
                Some((at, lead)) if has_comment(lead) || (at == 0) == (position == 0) => lead,
                Some((_, lead)) if out.in_comment && lead.starts_with(['\n', '\r']) => lead,
                _ if position == 0 => &first_lead,
                _ => &later_lead,
            });
            match piece {
                Piece::Same(run) => {
                    out.push(&self.text[(self.item)(run.start).start..(self.item)(run.end - 1).end])
                }
                _ => fill(piece, out),
            }
            let gap = origin.map(|origin| self.after(origin.end - 1));
            let (before_comma, wants_comma) = (
                gap.as_ref().and_then(|gap| gap.before_comma).unwrap_or(""),
                position + 1 < pieces.len() || ends_with_comma,
            );
            out.push_trivia(if wants_comma { before_comma } else { before_comma.trim_end() });
            out.push(if wants_comma { "," } else { "" });
            out.push_trivia(gap.map_or("", |gap| gap.trail));
        }
        for gone in removed {
            has_remains |= self.keep_comments(gone, out);
        }
        match last.map(|last| self.after(last).lead) {
            Some(closing) if !pieces.is_empty() || has_remains || has_comment(closing) => {
                out.push_trivia(closing)
            }
            Some(_) => {}
            None => out.push_trivia(if pieces.is_empty() { opening.lead } else { &outer }),
        }
        out.push(&self.text[self.span.end - 1..self.span.end]);
    }

    /// Writes the comments around an item that is gone, and gives whether there were any.
    fn keep_comments(&self, at: usize, out: &mut Output) -> bool {
        let (lead, gap) = (self.lead(at), self.after(at));
        let after: Vec<_> = [gap.before_comma.unwrap_or(""), gap.trail]
            .into_iter()
            .filter(|part| has_comment(part))
            .collect();
        out.push_trivia(if after.is_empty() { lead.trim_end() } else { lead });
        after.iter().for_each(|part| out.push_trivia(part.trim()));
        has_comment(lead) || !after.is_empty()
    }
}
